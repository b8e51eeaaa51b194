"""Who wins where: a tile for each method in each cell."""

import functools
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rs_jax.reports import labels
from rs_jax.reports.canvas import (
    CHARACTER,
    LINE,
    add_legend,
    heading_height,
    new_figure,
    shortened,
    too_small,
    wrapped,
)
from rs_jax.reports.quantities import Quantity
from rs_jax.reports.standings import Standing, ranking, standings
from rs_jax.reports.view import Chart, View

_CLASSES = {
    "Leads": "#08519c",
    "Not clearly worse": "#9ecae1",
    "Under 1.5 times the leader's {}": "#f7f3ec",
    "Under 3 times": "#fdd0a2",
    "3 times or more": "#f1924b",
}
_COLUMNS_IN_A_FIGURE, _MOST_ROWS = 18, 40
_TILE_WIDTH, _TILE_HEIGHT, _SLANT = 0.68, 0.25, np.radians(35)


def winners_chart(view: View, y: str) -> Chart:
    quantity = view.quantity(y, "losses")
    draw = functools.partial(_draw, view, y, quantity)
    return Chart(view.cells(y), draw, _COLUMNS_IN_A_FIGURE)


def _class_of(standing: Standing, lowest: float) -> int:
    if standing.may_be_best:
        return 0 if standing.leads else 1
    return 2 if standing.loss < 1.5 * lowest else 3 if standing.loss < 3 * lowest else 4


def _draw(view: View, y: str, quantity: Quantity, indices: Sequence[int]) -> Figure:
    columns = [standings(found, quantity) for _, found in view.panels(indices)]
    cells = [view.manifest.cells[index] for index in indices]
    titles, heading = [cell.title for cell in cells], f"{quantity.label} at the end"
    if len({cell.problem for cell in cells}) == 1 < len(cells):  # then it is named only once
        heading += f", on {cells[0].problem}"
        titles = [title[len(cells[0].problem) + 2 : -1] or title for title in titles]
    present = [m for m in ranking(view.rows, y, quantity.is_share) if any(m in c for c in columns)]
    methods = present[:_MOST_ROWS]
    if len(methods) < len(present):
        heading += f" (best {len(methods)} of {len(present):,})"
    titles = [shortened(title, 60) for title in titles]
    figure = _frame(view, [shortened(method) for method in methods], titles, heading, quantity)

    (axes,), classes = figure.axes, np.full((len(methods), len(columns)), np.nan)
    tile = np.array(axes.get_position().size) * figure.get_size_inches() / classes.shape[::-1]
    for column, found_in_cell in enumerate(columns):
        lowest = min(standing.loss for standing in found_in_cell.values())
        for row, method in enumerate(methods):
            if (standing := found_in_cell.get(method)) is None:
                continue
            classes[row, column] = _class_of(standing, lowest)
            value = f"{1 - standing.loss:.1%}" if quantity.is_share else _short(standing.loss)
            if tile[0] > 0.42 and tile[1] > 0.11:
                colour = "white" if standing.leads else "black"
                axes.text(column, row, value, ha="center", va="center", size=7.5, color=colour)
    edges = (np.arange(count + 1) - 0.5 for count in classes.shape[::-1])
    colours = ListedColormap(list(_CLASSES.values()))
    axes.pcolormesh(*edges, classes, cmap=colours, vmin=-0.5, vmax=4.5, ec="white", linewidth=1)
    axes.set(xlim=(-0.5, len(columns) - 0.5), ylim=(len(methods) - 0.5, -0.5))
    return figure


def _short(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:#.3g}" if value else "0"


def _frame(
    view: View, rows: list[str], columns: list[str], heading: str, quantity: Quantity
) -> Figure:
    """Labelled axes under a key to the colours, with room for the slanted titles below."""
    lengths = CHARACTER * np.array([labels.width(title) for title in columns])
    reach = lengths * np.cos(_SLANT) - _TILE_WIDTH * (np.arange(len(columns)) + 0.5)
    left = 0.2 + max(CHARACTER * max(map(labels.width, rows)), reach.max())
    bottom = 0.3 + lengths.max() * np.sin(_SLANT)
    width = view.size[0] if view.size else max(5.0, left + _TILE_WIDTH * len(columns) + 0.2)
    across = 5 if width > 8 else 3 if width >= 5 else 1
    headings = wrapped(heading, width * 0.8)
    above_key = heading_height(headings)
    top = above_key + 0.15 + 1.15 * LINE * -(-len(_CLASSES) // across)
    height = view.size[1] if view.size else top + _TILE_HEIGHT * len(rows) + bottom
    inner = width - left - 0.2, height - top - bottom
    if min(inner) < 0.2:
        raise too_small(left + 0.2 + 0.2 * len(columns), top + bottom + LINE * len(rows))

    figure = new_figure(width, height, "\n".join(headings))
    loss = "misses" if quantity.is_share else "figure"
    add_legend(
        figure,
        above_key,
        [Patch(facecolor=colour, edgecolor="#cccccc") for colour in _CLASSES.values()],
        [name.format(loss) for name in _CLASSES],
        ncols=across,
        handlelength=1.2,
        columnspacing=1.2,
        fontsize=8,
    )
    axes = figure.add_axes((left / width, bottom / height, inner[0] / width, inner[1] / height))
    slant = {"rotation": np.degrees(_SLANT), "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(len(columns)), columns, **slant)
    axes.set_yticks(range(len(rows)), rows)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.grid(False)
    return figure
