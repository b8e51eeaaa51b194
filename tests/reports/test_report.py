import base64
import runpy
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy import stats
from shared_data import ROOT
from sweeps import tiny

import rs_jax as rs
from rs_jax.reports import reporting
from rs_jax.reports.canvas import styles_for
from rs_jax.reports.markup import Table, as_latex, as_markdown, with_error
from rs_jax.reports.quantities import wilson_limits

AWKWARD = r'<script>"a_b" & $\x$ 5% #|'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """A folder with a swept stopping rule, awkward names and a method that fails."""
    folder = tmp_path_factory.mktemp("stopped")
    methods = [tiny.method(AWKWARD, bonus=0), tiny.method("b"), tiny.method("<u>", bonus=13)]
    with pytest.warns(RuntimeWarning, match="failed"):
        tiny.run(
            folder,
            title=AWKWARD,
            methods=methods,
            problem={"name": "sweeps.tiny:ladder", "label": "<i>"},
            stop={"name": "sweeps.tiny:enough", "count": [6, 12]},
        )
    return folder


def test_the_page_is_complete_self_contained_and_escaped(stopped, monkeypatch):
    monkeypatch.setattr(reporting, "_DPI", 30)
    page = Page(rs.sweeps.report(stopped, baseline="b"))
    assert not page.tags & {"script", "i", "u", "link"}
    assert AWKWARD in page.texts
    assert "<i> (stop_count=6), against b" in page.texts
    assert any(text.startswith("<u> on <i> (stop_count=6): ") for text in page.texts)

    embedded = [base64.b64decode(link.split(",")[1]) for link in page.links if link[0] != "#"]
    stems = ["winners", "opportunity_cost", "opportunity_cost_against_stop_count"]
    stems += ["correct_selection", "efficiency_opportunity_cost", "efficiency_correct_selection"]
    files = [stopped / "report" / stem for stem in (*stems, "differences", "samples")]
    assert embedded == [file.with_suffix(".png").read_bytes() for file in files]
    assert all(file.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for file in files)
    for stem in ("summary", "differences", "cost_table"):
        assert r"a\_b" in (stopped / "report" / f"{stem}.tex").read_text(encoding="utf-8")
        assert r"\<script\>" in (stopped / "report" / f"{stem}.md").read_text(encoding="utf-8")


def test_an_efficiency_curve_follows_the_swept_setting(stopped):
    results = rs.sweeps.load(stopped)
    (axes,) = rs.sweeps.figure(results, x="samples").axes
    runs = [results.result("b", stop_count=count) for count in (6, 12)]
    expected = [(9 + run.samples_used.mean(), run.final_opportunity_cost.mean()) for run in runs]
    assert expected[0][0] < expected[1][0] < 9 + 20
    np.testing.assert_allclose(axes.lines[1].get_xydata(), expected)


def test_a_report_on_fewer_methods_replaces_every_file_and_spares_the_users(stopped, monkeypatch):
    monkeypatch.setattr(reporting, "_DPI", 30)
    rs.sweeps.report(stopped)
    (stopped / "report" / "mine.pdf").touch()
    rs.sweeps.report(stopped, methods=["b"])
    names = {path.stem for path in (stopped / "report").iterdir()}
    assert "mine" in names and not names & {"winners", "differences"}
    assert "script" not in (stopped / "report" / "summary.md").read_text(encoding="utf-8")


def test_the_stored_sample_of_format_1_gets_a_whole_report(tmp_path, monkeypatch):
    monkeypatch.setattr(reporting, "_DPI", 30)
    folder = shutil.copytree(ROOT / "tests" / "sweeps" / "format_1", tmp_path / "old")
    texts = Page(rs.sweeps.report(folder)).texts
    assert "Who wins where" in texts
    for row in rs.sweeps.load(folder).summary():
        assert with_error(row["opportunity_cost"], row["opportunity_cost_se"]) in texts


def test_the_example_takes_a_new_rule_to_a_papers_figures(tmp_path, monkeypatch, capsys):
    path, sweep = ROOT / "examples" / "new_rule.py", rs.sweeps.run
    assert len(path.read_text().splitlines()) < 60
    smaller = {"replications": 16, "budget": 1200, "problem.correlation": 0.1}
    monkeypatch.setattr(rs.sweeps, "run", lambda *given: sweep(*given, overrides=smaller))
    monkeypatch.setattr(reporting, "_DPI", 30)
    monkeypatch.setattr("sys.argv", ["new_rule.py", str(tmp_path)])
    runpy.run_path(str(path), run_name="__main__")
    printed = capsys.readouterr().out
    assert r"\multicolumn{2}{c}{patient $\rho$ (rate=0.1)}" in printed and "from exact" in printed
    made = {path.stem for path in (tmp_path / "report").glob("*.pdf")}
    assert {"calibration", "coverage", "good_selection", "shares"} <= made
    assert (tmp_path / "rate.pdf").exists()


def test_many_methods_all_look_different():
    styles = styles_for([str(index) for index in range(28)]).values()
    assert len({(style["color"], style["linestyle"]) for style in styles}) == 28


@pytest.mark.parametrize("hits", [0, 7, 20])
def test_correct_selection_bands_are_wilson_intervals(hits):
    expected = stats.binomtest(hits, 20).proportion_ci(method="wilson")
    np.testing.assert_allclose(wilson_limits(np.array(hits / 20), 20), expected, atol=1e-7)


def test_names_are_escaped_in_latex_and_markdown():
    table = Table(["Cell", "Method", "Cost"], [["a^b", "[x] ~{y}\n&\\", "-1 ± 2"]])
    assert r"\emph{a\textasciicircum{}b}" in as_latex(table)
    assert r"{[}x{]} \textasciitilde{}\{y\} \&\textbackslash{} & $-$1 $\pm$ 2 \\" in as_latex(table)
    assert as_markdown(table).splitlines()[2] == r"| a^b | \[x\] \~{y} \&\\ | -1 ± 2 |"


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(0.014444, 0.00177, "0.0144 ± 0.0018"), (0.0, 0.0, "0 ± 0"), (0.5, np.inf, "0.5 ± ∞")],
)
def test_figures_are_rounded_to_their_errors(value, error, text):
    assert with_error(value, error) == text


def test_an_unknown_baseline_or_folder_is_refused(uninterrupted, tmp_path):
    with pytest.raises(rs.InputError, match="did you mean 'greedy'"):
        rs.sweeps.report(uninterrupted, baseline="gredy")
    with pytest.raises(rs.InputError, match="has no manifest"):
        rs.sweeps.report(tmp_path)
