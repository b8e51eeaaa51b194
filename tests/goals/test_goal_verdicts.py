"""`compare` with constraints, the best few and several objectives."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy import stats
from shared_data import data_file

import rs_jax as rs
from rs_jax.verdicts.luck import LuckFit

NAMES = list("abcd")


def tables(rows=40, seed=0):
    rng = np.random.default_rng(seed)
    luck = rng.normal(size=(rows, 1))
    wait = luck + np.array([3.0, 2.0, 1.9, 1.0]) + rng.normal(size=(rows, 4))
    use = [90, 85, 80.5, 70] + 3 * luck + 2 * rng.normal(size=(rows, 4))
    return {"wait": pd.DataFrame(wait, columns=NAMES), "use": pd.DataFrame(use, columns=NAMES)}


def long_form(outputs):
    wide = pd.concat({name: table.stack() for name, table in outputs.items()}, axis=1)
    return wide.rename_axis(["seed", "design"]).reset_index()


LEAST_WAIT = {"objective": "wait", "minimize": True, "subject_to": ["use >= 80"]}


def test_the_luck_fit_is_the_dense_least_squares():
    rng = np.random.default_rng(0)
    draw, k = np.nonzero(rng.random((30, 6)) < np.linspace(0.2, 1, 6))
    loading, heed, prior = rng.uniform(0.5, 1, (3, 6))
    y = rng.normal(size=len(k))
    runs = np.hstack([np.eye(6)[k], np.eye(30)[draw] * loading[k, None], np.zeros((len(k), 1))])
    to_centre = np.hstack([np.eye(6), np.zeros((6, 30)), -np.ones((6, 1))])
    design = np.vstack([runs, to_centre, np.eye(37)[6:36]])
    weights = np.sqrt(np.concatenate([heed[k], heed * prior, np.full(30, 0.3)]))
    wanted = np.linalg.lstsq(design * weights[:, None], np.pad(y, (0, 36)) * weights)[0]
    fit = LuckFit(scipy.sparse.coo_array((loading[k], (draw, k)), (30, 6)), heed, 0.3, prior)
    start = rng.normal(size=6)
    means = start + fit.corrections(y - start[k], start)
    np.testing.assert_allclose(means, wanted[:6], atol=1e-4)
    np.testing.assert_allclose(fit.luck(y - means[k]), wanted[6:36], atol=1e-4)
    np.testing.assert_allclose(fit.effects(y, draw % 3).sum(1), means, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_chances_match_a_bootstrap_of_the_rows(seed):
    data = tables(seed=seed)
    weights = np.random.default_rng(0).dirichlet(np.ones(40), 20_000)
    wait, use = (weights @ table.values for table in data.values())
    is_feasible = use >= 80
    verdict = rs.compare(data, **LEAST_WAIT)
    best = np.bincount(np.where(is_feasible, wait, np.inf).argmin(1), minlength=4) / len(wait)
    np.testing.assert_allclose(verdict.probability_best, best, atol=0.08)
    np.testing.assert_allclose(verdict.probability_feasible, is_feasible.mean(0), atol=0.09)
    chance = verdict.probability_best[verdict.ranking[0]]
    assert verdict.error_probability == pytest.approx(1 - chance, abs=0.01)
    for name, table in data.items():
        np.testing.assert_allclose(verdict.outputs[name], table.mean())

    verdict = rs.compare(data, objective="wait", minimize=True, choose=2)
    ranks = wait.argsort(1).argsort(1)
    np.testing.assert_allclose(verdict.probability_best, (ranks < 2).mean(0), atol=0.08)
    assert verdict.probability_best.sum() == pytest.approx(2)
    assert verdict.chosen == tuple(data["wait"].mean().nsmallest(2).index)

    verdict = rs.compare(data, objective=["wait", "use"], minimize=["wait"])
    is_beaten = ((wait[:, None] < wait[:, :, None]) & (use[:, None] > use[:, :, None])).any(2)
    np.testing.assert_allclose(verdict.probability_best, 1 - is_beaten.mean(0), atol=0.08)


def test_one_constraint_on_one_alternative_is_a_t_test():
    use = np.random.default_rng(1).normal(size=60)
    use = 80.1 + use - use.mean()
    verdict = rs.compare(
        {"use": np.column_stack([use, use - 9])}, objective="use", subject_to="use>80"
    )
    wanted = stats.ttest_1samp(use, 80, alternative="less").pvalue
    assert verdict.probability_feasible[0] == pytest.approx(wanted, abs=0.03)


def test_a_long_tail_counts_against_a_bound_on_its_side():
    """Of short lognormal runs whose true mean is on the bound, half should seem to meet it."""
    cost = np.random.default_rng(0).lognormal(-0.5, 1, (15, 300))
    data = {"score": cost * 0 + np.arange(300), "cost": cost}
    verdict = rs.compare(data, objective="score", subject_to="cost <= 1", paired=False, draws=400)
    plain = stats.ttest_1samp(cost, 1, alternative="greater").pvalue
    assert abs(verdict.probability_feasible.mean() - 0.5) < 0.06 < plain.mean() - 0.5


def test_it_says_plainly_when_nothing_is_feasible(tmp_path):
    verdict = rs.compare(tables(), objective="wait", subject_to="use >= 99")
    assert verdict.best is None and verdict.chosen == () and verdict.error_probability < 1e-3
    assert str(verdict).startswith("No alternative seems to meet use >= 99.")
    assert "The nearest is a." in verdict.report(tmp_path / "none.html").read_text()
    verdict = rs.compare(tables(), objective="wait", subject_to="use >= 88", choose=3)
    assert verdict.chosen == ("a",) and "Only 1 of the 3" in str(verdict)


def test_every_form_of_the_same_runs_gives_one_verdict(tmp_path):
    data = tables()
    wanted = rs.compare(data, **LEAST_WAIT)
    long_form(data).to_csv(tmp_path / "long.csv", index=False)
    data["use"].to_csv(tmp_path / "use.csv", index=False)
    forms = [
        long_form(data).rename(columns=str.upper),
        tmp_path / "long.csv",
        {"use": tmp_path / "use.csv", "wait": data["wait"].to_dict("list")},
        {"wait": data["wait"], "use": data["use"][NAMES[::-1]]},
    ]
    for form in forms:
        verdict = rs.compare(form, **LEAST_WAIT)
        assert verdict.names == wanted.names and verdict.best == wanted.best
        np.testing.assert_allclose(verdict.probability_best, wanted.probability_best, atol=1e-3)


def test_constraints_may_come_in_any_kind_of_list():
    for given in (iter(["use > 88"]), np.array(["use > 88", "use > 0"]), {"use > 88"}):
        assert rs.compare(tables(), **LEAST_WAIT | {"subject_to": given}).best == "a"


def test_a_named_objective_alone_is_the_plain_verdict():
    data = tables()
    plain, named = rs.compare(data["use"]), rs.compare(data, objective="use", choose=1)
    np.testing.assert_array_equal(plain.probability_best, named.probability_best)
    assert named.chosen == (plain.best,) and named.probability_feasible is None
    np.testing.assert_allclose(named.outputs["wait"], data["wait"].mean())


@pytest.mark.parametrize(("scale", "shift"), [(1e-40, 0), (1e40, 0), (1, -1e6), (-1, 0)])
def test_units_do_not_matter(scale, shift):
    data = tables()
    wanted = rs.compare(data, objective="use", subject_to="wait <= 2.1")
    data["wait"] = data["wait"] * scale + shift
    constraint = f"wait {'<=' if scale > 0 else '>='} {2.1 * scale + shift}"
    verdict = rs.compare(data, objective="use", subject_to=constraint)
    np.testing.assert_allclose(verdict.probability_best, wanted.probability_best, atol=0.03)


def test_a_cost_that_never_varies_is_exact_and_ties_in_it_are_right():
    data = tables() | {"cost": pd.DataFrame([[1, 2, 2, 5]] * 40, columns=NAMES)}
    verdict = rs.compare(data, objective="cost", minimize=True, subject_to=["cost > 1", "use > 75"])
    assert verdict.best == "b" and verdict.error_probability < 0.01
    np.testing.assert_allclose(verdict.probability_best, [0, 0.5, 0.5, 0], atol=0.01)


def test_no_failure_so_far_meets_a_bound_of_none_but_not_surely():
    failed = np.zeros((40, 4))
    failed[::9, 0] = 1
    data = tables() | {"failed": pd.DataFrame(failed, columns=NAMES)}
    verdict = rs.compare(data, objective="use", subject_to="failed <= 0")
    assert verdict.best == "b" and 0.8 < verdict.probability_feasible[1] < 0.98


def test_delta_forgives_near_ties_and_folds_widen_the_doubt():
    data, asked = tables(), {"objective": "wait", "minimize": True, "choose": 2}
    assert rs.compare(data, **asked).runs_needed is None
    assert rs.compare(data, **asked, delta=1).runs_needed == 0
    plain, folded = (rs.compare(data, **asked, folds=folds) for folds in (0, 5))
    ratio = np.diff(folded.interval) / np.diff(plain.interval)
    np.testing.assert_allclose(ratio, (1 + 40 / 4) ** 0.5, rtol=0.02)


def test_tables_of_any_kind_give_finite_and_coherent_figures():
    rng = np.random.default_rng(0)
    makers = [
        lambda shape: rng.normal(size=shape),
        lambda shape: 1.0 * (rng.random(shape) < rng.random()),
        lambda shape: rng.lognormal(rng.normal(0, 8, shape[1]), 2, shape),
        lambda shape: np.zeros(shape) + rng.integers(3, size=shape[1]),
        lambda shape: np.zeros(shape),
        lambda shape: np.tile(rng.normal(size=(shape[0], 1)), shape[1]),
    ]
    goals = [{"objective": ["x", "y"]}, {"objective": "x", "subject_to": "y <= 1", "delta": 0.1}]
    for trial in range(72):
        shape = rng.integers(2, 12), rng.integers(1, 7)
        data = {"x": makers[trial % 6](shape), "y": makers[trial // 6 % 6](shape)}
        data["x"][2:][rng.random(shape)[2:] < 0.2] = np.nan
        verdict = rs.compare(data, **goals[trial // 36], paired=trial % 5 > 0, draws=200)
        assert np.isfinite(verdict.to_frame().drop(columns="name").to_numpy(float)).all()
        feasible = 1 if verdict.probability_feasible is None else verdict.probability_feasible
        assert ((verdict.probability_best >= 0) & (verdict.probability_best <= feasible)).all()
        assert 0 <= verdict.error_probability <= 1 and "nan" not in str(verdict)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "outputs wait, use. Say which"),
        ({"objective": "wiat"}, "Unknown output 'wiat'; did you mean 'wait'"),
        ({"objective": "wait", "subject_to": "cost < 1"}, "Unknown output 'cost'"),
        ({"objective": ["wait", "wait"]}, "different ones"),
        ({"objective": []}, "empty"),
        ({"objective": ["wait", "use"], "minimize": ["cost"]}, "minimize: 'cost'"),
        ({"objective": ["wait", "use"], "choose": 2}, "choose does not work with several"),
        ({"objective": "wait", "choose": 4}, "at most 3"),
        ({"objective": "wait", "choose": 0}, "choose must be"),
        *(
            (LEAST_WAIT | {name: value}, f"{name} is for the one best .* subject_to")
            for name, value in {
                "model": "normal",
                "quantile": 0.9,
                "standard": 0,
                "wins": True,
                "bounds": True,
                "value_range": (-99, 99),
            }.items()
        ),
    ],
)
def test_a_bad_question_is_refused_by_name(options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.compare(tables(), **options)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda use: use[:30], "40 rows, and that of use 30"),
        (lambda use: use.rename(columns={"a": "z"}), "only one has a, z"),
        (lambda use: use.values[0], "In the table of use"),
        (lambda use: (use / [1, 0, 1, 1]).to_dict("list"), "In use: Run 1 of b is inf"),
        (lambda use: (use * [1, 1, np.nan, 1]).to_dict("list"), "In use: Too few runs of c"),
    ],
)
def test_tables_that_do_not_match_are_refused(spoil, message):
    data = tables()
    with pytest.raises(rs.InputError, match=message):
        rs.compare(data | {"use": spoil(data["use"])}, **LEAST_WAIT)


def test_the_chart_shows_the_pareto_set_and_the_bounds():
    verdict = rs.compare(
        tables(), objective=["wait", "use"], minimize=["wait"], subject_to="use>75"
    )
    lines = {line.get_label(): line for line in verdict.plot().axes[0].lines}
    chosen = [NAMES.index(name) for name in verdict.chosen]
    np.testing.assert_array_equal(lines["chosen"].get_xdata(), verdict.outputs["use"][chosen])
    assert lines["infeasible"].get_ydata() == verdict.mean[3]
    assert lines["use > 75"].get_xdata() == [75, 75]


def test_the_ward():
    files = {"wait": "wait_times", "use": "utilisation", "transfers": "transfers"}
    data = {
        x: np.loadtxt(data_file(f"ward_{name}.csv"), delimiter=",") for x, name in files.items()
    }
    verdict = rs.compare(data, **LEAST_WAIT | {"subject_to": ["use >= 80", "transfers <= 50"]})
    assert verdict.best == 403 and 0.3 < verdict.probability_best[403] < 0.8
    assert {369, 398} <= {*verdict.best_set} and "196 of 1,051" in str(verdict)


def test_long_names_that_differ_only_at_the_end_can_be_told_apart_in_the_plot():
    names = [f"planner=one-large-model + solver=another-model-{size}" for size in ("7b", "70b")]
    noise = np.random.default_rng(0).normal(size=(2, 20)) / 100
    table = dict(zip(names, noise + np.array([[1], [2]]), strict=True))
    verdict = rs.compare({"a": table, "b": table}, objective=["a", "b"], minimize=["b"])
    assert len({label.get_text() for label in verdict.plot().axes[0].texts}) == 2
