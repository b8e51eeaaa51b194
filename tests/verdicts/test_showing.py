"""A verdict as people see it: printed, as a frame, a chart, in a notebook and as a page."""

from html.parser import HTMLParser

import numpy as np
import pytest
from scipy import stats

import rs_jax as rs

TABLE = np.random.default_rng(0).normal([10, 10.5, 7], 1, (12, 3))
NAMES = ["<script>alert(1)</script>", '"><img src=x> & $a_b$', "模型"]
VERDICT = rs.compare(dict(zip(NAMES, TABLE.T, strict=True)), delta=0.1)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= dict(attributes).keys()

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("sign", [1, -1])
def test_print_shows_the_choice_the_gaps_in_the_users_units_and_what_to_do(sign):
    verdict = rs.compare(dict(zip("abc", 1000 * sign * TABLE.T, strict=True)), minimize=sign < 0)
    first, _, _, _, rival, *rest = str(verdict).splitlines()
    name, runs, _, gap, low, _, high, _ = rival.replace(",", "").split()
    assert first.startswith(verdict.best) and runs == "12"
    assert float(gap) == pytest.approx(1000 * abs(np.diff(TABLE[:, :2]).mean()), abs=1)
    assert [float(low), float(high)] == pytest.approx(verdict.gap_interval["ab".index(name)], abs=1)
    assert "more runs" in rest[-1] and verdict.notes[0] not in str(verdict)


@pytest.mark.parametrize("size", [2, 6])
def test_the_runs_said_to_be_needed_reach_the_level_if_the_gaps_hold(size):
    def table(rows):  # with exactly these means and this scatter
        noise = np.random.default_rng(rows).normal(size=(rows, size))
        return (
            np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(rows - 1) + 0.3 * np.eye(size)[0]
        )

    rows = 20 + int(rs.compare(table(20)).runs_needed / size)
    assert rs.compare(table(rows)).probability_best[0] == pytest.approx(0.95, abs=0.01)
    assert rs.compare(table(2 * rows)).runs_needed == 0


@pytest.mark.parametrize("minimize", [False, True])
def test_a_classical_gap_has_its_posteriors_interval(minimize):
    verdict = rs.compare(TABLE[:, :2], model="normal", minimize=minimize)
    gap = np.diff(TABLE[:, :2])
    law = stats.t(10, abs(gap.mean()), np.sqrt(gap.var() / 10))
    assert verdict.gap_interval[verdict.ranking[1]] == pytest.approx(law.interval(0.95))
    drawn = rs.compare(TABLE[:, :2], model="bootstrap", minimize=minimize)
    assert drawn.gap_interval == pytest.approx(verdict.gap_interval, abs=0.15)


def test_the_frame_is_the_ranking():
    frame = VERDICT.to_frame()
    assert frame["name"][0] == VERDICT.best and frame["gap"].is_monotonic_increasing
    assert frame["gap"].tolist() == pytest.approx(frame["mean"][0] - frame["mean"])


def test_the_chart_keeps_names_as_text(tmp_path):
    figure = VERDICT.plot(tmp_path / "chart.svg")
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert all(name in Page((tmp_path / "chart.svg").read_text()).text for name in NAMES)


def test_the_page_and_the_notebook_keep_text_as_text_and_load_nothing(tmp_path):
    html = VERDICT.report(tmp_path / "choice.html", title="Which <b>one</b>?").read_text("utf-8")
    for page in Page(html), Page(VERDICT._repr_html_()):
        assert all(name in page.text for name in NAMES) and {"svg", "table"} <= page.tags
        assert not {"script", "img", "link", "b"} & page.tags
        assert not {"src", "href"} & page.attributes
    for part in ("Which <b>one</b>?", "highest mean?", "Caveats", "rs.compare(results, delta=0.1)"):
        assert part in Page(html).text


def test_the_call_in_a_selections_report_repeats_it(tmp_path):
    def simulator(k, seed):
        return np.random.default_rng([seed, k]).normal(k / 9)

    verdict = rs.select_best(simulator, [1, 2, 3], 60, seed=7, minimize=True, delta=0.2)
    text = Page(verdict.report(tmp_path / "choice.html").read_text()).text
    call = text[text.index("rs.select_best") :].split("#")[0]
    assert eval(call, {"rs": rs, "simulator": simulator}).rows() == verdict.rows()


@pytest.mark.parametrize("path", ["results.csv", "folder.html"])
def test_a_bad_path_for_a_report_is_named(path, tmp_path):
    (tmp_path / "folder.html").mkdir()
    with pytest.raises(rs.InputError, match="Cannot write"):
        VERDICT.report(tmp_path / path)
