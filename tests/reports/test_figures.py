"""Figures and tables on request hold the sweep's numbers."""

import io
import re

import numpy as np
import pytest
from scipy import stats
from sweeps import tiny

import rs_jax as rs
from rs_jax.engine.result import Result
from rs_jax.reports import labels
from rs_jax.reports.canvas import shortened
from rs_jax.reports.markup import in_latex, in_markdown
from rs_jax.reports.quantities import QUANTITIES
from rs_jax.reports.standings import standings

BONUSES = [-9.0, -3.0, 0.0, 0.5, 1.0, 3.0, 9.0, 30.0]
pytestmark = pytest.mark.xdist_group("figures")


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    config = tiny.config(replications=400, block=400, budget=[30, 90], measures=["shares"])
    del config["steps"]
    config["methods"] = [tiny.method(r"$\beta$", bonus=BONUSES), tiny.method("late", pilot=8)]
    return rs.sweeps.run(config, tmp_path_factory.mktemp("crowd"), plot=False)


def costs(results):
    """[cells, methods]"""
    return np.reshape([row["opportunity_cost"] for row in results.summary()], (4, 9))


def names(results):
    return [row["method"] for row in results.summary()[:9]]


def may_be_best(results, **settings):
    losses = np.array(
        [results.result(m, **settings).final_opportunity_cost for m in names(results)]
    )
    leader = losses[losses.mean(axis=1).argmin()]
    return [
        (own == leader).all() or stats.ttest_rel(own, leader, alternative="greater")[1] > 0.05 / 8
        for own in losses
    ]


def lines(axes):
    return {line.get_label(): line for line in axes.lines}


def test_the_picture_ranks_the_methods_and_marks_the_best_by_a_paired_test(crowd):
    (axes,) = rs.sweeps.figure(crowd, "winners").axes
    order = np.argsort(stats.rankdata(costs(crowd), axis=1).mean(axis=0), kind="stable")
    assert [t.get_text() for t in axes.get_yticklabels()] == [names(crowd)[i] for i in order]
    assert axes.get_xticklabels()[3].get_text() == "gap=0.3, budget=90"
    shown = np.reshape([float(text.get_text()) for text in axes.texts], (4, 9))
    np.testing.assert_allclose(shown, costs(crowd)[:, order], rtol=5e-3)
    classes = axes.collections[0].get_array().reshape(9, 4).T
    cells = [{"gap": gap, "budget": budget} for gap in (0.1, 0.3) for budget in (30, 90)]
    expected = np.array([may_be_best(crowd, **cell) for cell in cells])[:, order]
    assert 4 < expected.sum() < 36 and (classes <= 1).tolist() == expected.tolist()


def test_the_true_best_is_left_unmarked_in_at_most_one_cell_of_twenty():
    generator, missed = np.random.default_rng(0), 0
    for losses in 9 + generator.normal(size=(2000, 6, 30)) + generator.normal(size=(2000, 1, 30)):
        found = {str(i): Result(own, own, own, 0, own) for i, own in enumerate(losses)}
        missed += not standings(found, QUANTITIES["opportunity_cost"])["0"].may_be_best
    assert 0.02 < missed / 2000 < 0.055


def test_the_table_has_the_papers_layout_in_both_formats(crowd):
    blocks = rs.sweeps.table(crowd).split("\n\n")[:-1]
    rows = [[line[2:-2].split(" | ") for line in block.splitlines()] for block in blocks]
    assert rows[0][0][:4] == ["gap", "budget", r"$\beta$ (bonus=-9.0): Opp. cost", "Error"]
    assert [row[:2] for row in rows[0][2:]] == [
        ["0.1", "30"],
        ["", "90"],
        ["0.3", "30"],
        ["", "90"],
    ]
    last = [text for block in rows for text in block[-1][2:]]
    assert [text[0] == "*" for text in last[::2]] == may_be_best(crowd, gap=0.3, budget=90)
    errors = [row["opportunity_cost_se"] for row in crowd.summary()[-9:]]
    np.testing.assert_allclose(np.array(last[1::2], float), errors, rtol=0.05)
    values = [float(text.strip("*")) for text in last[::2]]
    np.testing.assert_allclose(values, costs(crowd)[-1], atol=max(errors) / 10)

    latex = rs.sweeps.table(crowd, "latex")
    assert r" &  & \multicolumn{2}{c}{$\beta$ (bonus=-9.0)} & " in latex
    assert re.findall(r"\\textbf\{(.*?)\}", latex) == re.findall(r"\*\*(.*?)\*\*", "".join(blocks))


