"""The probability that a method states for its choice, against how often the choice is right."""

import functools
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from rs_jax.reports.canvas import BACKGROUND, legend_of, panel_grid
from rs_jax.reports.quantities import QUANTITIES
from rs_jax.reports.view import Chart, View

_STATED, _FEWEST_PICKS = "stated_probability", 10


def calibration_chart(view: View) -> Chart:
    view.quantity(_STATED)
    return Chart(view.cells(_STATED), functools.partial(_draw, view))


def _draw(view: View, indices: Sequence[int]) -> Figure:
    panels = [
        (cell, {m: result.calibration() for m, result in found.items() if result._has(_STATED)})
        for cell, found in view.panels(indices)
    ]
    legend = legend_of(view.styles, view.forward, {m for _, found in panels for m in found})
    figure, grid = panel_grid([cell.title for cell, _ in panels], legend, size=view.size)
    for axes, (_, found) in zip(grid, panels, strict=True):
        for method, groups in found.items():
            stated, real, error, _ = (part[groups.picks >= _FEWEST_PICKS] for part in groups)
            axes.plot(stated, real, label=method, **legend.get(method, BACKGROUND))
            if method in legend:
                _, low, high = QUANTITIES[_STATED].band(real, error, view.manifest.replications)
                colour = legend[method]["color"]
                axes.vlines(stated, low, np.minimum(high, 1), colour, alpha=0.5, linewidth=0.9)
        axes.plot((0, 1), (0, 1), color="#555555", linewidth=0.8, linestyle=":", zorder=1)
        axes.text(0.98, 0.03, "overconfident", ha="right", color="#777777", size=8)
        axes.set(xlim=(0, 1.02), ylim=(0, 1.02))
        axes.set(xlabel="Stated probability of being right", ylabel="Share that were right")
    return figure
