"""The look of every figure: a grid of panels under one legend, and a fixed style for a method."""

import contextlib
import functools
import io
import math
import textwrap
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from rs_jax.errors import InputError
from rs_jax.reports import labels

# Okabe and Ito's colour-blind-safe set, without its yellow, which is faint on white.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
_MARKERS = "osD^vPX<>*h"
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 5),
    "grid.color": "#e8e8e8",
    "pdf.fonttype": 42,  # journals refuse the default Type 3 fonts
    "text.usetex": False,
    "text.parse_math": True,
}
BACKGROUND: dict[str, Any] = {"color": "#c8c8c8", "linewidth": 0.7, "zorder": 0.9}
CHARACTER, LINE = 0.075, 0.17  # inches, at this font size
_SMALLEST_PANEL = 0.5

Styles = dict[str, dict[str, Any]]
Size = tuple[float, float]


def styles_for(methods: Sequence[str]) -> Styles:
    """Past seven methods the colours repeat, and dashes and markers tell them apart."""
    return {
        method: {
            "color": _COLOURS[index % len(_COLOURS)],
            "linestyle": _DASHES[index // len(_COLOURS) % len(_DASHES)],
            "marker": _MARKERS[index % len(_MARKERS)],
            "markersize": 4,
            "linewidth": 1.3,
        }
        for index, method in enumerate(methods)
    }


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class _Figure(Figure):
    """Keeps its look when a user saves it, and shows itself in a notebook without pyplot."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with drawing():
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=110)
        return png.getvalue()


def new_figure(width: float, height: float, heading: str = "") -> Figure:
    figure = _Figure(figsize=(width, height))
    if heading:
        figure.text(0.5, 1 - 0.08 / height, heading, ha="center", va="top", size=10.5)
    return figure


def heading_height(lines: Sequence[str]) -> float:
    return 0.08 + 1.3 * LINE * len(lines)


def add_legend(figure: Figure, inches_down: float, *entries: Any, **look: Any) -> None:
    """Centred and unframed, this far below the top. `entries` are the handles and the names."""
    anchor = 0.5, 1 - inches_down / figure.get_figheight()
    figure.legend(
        *entries, loc="upper center", bbox_to_anchor=anchor, frameon=False, borderaxespad=0, **look
    )


def too_small(width: float, height: float) -> InputError:
    return InputError(
        f"This figure needs a size of at least ({width + 0.05:.1f}, {height + 0.05:.1f}) inches. "
        "Enlarge it, or show less with methods or where."
    )


def legend_of(styles: Styles, forward: Sequence[str], shown: Collection[str]) -> Styles:
    """The curves that are in colour, and one entry for all the rest."""
    legend = {name: styles[name] for name in forward if name in shown}
    others = len(shown) - len(legend)
    return legend | ({f"{others:,} other{'s' * (others > 1)}": BACKGROUND} if others else {})


def shortened(label: str, most: int = 44) -> str:
    """Cut from the middle, since labels from one sweep often differ only at the end."""

    def cut(text: str) -> str:
        text = " ".join(text.split())
        return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"

    return labels.for_figure(label, cut)


def wrapped(title: str, inches: float) -> list[str]:
    def wrap(width: int, text: str) -> str:
        parts = text.replace(" (", "\n(", 1).splitlines() if len(text) > width else [text]
        return "\n".join(line for part in parts for line in textwrap.wrap(part, width))

    edit = functools.partial(wrap, max(8, int(inches / CHARACTER)))
    parts = (labels.for_figure(part, edit) for part in title.splitlines())
    return [line for part in parts for line in part.splitlines()][:5]


def panel_grid(
    titles: Sequence[str],
    legend: Styles,
    heading: str = "",
    *,
    size: Size | None = None,
    height: float | None = None,
    left: float = 0.8,
    most_columns: int = 3,
) -> tuple[Figure, list[Axes]]:
    """A panel for each title. Placed by arithmetic: a layout engine would double the time."""
    columns = min(2 if len(titles) == 4 else len(titles), most_columns)
    if size is None:
        panel_width = {1: 5.4, 2: 3.6}.get(columns, 2.9)
    else:
        columns = max(1, min(columns, int((size[0] - 0.25) / (left + 1.2))))
        panel_width = (size[0] - 0.25) / columns - left
    rows, width = math.ceil(len(titles) / columns), columns * (left + panel_width) + 0.25
    headings, captions = wrapped(heading, width * 0.8), [wrapped(t, panel_width) for t in titles]
    names = [shortened(label) for label in legend]
    entry = 0.7 + CHARACTER * max(map(labels.width, names), default=0)
    across = max(1, min(len(names), int(width / entry)))
    above_legend = heading_height(headings)
    top = above_legend + 1.15 * LINE * math.ceil(len(names) / across) + 0.05
    margin = 0.15 + LINE * max(map(len, captions)) + 0.55
    height = height or (3.2 if len(titles) == 1 else 2.3)
    if size is not None:
        height = (size[1] - top) / rows - margin
        if min(panel_width, height) < _SMALLEST_PANEL:
            least = left + _SMALLEST_PANEL + 0.25, top + rows * (margin + _SMALLEST_PANEL)
            raise too_small(*map(max, size, least))
    pitch = margin + height
    total = top + rows * pitch

    figure, panels = new_figure(width, total, "\n".join(headings)), []
    if legend:
        handles = [Line2D([], [], **style) for style in legend.values()]
        add_legend(figure, above_legend, handles, names, ncols=across, handlelength=3.2)
    for index, title in enumerate(captions):
        row, column = divmod(index, columns)
        x, y = left + column * (left + panel_width), total - top - (row + 1) * pitch + 0.55
        axes = figure.add_axes((x / width, y / total, panel_width / width, height / total))
        axes.set_title("\n".join(title), y=1.0)
        axes.locator_params(nbins=5 if panel_width > 2 else 3)
        panels.append(axes)
    return figure, panels


def make_logarithmic(axes: Axes, name: str) -> None:
    """The "x" or "y" axis, with plain numbers, which are narrower than powers of ten."""
    axis = axes.xaxis if name == "x" else axes.yaxis
    if axis.get_scale() == "log":
        return
    axes.set(**{f"{name}scale": "log"})
    axes.autoscale(axis="x" if name == "x" else "y")
    low, high = axis.get_view_interval()
    steps = (1,) if high > 100 * low else (1, 2, 5)
    axis.set_major_locator(LogLocator(subs=steps) if high > 5 * low else MaxNLocator(4))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def row_grid(
    rows: Mapping[str, Sequence[str]], row_height: float, size: Size | None, shift: float = 0
) -> tuple[Figure, list[Axes]]:
    """A panel for each title, with a labelled row for each of its methods, the first on top."""
    names = [[shortened(method, 32) for method in methods] for methods in rows.values()]
    longest = max(labels.width(name) for each in names for name in each)
    figure, grid = panel_grid(
        list(rows),
        {},
        size=size,
        height=max(1.0, row_height * max(map(len, names))),
        left=0.45 + CHARACTER * longest,
        most_columns=2 if longest > 12 else 3,
    )
    for axes, each in zip(grid, names, strict=True):
        axes.set_yticks([row + shift for row in range(len(each))], each)
        axes.set_ylim(len(each) - 0.5, -0.5)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
    return figure, grid
