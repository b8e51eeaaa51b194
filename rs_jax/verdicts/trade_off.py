"""A chart of one output against another, for a verdict on constraints or a Pareto set."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from rs_jax.errors import printable
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.goal_text import mean_of
from rs_jax.verdicts.text import shortened
from rs_jax.verdicts.verdict import Verdict

_MOST_PANELS, _MOST_LABELS, _MOST_POINTS = 3, 12, 5000
_WIDE_RANGE = 30  # a ratio of means that calls for a logarithmic axis


def pairs_to_draw(goal: Goal) -> list[tuple[str, str]]:
    """The outputs up and across: the first objective against each other output."""
    return list(itertools.product(goal.outputs[:1], goal.outputs[1 : 1 + _MOST_PANELS]))


def draw_trade_off(axes: Axes, verdict: Verdict, goal: Goal, up: str, across: str) -> None:
    means, shown = verdict.outputs, verdict.ranking[:_MOST_POINTS]
    x, y, chosen = means[across], means[up], verdict.ranking[: len(verdict.chosen)]
    others = shown[len(chosen) :]
    is_feasible = np.asarray(verdict._feasible)[others]
    for places, label, marker, grey in (
        (others[~is_feasible], "infeasible", "x", "0.7"),
        (others[is_feasible], "not chosen", "o", "0.45"),
    ):
        if len(places):
            axes.plot(x[places], y[places], marker, markersize=3.5, label=label, color=grey)
    if len(chosen):
        line = "--" if len(goal.objectives) == 2 and across in goal.objectives else ""
        axes.plot(x[chosen], y[chosen], f"o{line}", color="C0", linewidth=1, label="chosen")
        axes.vlines(x[chosen], *verdict._intervals[up][chosen].T, color="C0", alpha=0.4)
        if across in verdict._intervals:
            axes.hlines(y[chosen], *verdict._intervals[across][chosen].T, color="C0", alpha=0.4)
    for k in chosen[:_MOST_LABELS]:
        name = shortened(printable(verdict.names[k]))
        axes.annotate(name, (x[k], y[k]), (4, 4), textcoords="offset points", fontsize="small")
    for each in goal.constraints:
        if each.output in (up, across):
            draw_line = axes.axhline if each.output == up else axes.axvline
            draw_line(each.bound, color="C3", linestyle=":", label=printable(each))
    for name, set_scale in ((across, axes.set_xscale), (up, axes.set_yscale)):
        if 0 < _WIDE_RANGE * means[name].min() < means[name].max():
            set_scale("log")
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":  # its usual labels are mathematics, which is switched off
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    axes.set(xlabel=printable(mean_of(across)), ylabel=printable(mean_of(up)))
    axes.legend(fontsize="small")