def test_of_a_crowd_the_best_five_are_in_colour_on_one_axis_of_runs(crowd):
    figure = rs.sweeps.figure(crowd)
    best = np.argsort(stats.rankdata(costs(crowd), axis=1).mean(axis=0), kind="stable")[:5]
    legend = [text.get_text() for text in figure.legends[0].texts]
    assert legend == [*(names(crowd)[i] for i in best), "4 others"]
    drawn = lines(figure.axes[0])
    assert len({drawn[name].get_color() for name in legend[:5]}) == 5
    assert {name: line.get_xdata()[0] for name, line in drawn.items()}["late"] == 24
    assert [line.get_xydata()[-1].tolist() for line in drawn.values()] == [
        [30, pytest.approx(cost)] for cost in costs(crowd)[0]
    ]


def test_cost_against_the_budget_and_against_an_option(crowd):
    left, right = rs.sweeps.figure(crowd, x="budget", methods=["late"]).axes
    assert right.get_title() == "sweeps.tiny:ladder (gap=0.3)"
    np.testing.assert_allclose(left.lines[0].get_data(), [[30, 90], costs(crowd)[:2, 8]])
    (axes,) = rs.sweeps.figure(crowd, x="method_bonus", where={"gap": 0.3, "budget": [30]}).axes
    np.testing.assert_allclose(lines(axes)[r"$\beta$"].get_data(), [BONUSES, costs(crowd)[2, :8]])
    np.testing.assert_allclose(lines(axes)["late"].get_ydata(), costs(crowd)[2, 8])


def test_the_bands_of_shares_start_with_the_true_best(crowd):
    where = {"gap": 0.3, "budget": 90}
    (axes,) = rs.sweeps.figure(crowd, "shares", methods="late", where=where).axes
    assert axes.texts[0].get_text() == "2 (best)"
    share = crowd.result("late", **where).shares.value[-1, 2]
    assert axes.texts[0].get_position()[1] == pytest.approx(share / 2)


def test_the_calibration_plot_has_the_stated_probability_across(tmp_path):
    results = tiny.run(tmp_path, methods=["equal", tiny.method("mute")], measures=["calibration"])
    groups = results.result("equal", gap=0.1).calibration()
    drawn = lines(rs.sweeps.figure(results, "calibration").axes[0])
    kept = groups.picks >= 10
    assert "mute" not in drawn and kept.sum() > 2
    np.testing.assert_allclose(drawn["equal"].get_data(), [groups.stated[kept], groups.real[kept]])


@pytest.mark.parametrize("kind", ["curves", "winners", "shares", "samples", "differences"])
def test_a_figure_has_the_size_asked_for_and_fonts_that_journals_take(crowd, kind):
    chosen = {"methods": ["late", names(crowd)[0]], "where": {"gap": 0.1, "budget": 30}}
    figure, pdf = rs.sweeps.figure(crowd, kind, size=(5, 4), **chosen), io.BytesIO()
    figure.savefig(pdf, format="pdf")
    assert figure.get_size_inches() == pytest.approx([5, 4]) and b"/Type3" not in pdf.getvalue()
    box = figure.get_tightbbox()
    assert min(box.x0, box.y0, 5 - box.x1, 4 - box.y1) >= 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "winner"}, "did you mean 'winners'"),
        ({"x": "budgets"}, "did you mean 'budget'"),
        ({"y": "coverage"}, "The config needs measures"),
        ({"methods": ["lat"]}, "did you mean 'late'"),
        ({"where": {"gap": 7}}, "No run matches"),
        ({"x": "budget", "where": {"budget": 30}}, "two values of budget"),
        ({"size": (3, 1)}, "needs a size of at least"),
        ({"kind": "samples", "y": "coverage"}, "takes no y"),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_refused(crowd, options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.sweeps.figure(crowd, **options)


@pytest.mark.parametrize(
    ("label", "figure", "latex", "markdown"),
    [
        (r"a_b $\rho_1$", r"a_b $\rho_1$", r"a\_b $\rho_1$", r"a\_b $\rho_1$"),
        ("$5 or $6/$7", r"\$5 or \$6/\$7", r"\$5 or \$6/\$7", r"\$5 or \$6/\$7"),
        (r"\$x\$", r"\$x\$", r"\$x\$", r"\$x\$"),
        ("$|x|<a&b$", "$|x|<a&b$", r"$|x|<a\&b$", r"$\vert x\vert \lt a&b$"),
        (r"$\input x$", r"\$\input x\$", r"\$\textbackslash{}input x\$", r"\$\\input x\$"),
    ],
)
def test_only_real_mathematics_is_set_as_mathematics(label, figure, latex, markdown):
    assert (labels.for_figure(label), in_latex(label), in_markdown(label)) == (
        figure,
        latex,
        markdown,
    )


def test_no_command_reaches_latex_inside_text_and_no_formula_is_cut():
    assert r"\input" not in in_latex(r"$\text{\input x}$")
    for most in range(6, 30):
        cut = shortened(r"first $\alpha_{12}+\beta^{34}$ then $\gamma_{567}$ last", most)
        assert set(re.findall(r"\$(.*?)\$", cut)) <= {r"\alpha_{12}+\beta^{34}", r"\gamma_{567}"}
        assert cut.count("$") % 2 == 0
