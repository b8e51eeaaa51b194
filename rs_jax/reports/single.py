"""`rs.sweeps.figure` and `rs.sweeps.table`: one figure or one table, as a user asks for it."""

import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from matplotlib.figure import Figure

from rs_jax.errors import InputError, unknown_name
from rs_jax.reports import paper_table
from rs_jax.reports.allocations import samples_chart, shares_chart
from rs_jax.reports.calibration import calibration_chart
from rs_jax.reports.canvas import Size, drawing, make_logarithmic
from rs_jax.reports.curves import X_LABELS, curves_chart
from rs_jax.reports.differences import differences_chart
from rs_jax.reports.trends import swept, trend_chart
from rs_jax.reports.view import Chart, View
from rs_jax.reports.winners import winners_chart
from rs_jax.sweeps.results import Results, load

_COST, _MOST_FIGURES_IN_ONE, _MOST_INCHES = "opportunity_cost", 5, 100
_WITH_FIXED_AXES: dict[str, Callable[[View], Chart]] = {
    "calibration": calibration_chart,
    "shares": shares_chart,
    "samples": samples_chart,
    "differences": differences_chart,
}
_FORMATS = {"markdown": paper_table.as_markdown, "latex": paper_table.as_latex}


def figure(
    results: Results | str | os.PathLike[str],
    kind: str = "curves",
    *,
    x: str | None = None,
    y: str | None = None,
    methods: Iterable[str] | None = None,
    where: Mapping[str, Any] | None = None,
    size: tuple[float, float] | None = None,
    log: str = "",
    baseline: str | None = None,
) -> Figure:
    """One figure of a sweep, as a Matplotlib figure to edit and save.

    Bands are pointwise 95% intervals. A method's label may hold mathematics between dollar signs.
    For Chinese or Japanese labels, set Matplotlib's `font.family`.

    Args:
        results: What `run` or `load` returned, or a results folder.
        kind: "curves", "winners", "calibration", "shares", "samples" or "differences".
        x: For curves: "step", "total_runs", or a column of the summary that the sweep varies,
            such as "budget", "correlation" or "method_pilot". "samples" follows a stopping rule.
        y: For curves and winners: a column of the summary. By default "opportunity_cost".
        methods: The labels or names to show, in order. By default all are shown, and of more
            than seven only the best five are in colour.
        where: Settings that choose the cells, each with a value or a list of them.
        size: The width and height in inches. Text keeps its size.
        log: For curves: "x", "y" or "xy" makes those axes logarithmic.
        baseline: The method that differences are taken from. It is always in colour.
    """
    view = View(_opened(results), methods, where, baseline, _checked_size(size))
    if log not in ("", "x", "y", "xy"):
        raise InputError(f'log must be "x", "y" or "xy", not {log!r}.')
    chart = _chart(view, kind, x, y, log)
    if not chart.items:
        lack = "two methods in one cell" if x is None else f"two values of {x} for one method"
        raise InputError(f"This figure needs {lack}; choose more methods or cells.")
    if len(chart.items) > (most := _MOST_FIGURES_IN_ONE * chart.items_in_a_figure):
        raise InputError(
            f"This figure would have {len(chart.items):,} parts, and the limit is {most}. Choose "
            "some with where or methods."
        )
    with drawing():
        drawn = chart.draw(chart.items)
        for axes in drawn.axes:
            for axis in log:
                make_logarithmic(axes, axis)
    return drawn


def _chart(view: View, kind: str, x: str | None, y: str | None, log: str) -> Chart:
    kinds = ["curves", "winners", *_WITH_FIXED_AXES]
    if kind not in kinds:
        raise unknown_name("kind", kind, kinds)
    if kind != "curves":
        for name, value in {"x": x, "log": log, "y": kind != "winners" and y}.items():
            if value:
                raise InputError(f'A "{kind}" figure takes no {name}; use kind="curves".')
        return (
            winners_chart(view, y or _COST) if kind == "winners" else _WITH_FIXED_AXES[kind](view)
        )
    if x is None or x in list(X_LABELS):
        return curves_chart(view, y or _COST, x)
    if x not in swept(view):
        raise unknown_name("x", x, [*X_LABELS, *swept(view)])
    return trend_chart(view, y or _COST, x)


def table(
    results: Results | str | os.PathLike[str],
    format: str = "markdown",
    *,
    y: str = _COST,
    methods: Iterable[str] | None = None,
    where: Mapping[str, Any] | None = None,
) -> str:
    """A table for a paper: a row for each cell, and each method's figure and standard error.

    Bold marks the best in a row, and those that a paired test cannot tell from it. The test is a
    one-sided t-test against the leader, at 5% divided by the number of its rivals.

    Args:
        results: What `run` or `load` returned, or a results folder.
        format: "markdown" or "latex".
        y: A column of the summary, such as "correct_selection" or "coverage".
        methods: The labels or names to show and to test, in order. By default all.
        where: Settings that choose the cells, each with a value or a list of them.
    """
    if format not in list(_FORMATS):
        raise unknown_name("format", format, list(_FORMATS))
    return _FORMATS[format](paper_table.paper_table(View(_opened(results), methods, where), y))


def _opened(results: Results | str | os.PathLike[str]) -> Results:
    if not isinstance(results, Results | str | os.PathLike):
        raise InputError(
            f"results must be a sweep's Results or its folder, not a {type(results).__name__}. "
            "rs.sweeps.run makes one, and also takes your own methods."
        )
    return results if isinstance(results, Results) else load(results)


def _checked_size(size: Any) -> Size | None:
    if size is None:
        return None
    sides = list(size) if isinstance(size, Iterable) else []
    inches = [float(side) if isinstance(side, numbers.Real) else math.nan for side in sides]
    if len(inches) != 2 or not all(0 < side <= _MOST_INCHES for side in inches):
        raise InputError(f"size must be a width and a height of up to 100 inches, not {size!r}.")
    return inches[0], inches[1]
