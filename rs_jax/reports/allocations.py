"""Where the observations went: in the end, and over time."""

import functools
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rs_jax.errors import InputError
from rs_jax.reports.canvas import panel_grid, row_grid
from rs_jax.reports.curves import X_LABELS
from rs_jax.reports.view import Chart, View

_MOST_BANDS, _THINNEST_LABELLED = 12, 0.13  # inches
_BLUES, _BEST, _OTHERS = ("#9ecae1", "#c6dbef"), "#f1924b", "#e5e5e5"


def samples_chart(view: View) -> Chart:
    return Chart(view.cells(), functools.partial(_draw_samples, view))


def _draw_samples(view: View, indices: Sequence[int]) -> Figure:
    panels = list(view.panels(indices))
    row_height = 0.55 if max(len(found) for _, found in panels) <= 4 else 0.3
    rows = {cell.title: list(found) for cell, found in panels}
    figure, grid = row_grid(rows, row_height, view.size, shift=0.25)
    for axes, (cell, found) in zip(grid, panels, strict=True):
        counts = np.array([result.mean_sample_counts.value for result in found.values()])
        centres, tallest = np.arange(counts.shape[1]), counts.max()
        # One outline for a row's bars, as a patch for each is slow with hundreds of alternatives.
        half = 0.42 if len(centres) <= 70 else 0.5
        edges = np.add.outer(centres, [-half, half]).ravel()
        for row, method in enumerate(found):
            heights = np.zeros(len(edges) - 1)
            heights[::2] = 0.85 * counts[row] / (tallest or 1)
            floor, colour = row + 0.45, view.colour(method)
            axes.stairs(floor - heights, edges, baseline=floor, fill=True, color=colour, zorder=2)
            axes.axhline(floor, color="#b0b0b0", linewidth=0.5, zorder=1)
        for best in cell.best if len(cell.best) < len(centres) else []:
            axes.axvspan(best - 0.5, best + 0.5, color="#dddddd", linewidth=0, zorder=0)
        axes.set_xlim(-0.5, len(centres) - 0.5)
        axes.set_xlabel(f"Alternative (tallest bar: {tallest:,.0f} observations)")
        axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, steps=[1, 2, 5, 10]))
        axes.grid(False)
    return figure


def shares_chart(view: View) -> Chart:
    """A panel for each run of the methods that are brought forward."""
    if "shares" not in view.manifest.measures:
        raise InputError('These runs have no shares. The config needs measures = ["shares"].')
    indices = {view.manifest.cells[index].title: index for index in view.cells()}
    runs = [(indices[r["cell"]], r["method"]) for r in view.rows if r["method"] in view.forward]
    return Chart(runs, functools.partial(_draw_shares, view))


def _draw_shares(view: View, runs: Sequence[tuple[int, str]]) -> Figure:
    indices = list(dict.fromkeys(index for index, _ in runs))
    panels = dict(zip(indices, view.panels(indices), strict=True))
    titles = [f"{method}\n{panels[index][0].title}" for index, method in runs]
    figure, grid = panel_grid(titles, {}, size=view.size)
    for axes, (index, method) in zip(grid, runs, strict=True):
        cell, result = panels[index][0], panels[index][1][method]
        along, shares = result.total_runs[result.measured_steps], result.shares.value.T
        best = cell.best if len(cell.best) < len(shares) else []
        largest = np.lexsort((-shares[:, -1], ~np.isin(range(len(shares)), best)))[:_MOST_BANDS]
        names = [f"{k} (best)" if k in best else str(k) for k in largest]
        colours = [_BEST if k in best else _BLUES[place % 2] for place, k in enumerate(largest)]
        bands = list(shares[largest])
        if len(largest) < len(shares):
            bands.append(np.delete(shares, largest, axis=0).sum(axis=0))
            names.append(f"{len(shares) - len(largest):,} others")
            colours.append(_OTHERS)
        axes.stackplot(along, bands, colors=colours, edgecolor="white", linewidth=0.4)
        ends, beside = np.array(bands)[:, -1], axes.get_yaxis_transform()
        for name, share, top in zip(names, ends, ends.cumsum(), strict=True):
            if share * axes.get_position().height * figure.get_figheight() >= _THINNEST_LABELLED:
                axes.text(0.98, top - share / 2, name, ha="right", va="center", transform=beside)
        axes.set(xlabel=X_LABELS["total_runs"], ylabel="Share of the observations", ylim=(0, 1))
        axes.margins(x=0)
    return figure
