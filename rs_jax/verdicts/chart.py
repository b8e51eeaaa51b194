"""A verdict as a Matplotlib figure: the gaps to the choice, beside the chances of being best."""

import io
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rs_jax.errors import InputError, printable
from rs_jax.verdicts import text
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.trade_off import draw_trade_off, pairs_to_draw
from rs_jax.verdicts.verdict import Verdict, format_probability, percent

FORMATS = (".png", ".svg", ".pdf")
_MOST_ROWS = 100
# Names are never read as mathematics or TeX, and stay searchable text in an SVG.
_PLAIN_TEXT: Any = {"text.parse_math": False, "text.usetex": False, "svg.fonttype": "none"}


class _Chart(Figure):
    """Its text stays plain when a user saves it, and a notebook shows it without pyplot."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with matplotlib.rc_context(_PLAIN_TEXT), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png")
        return png.getvalue()


def _draw_gaps(axes: Axes, rows: list[text.Row]) -> None:
    low, high = text.gap_axis(rows)
    ends = np.array([[row["gap_low"], row["gap"], row["gap_high"]] for row in rows]).clip(low, high)
    axes.axvline(0, color="grey", linewidth=1)
    axes.hlines(range(len(rows)), ends[:, 0], ends[:, 2])
    for place, gap in enumerate(ends[:, 1]):
        axes.plot(gap, place, {high: ">", low: "<"}.get(gap, "o"), color="C0", clip_on=False)
    axes.set_xlim(low, high)


@matplotlib.rc_context(_PLAIN_TEXT)
def draw(verdict: Verdict, top: int) -> Figure:
    rows = text.leading_rows(verdict, min(top or _MOST_ROWS, _MOST_ROWS))
    is_trade_off = verdict._goal is not None and len(verdict._goal.outputs) > 1
    figure = _trade_offs(verdict) if is_trade_off else _gaps_and_chances(verdict, rows)
    title = printable(" ".join(verdict._lines()))
    figure.suptitle(textwrap.fill(title, 100, max_lines=4), fontsize="medium")
    return figure


def _trade_offs(verdict: Verdict) -> Figure:
    goal = verdict._goal or Goal()
    pairs, figure = pairs_to_draw(goal), _Chart(figsize=(9, 5.5), layout="constrained")
    panels = figure.subplots(1, len(pairs), sharey=True, squeeze=False)[0]
    for axes, pair in zip(panels, pairs, strict=True):
        draw_trade_off(axes, verdict, goal, *pair)
    return figure


def _gaps_and_chances(verdict: Verdict, rows: list[text.Row]) -> Figure:
    places, level = range(len(rows)), percent(verdict.level)
    has_means, has_gaps = verdict.standard is not None or len(rows) == 1, len(rows) > 1
    widths = [2] * (has_means + has_gaps) + [1]
    figure = _Chart(figsize=(9, 1.8 + 0.32 * len(rows)), layout="constrained")
    first, *_ = panels = figure.subplots(1, len(widths), sharey=True, width_ratios=widths)
    if has_means:
        first.hlines(places, [row["low"] for row in rows], [row["high"] for row in rows])
        first.plot([row["mean"] for row in rows], places, "o")
        first.set_xlabel(f"{verdict.quantity} and {level} interval")
    if verdict.standard is not None:
        first.axvline(verdict.standard, color="grey", linestyle="--")
    if has_gaps:
        _draw_gaps(panels[-2], rows)
        meaning = "behind the choice" if verdict._baseline is None else "better than the baseline"
        panels[-2].set_xlabel(f"{meaning} by, and {level} interval")
    first.set_yticks(places, [text.shortened(text.row_label(row)) for row in rows])
    first.set_ylim(len(rows) - 0.5, -0.5)
    shares, chances = [row["probability_best"] for row in rows], panels[-1]
    chances.bar_label(chances.barh(places, shares), map(format_probability, shares), padding=3)
    chances.set(xlim=(0, 1.4), xticks=(0, 0.5, 1), xlabel=text.chance_title(verdict))
    return figure


def check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"Cannot plot to {path}; end the name in {', '.join(FORMATS)}.")
