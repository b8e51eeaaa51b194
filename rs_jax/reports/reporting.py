"""The report: one page, and its figures and tables as files for a paper."""

import io
import math
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from rs_jax.reports import markup, page, paper_table
from rs_jax.reports.allocations import samples_chart, shares_chart
from rs_jax.reports.calibration import calibration_chart
from rs_jax.reports.canvas import drawing
from rs_jax.reports.curves import curves_chart
from rs_jax.reports.differences import differences_chart, differences_table
from rs_jax.reports.standings import PAIRED_TEST
from rs_jax.reports.trends import EFFORT, swept, trend_chart
from rs_jax.reports.view import Chart, View
from rs_jax.reports.winners import winners_chart
from rs_jax.sweeps.folder import PAGE, REPORT_FILES, remove_report, replacing
from rs_jax.sweeps.results import load
from rs_jax.sweeps.tables import write_rows

_COST, _CORRECT = "opportunity_cost", "correct_selection"
_DPI = 180
_NOTES = {
    "winners": "Opportunity cost is the best true mean's lead over the selected alternative's, so "
    "lower is better. Methods are in order of their mean rank. A method is clearly worse if it "
    f"fails a {PAIRED_TEST}.",
    "summary": "Means at the end of a run, ± one standard error. Observations are counted after "
    "the pilot.",
    "trends": "Each point is the end of a run, with its 95% interval. A panel holds all other "
    "settings fixed. A dashed level is a method that lacks the option.",
    "good_selection": "The share of replications whose current choice is within delta of the "
    "best. Bands are pointwise 95% Wilson intervals.",
    "coverage": "The share of the true means that lie in a belief's intervals. The dotted line is "
    "the share that they claim to hold. Bands are the mean ± 1.96 standard errors.",
    "calibration": "Choices at all measured steps, grouped by the probability that the belief "
    "stated for them, with 95% intervals. Groups of fewer than 10 are left out. Below the "
    "diagonal, a stop on that probability is right less often than it claims.",
    "shares": "Each alternative's mean share of the observations so far, numbered from 0.",
    "opportunity_cost": "Lower is better. Bands are pointwise: the mean ± 1.96 standard errors.",
    "correct_selection": "The share of replications whose current choice is a true best. Bands "
    "are pointwise 95% Wilson intervals.",
    "samples": "Mean observations of each alternative after the pilot, numbered from 0. A panel's "
    "rows share one scale. A grey column marks a true best, where the truth is fixed.",
    "efficiency": "Each point is one setting of the stopping rule, with its 95% interval. At equal "
    "observations, the lower cost or the higher rate is the more efficient.",
    "differences": "Methods in a cell see the same draws, so their final costs are compared "
    "replication by replication. Left of zero beats the baseline, which is the hollow marker. "
    "Intervals are 95% Student-t, with no correction for the number of comparisons.",
}


def report(
    folder: str | os.PathLike[str],
    *,
    baseline: str | None = None,
    methods: Iterable[str] | None = None,
) -> Path:
    """Write report.html in a results folder, and its figures and tables in report/.

    Args:
        folder: A folder that a sweep wrote. Runs with no result are listed and left out.
        baseline: The method that the others are compared with. By default, the first.
        methods: The labels or names to report on, in order. By default all.

    Returns:
        The page's path.
    """
    results = load(folder)
    writer = _Writer(View(results, methods, baseline=baseline))
    remove_report(results._folder)
    with drawing():
        sections = {heading: pieces for heading, pieces in writer.sections() if len(pieces) > 1}
        html = page.document(results._manifest, sections, results.failures)
    with replacing(results._folder / PAGE, text=True) as file:
        file.write(html)
    return Path(folder) / PAGE


