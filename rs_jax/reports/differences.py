"""Each method's final cost less a baseline's, replication by replication."""

import functools
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from rs_jax.engine.result import Result
from rs_jax.reports.canvas import row_grid, shortened
from rs_jax.reports.markup import Table, rounded
from rs_jax.reports.view import Chart, View
from rs_jax.sweeps.results import Row, paired_difference


def differences_chart(view: View) -> Chart:
    finished = Counter(row["cell"] for row in view.rows)
    compared = [i for i in view.cells() if finished[view.manifest.cells[i].title] > 1]
    return Chart(compared, functools.partial(_draw, view))


def _against_baseline(view: View, found: dict[str, Result]) -> tuple[str, dict[str, Row]]:
    """The view's baseline, or else the cell's first method, and the others' gaps to it."""
    baseline = next(m for m in (view.baseline, *found) if m is not None and m in found)
    others = {method: result for method, result in found.items() if method != baseline}
    return baseline, {m: paired_difference(result, found[baseline]) for m, result in others.items()}


def _draw(view: View, indices: Sequence[int]) -> Figure:
    panels = list(view.panels(indices))
    figure, grid = row_grid({cell.title: list(found) for cell, found in panels}, 0.22, view.size)
    for axes, (_, found) in zip(grid, panels, strict=True):
        baseline, gaps = _against_baseline(view, found)
        axes.axvline(0, color="#555555", linewidth=0.8)
        for row, method in enumerate(found):
            style: dict[str, Any] = {"color": view.colour(method), "markersize": 5}
            marker = view.styles[method]["marker"] if method in view.forward else "o"
            if method == baseline:
                axes.plot(0, row, marker=marker, markerfacecolor="white", **style)
                continue
            axes.plot(gaps[method]["difference"], row, marker=marker, **style)
            if math.isfinite(gaps[method]["low"]):
                ends = gaps[method]["low"], gaps[method]["high"]
                axes.plot(ends, (row, row), marker="|", **style)
        axes.locator_params(axis="x", nbins=4)
        axes.set_xlabel(f"Cost, minus that of {shortened(baseline, 28)}")
    return figure


def differences_table(view: View, indices: Sequence[int]) -> Table:
    rows = []
    for cell, found in view.panels(indices):
        baseline, gaps = _against_baseline(view, found)
        for method, gap in gaps.items():
            mean, low, high = (
                rounded(gap[key], gap["difference_se"]) for key in ("difference", "low", "high")
            )
            verdict = "better" if gap["high"] < 0 else "worse" if gap["low"] > 0 else "unclear"
            group = f"{cell.title}, against {baseline}"
            rows.append([group, method, mean, f"{low} to {high}", verdict])
    return Table(["Cell", "Method", "Difference", "95% interval", "Verdict"], rows)
