"""A verdict as a chart: credible intervals beside the probabilities of being best."""

import textwrap
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from rs_jax.cli.verdicts import leading_rows, row_label
from rs_jax.errors import InputError, printable
from rs_jax.verdicts.verdict import Verdict, format_probability

_FORMATS = (".png", ".svg", ".pdf")
_MOST_ROWS = 100
# Names are never read as mathematics or TeX, and stay searchable text in an SVG.
_PLAIN_TEXT: Any = {"text.parse_math": False, "text.usetex": False, "svg.fonttype": "none"}


def _draw(verdict: Verdict, top: int) -> Figure:
    rows = leading_rows(verdict, min(top or _MOST_ROWS, _MOST_ROWS))
    places = range(len(rows))
    figure = Figure(figsize=(9, 1.8 + 0.32 * len(rows)), layout="constrained")
    values, chances = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
    values.hlines(places, [row["low"] for row in rows], [row["high"] for row in rows])
    values.plot([row["mean"] for row in rows], places, "o")
    if verdict.standard is not None:
        values.axvline(verdict.standard, color="grey", linestyle="--")
    labels = [printable(row_label(row)) for row in rows]
    values.set_yticks(places, [text if len(text) <= 40 else text[:37] + "..." for text in labels])
    values.set_ylim(len(rows) - 0.5, -0.5)
    pairing = "paired" if verdict.paired else "independent"
    values.set_xlabel(f"{verdict.quantity} and {100 * verdict.level:g}% interval ({pairing} runs)")
    shares = [row["probability_best"] for row in rows]
    chances.bar_label(chances.barh(places, shares), map(format_probability, shares), padding=3)
    chances.set(xlim=(0, 1.4), xticks=(0, 0.5, 1), xlabel="probability of being best")
    title = printable(" ".join(verdict._lines()))
    figure.suptitle(textwrap.fill(title, 100, max_lines=4), fontsize="medium")
    return figure


def check_path(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot plot to {path}; end the name in {', '.join(_FORMATS)}.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}, as its folder does not exist; check the path.")


def save_plot(verdict: Verdict, path: Path, top: int = 10) -> None:
    check_path(path)
    with matplotlib.rc_context(_PLAIN_TEXT):
        try:
            _draw(verdict, top).savefig(path, dpi=150)
        except OSError as error:
            raise InputError(f"Cannot write {path} ({error.strerror}); check the path.") from None
