"""Final figures against something that a sweep varies: a setting, an option or the effort."""

import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rs_jax.reports.canvas import BACKGROUND, legend_of, make_logarithmic, panel_grid, shortened
from rs_jax.reports.labels import for_figure
from rs_jax.reports.quantities import QUANTITIES
from rs_jax.reports.view import Chart, View
from rs_jax.sweeps.manifest import Cell, describe
from rs_jax.sweeps.results import Row

EFFORT = "samples"  # as x: the observations made, along a stopping rule's first swept setting
_X_LABELS = {
    EFFORT: "Mean observations, with the pilot",
    "budget": "Budget, with the pilot",
    "steps": "Steps: observations after the pilot",
}


@dataclasses.dataclass
class _Panel:
    title: str
    curves: dict[str, list[tuple[Any, Row]]]  # by name, each point's x and its run
    levels: list[Row]  # of methods that lack the option on the x axis


def swept(view: View) -> list[str]:
    """What `trend_chart` takes as x, with the budget first."""
    cells = [view.manifest.cells[index] for index in view.cells()]
    keys = dict.fromkeys(key for cell in cells for key in cell.varied)
    settings = sorted(keys, key=lambda key: key not in ("budget", "steps"))
    options = [f"method_{key}" for key in view.results._options]
    return [*settings, *options, *[EFFORT] * any(cell.stop for cell in cells)]


def trend_chart(view: View, y: str, x: str) -> Chart:
    view.quantity(y)
    panels: dict[str, _Panel] = {}
    for title, curve, value, row in _points(view, x):
        if row[y] is not None:
            panel = panels.setdefault(title, _Panel(title, defaultdict(list), []))
            if curve is None:
                panel.levels.append(row)
            else:
                panel.curves[curve].append((value, row))
    least = 1 if x == EFFORT else 2
    drawn = [p for p in panels.values() if any(len(c) >= least for c in p.curves.values())]
    return Chart(drawn, functools.partial(_draw, view, y, x))


def _points(view: View, x: str) -> Iterator[tuple[str, str | None, Any, Row]]:
    """For each run: its panel, which holds all else fixed, its curve and its place along x."""
    cells = {cell.title: cell for cell in view.manifest.cells}
    for row in view.rows:
        cell, run = cells[row["cell"]], view.results._by_label[row["method"]]
        if x in cell.varied:
            yield _title_without(cell, x), run.method, cell.settings()[x], row
        elif x == EFFORT and cell.stop is not None:
            along = next((key for key in cell.varied if _is_swept_stop(view, cell, key)), "")
            title = _title_without(cell, along, keep="stop")
            yield title, run.method, row["samples"] + row["pilot_samples"], row
        elif (option := x.removeprefix("method_")) != x and option in view.results._options:
            others = {key: value for key, value in run.options.items() if key != option}
            curve = describe(run.name, others) if option in run.options else None
            yield cell.title, curve, run.options.get(option), row


def _is_swept_stop(view: View, cell: Cell, key: str) -> bool:
    name = key.removeprefix("stop_")
    alike = (other for other in view.manifest.cells if other.stop == cell.stop)
    return key != name and any(
        other.stop_arguments.get(name) != cell.stop_arguments.get(name) for other in alike
    )


def _title_without(cell: Cell, left_out: str, keep: str = "") -> str:
    shown = {*cell.varied, keep} - {left_out}
    return describe(cell.problem, {k: v for k, v in cell.settings().items() if k in shown})


def _draw(view: View, y: str, x: str, panels: Sequence[_Panel]) -> Figure:
    styles, forward = dict(view.styles), list(view.forward)
    if x.startswith("method_"):  # a curve joins several methods, and takes the first one's look
        firsts = {name: points[0][1]["method"] for p in panels for name, points in p.curves.items()}
        levels = {row["method"] for panel in panels for row in panel.levels}
        styles = {name: view.styles[method] for name, method in firsts.items()} | {
            m: view.styles[m] | {"linestyle": "--", "marker": ""} for m in levels - firsts.keys()
        }
        forward = [*firsts, *(m for m in forward if m in levels)]
    shown = {name for p in panels for name in (*p.curves, *(row["method"] for row in p.levels))}
    legend = legend_of(styles, forward, shown)
    figure, grid = panel_grid([panel.title for panel in panels], legend, size=view.size)
    for axes, panel in zip(grid, panels, strict=True):
        place = _x_axis(axes, [value for c in panel.curves.values() for value, _ in c], x)
        for name, points in panel.curves.items():
            _draw_points(axes, name, [(place[repr(v)], row) for v, row in points], y, legend)
        for row in panel.levels:
            axes.axhline(row[y], label=row["method"], **legend.get(row["method"], BACKGROUND))
        label = _X_LABELS.get(x) or for_figure(x.removeprefix("method_"))
        axes.set(xlabel=label, ylabel=QUANTITIES[y].label)
    return figure


def _draw_points(
    axes: Axes, name: str, points: list[tuple[float, Row]], y: str, styles: dict[str, Any]
) -> None:
    along, value, error = np.array(sorted((at, r[y], r.get(f"{y}_se", 0)) for at, r in points)).T
    axes.plot(along, value, label=name, **styles.get(name, BACKGROUND))
    if name in styles:
        _, low, high = QUANTITIES[y].band(value, error, points[0][1]["replications"])
        axes.vlines(along, low, high, color=styles[name]["color"], alpha=0.5, linewidth=0.9)


def _x_axis(axes: Axes, values: list[Any], x: str) -> dict[str, float]:
    """Set the axis up for these values, and return the place of each, by its `repr`."""
    distinct = {repr(value): value for value in values}
    if not all(type(value) in (int, float) and math.isfinite(value) for value in values):
        names = [shortened(str(value), 14) for value in distinct.values()]
        axes.set_xticks(range(len(names)), names)
        return {key: index for index, key in enumerate(distinct)}
    if x != EFFORT:
        ticks = np.unique(values).astype(float)
        is_log = len(ticks) > 2 and ticks[0] > 0 and ticks[-1] >= 20 * ticks[0]
        axes.update_datalim([(ticks[0], 0), (ticks[-1], 0)], updatey=False)
        if is_log:
            make_logarithmic(axes, "x")
        gaps = np.diff(np.log(ticks) if is_log else ticks)
        if len(gaps) and gaps.min() >= gaps.sum() / 8:  # so that no labels touch
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.minorticks_off()
    return distinct
