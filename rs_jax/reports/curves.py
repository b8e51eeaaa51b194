"""Curves against the number of observations, with their confidence bands."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rs_jax.engine.result import Result
from rs_jax.reports.canvas import BACKGROUND, drawing, legend_of, panel_grid, shortened
from rs_jax.reports.quantities import QUANTITIES
from rs_jax.reports.view import Chart, Panel, View
from rs_jax.sweeps.folder import PLOT, replacing
from rs_jax.sweeps.results import Results

X_LABELS = {"step": "Observations after the pilot", "total_runs": "Observations, with the pilot"}
_PANELS_IN_THE_OVERVIEW = 9
_MOST_POINTS, _MOST_POINTS_IN_A_CROWD = 400, 100
_FEW_METHODS = 5


def curves_chart(view: View, y: str, x: str | None = None) -> Chart:
    view.quantity(y, "curve")
    return Chart(view.cells(y), functools.partial(_draw_cells, view, y, x))


def _draw_cells(view: View, y: str, x: str | None, indices: Sequence[int]) -> Figure:
    return _curves_figure(view, list(view.panels(indices)), y, x)


def _curves_figure(
    view: View, panels: list[Panel], y: str, x: str | None = None, heading: str = ""
) -> Figure:
    if y in ("coverage", "stated_probability"):
        panels = [(cell, {m: r for m, r in found.items() if r._has(y)}) for cell, found in panels]
    legend = legend_of(view.styles, view.forward, {m for _, found in panels for m in found})
    figure, grid = panel_grid([cell.title for cell, _ in panels], legend, heading, size=view.size)
    for axes, (cell, found) in zip(grid, panels, strict=True):
        _draw_curves(axes, view, found, y, x or ("step" if cell.budget is None else "total_runs"))
    return figure


def _draw_curves(axes: Axes, view: View, found: dict[str, Result], y: str, x: str) -> None:
    quantity, forward = QUANTITIES[y], [method for method in view.forward if method in found]
    assert quantity.curve is not None
    points = _MOST_POINTS_IN_A_CROWD if len(found) > _FEW_METHODS else _MOST_POINTS
    lines, ends = {}, {}
    for method, result in found.items():
        value, error = quantity.curve(result)
        steps = np.arange(len(value)) if len(value) == result.steps + 1 else result.measured_steps
        kept = np.linspace(0, len(steps) - 1, min(len(steps), points)).round().astype(int)
        along = steps[kept] + (result.pilot_samples if x == "total_runs" else 0)
        mean, low, high = quantity.band(value[kept], error[kept], result.replications)
        ends[method] = -mean[-1] if quantity.is_share else mean[-1]
        if method not in forward:
            (lines[method],) = axes.plot(along, mean, label=method, **BACKGROUND)
            continue
        style, gap = view.styles[method], max(1, len(along) // 4)
        shade = 0.1 if len(forward) > 3 else 0.18
        axes.fill_between(along, low, high, color=style["color"], alpha=shade, linewidth=0)
        # Staggered, so that methods with the same curve all stay visible.
        first = gap * forward.index(method) // len(forward)
        axes.plot(along, mean, markevery=(first, gap), label=method, **style)
    leader = min([*forward, *lines], key=ends.__getitem__)
    if leader in lines and quantity.losses:
        lines[leader].set(color="#333333", linewidth=1.1, zorder=2)
        name = f"{shortened(leader, 24)} leads here"
        axes.legend([lines[leader]], [name], loc="best", frameon=False, fontsize=8)
    if y == "coverage":
        axes.axhline(view.manifest.level, color="#555555", linewidth=0.8, linestyle=":")
    axes.set(xlabel=X_LABELS[x], ylabel=quantity.label)
    axes.margins(x=0.01)
    if quantity.is_share:
        axes.set_ylim(max(axes.get_ylim()[0], -0.01), min(axes.get_ylim()[1], 1.01))
    else:
        axes.set_ylim(bottom=0)


def write_overview(results: Results) -> None:
    """The one figure that a run draws: opportunity cost in the first cells."""
    manifest, view = results._manifest, View(results)
    finished = (panel for panel in results._by_cell() if panel[1])
    panels = list(itertools.islice(finished, _PANELS_IN_THE_OVERVIEW))
    if not panels:
        return
    heading = f"{manifest.title}\n{manifest.replications:,} replications, with 95% bands"
    if len(panels) < len(manifest.cells):
        heading += f"; {len(panels)} of {len(manifest.cells)} cells, see rs-jax report"
    with drawing(), replacing(results._folder / PLOT) as file:
        figure = _curves_figure(view, panels, "opportunity_cost", heading=heading)
        figure.savefig(file, format="png", dpi=120, pil_kwargs={"compress_level": 3})