class _Writer:
    """Writes the files of each section, and returns its HTML."""

    def __init__(self, view: View) -> None:
        self.view, self.folder = view, view.results._folder / REPORT_FILES
        self.summary = markup.summary_table(view.rows)  # refuses a folder without results

    def sections(self) -> Iterator[tuple[str, list[str]]]:
        """Each heading, with a note and then whatever there is to show under it."""
        view = self.view
        if len({row["method"] for row in view.rows}) > 1:
            yield "Who wins where", self.section("winners", winners_chart(view, _COST))
        yield "Opportunity cost", [*self.curves(_COST), self.paper_table("cost_table", _COST)]
        trends = [_note("trends")]
        for x in swept(view):
            if x != EFFORT:
                stem = re.sub(r"\W", "_", f"{_COST}_against_{x}", flags=re.ASCII)[:100]
                trends += self.figures(stem, trend_chart(view, _COST, x))
        yield "Cost against the settings", trends
        yield "Correct selection", self.curves(_CORRECT)
        yield "Good selection", self.curves("good_selection")
        efficiency = [_note("efficiency")]
        for y in (_COST, _CORRECT):
            efficiency += self.figures(f"efficiency_{y}", trend_chart(view, y, EFFORT))
        yield "Efficiency", efficiency
        if view.cells("coverage"):
            table = self.paper_table("coverage_table", "coverage")
            yield "Coverage", [*self.curves("coverage"), table]
        if view.cells("stated_probability"):
            yield "Calibration", self.section("calibration", calibration_chart(view))
        yield "Paired differences", self.differences()
        allocations = self.section("samples", samples_chart(view))
        if "shares" in view.manifest.measures:
            allocations += self.section("shares", shares_chart(view))
        yield "Where the samples went", allocations
        yield "Summary", [_note("summary"), self.table("summary", self.summary)]

    def section(self, stem: str, chart: Chart) -> list[str]:
        return [_note(stem), *self.figures(stem, chart)]

    def curves(self, y: str) -> list[str]:
        return self.section(y, curves_chart(self.view, y)) if self.view.cells(y) else []

    def differences(self) -> list[str]:
        chart, shown = differences_chart(self.view), set(self.view.methods)
        if not chart.items:
            return []
        rows = [r for r in self.view.results.differences() if {r["method"], r["baseline"]} <= shown]
        write_rows(self.folder / "differences.csv", rows)
        return [
            *self.section("differences", chart),
            self.table("differences", differences_table(self.view, chart.items)),
            page.paragraph(f"{REPORT_FILES}/differences.csv has every pair of methods."),
        ]

    def table(self, stem: str, table: markup.Table) -> str:
        files = self.write(stem, markup.as_markdown(table), markup.as_latex(table))
        return page.tables(table, files)

    def paper_table(self, stem: str, y: str) -> str:
        table = paper_table.paper_table(self.view, y)
        files = self.write(stem, paper_table.as_markdown(table), paper_table.as_latex(table))
        return page.paper_tables(table, files)

    def write(self, stem: str, markdown: str, latex: str) -> str:
        for suffix, text in (("md", markdown), ("tex", latex)):
            with replacing(self.folder / f"{stem}.{suffix}", text=True) as file:
                file.write(text)
        return f"{REPORT_FILES}/{stem}.md and .tex"

    def figures(self, stem: str, chart: Chart) -> list[str]:
        """As many figures as the items need, with only one figure's data in memory."""
        most = chart.items_in_a_figure
        count, pieces = math.ceil(len(chart.items) / most), []
        for index in range(count):
            name = stem if count == 1 else f"{stem}-{index + 1}"
            figure = chart.draw(chart.items[index * most : (index + 1) * most])
            png = io.BytesIO()
            figure.savefig(png, format="png", dpi=_DPI)
            with replacing(self.folder / f"{name}.png") as file:
                file.write(png.getvalue())
            with replacing(self.folder / f"{name}.pdf") as file:
                figure.savefig(file, format="pdf", metadata={"CreationDate": None})
            panels = "; ".join(axes.get_title().replace("\n", " ") for axes in figure.axes)
            description = f"{stem.replace('_', ' ')}: {panels}".removesuffix(": ")
            files = f"{REPORT_FILES}/{name}.pdf and .png"
            pieces.append(page.image(png.getvalue(), figure.get_figwidth(), description, files))
        return pieces


def _note(name: str) -> str:
    return page.paragraph(_NOTES[name])
