"""A verdict as HTML, for a notebook or as a page to forward. All text is escaped here.

The page has no script and loads nothing, and its picture is an SVG whose labels stay text.
"""

import base64
import datetime
import io
import math
from collections.abc import Iterable
from html import escape

from rs_jax import __version__
from rs_jax.errors import printable
from rs_jax.verdicts import goal_text, text
from rs_jax.verdicts.verdict import Verdict, format_probability, percent

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 52rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #ddd; }
.choice { font-size: 1.15rem; border-left: 4px solid #0072b2; background: #eef6fb;
  padding: .7rem 1rem; }
figure { margin: 1rem 0; break-inside: avoid; }
figcaption, footer { font-size: .85rem; color: #555; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .6rem; }
thead th { font-weight: 400; color: #555; border-block: 1px solid #999; }
tbody tr:nth-child(even) { background: #f5f5f5; }
pre { background: #f5f5f5; padding: 1rem; white-space: pre-wrap; font-size: .85rem; }
"""
_NAME, _FIGURE = "text-align:left;min-width:8em", "text-align:right;white-space:nowrap"
_ROW_HEIGHT, _MOST_DRAWN, _BLUE = 40, 12, "#0072b2"
_ALWAYS = (
    "The verdict is about the runs as they were made. It cannot foresee a rare result far beyond "
    "those seen, unless the range of possible results was declared."
)


def _safe(words: object) -> str:
    return escape(printable(words))


def _paragraphs(lines: Iterable[str]) -> str:
    return "".join(f"<p>{_safe(line)}</p>" for line in lines)


def _items(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{_safe(line)}</li>' for line in lines)}</ul>"


def _table(verdict: Verdict, rows: list[text.Row]) -> str:
    def line(tag: str, name: str, cells: Iterable[str]) -> str:
        figures = "".join(f'<{tag} style="{_FIGURE}">{_safe(cell)}</{tag}>' for cell in cells)
        return f'<tr><{tag} style="{_NAME}">{_safe(name)}</{tag}>{figures}</tr>'

    columns, hidden = text.columns(verdict, rows), text.left_out(verdict, rows)
    body = zip(map(text.row_label, rows), *columns.values(), strict=True)
    return (
        f'<div style="overflow-x:auto"><table><thead>{line("th", "alternative", columns)}</thead>'
        f"<tbody>{''.join(line('td', name, cells) for name, *cells in body)}</tbody></table></div>"
        + _paragraphs([f"... and {hidden:,} more."] * bool(hidden))
    )


def _ticks(low: float, high: float) -> list[float]:
    power = 10.0 ** max(math.floor(math.log10(high - low) - 0.8), -300)
    step = next(
        (power * times for times in (1, 2, 5) if high - low <= 6 * power * times), 10 * power
    )
    return [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _chart(verdict: Verdict) -> str:
    """A goal's chart, as an image that the page holds."""
    figure = verdict.plot()
    figure.suptitle("")  # the page says it already
    figure.savefig(picture := io.BytesIO(), format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<figure><img width="100%" alt="A chart of the alternatives" src="{source}"></figure>'


def _picture(verdict: Verdict, rows: list[text.Row]) -> str:
    """Places across are percentages, so that it fits any width and its text keeps its size."""
    if verdict._goal is not None:
        return _chart(verdict)
    if len(rows := rows[:_MOST_DRAWN]) < 2:
        return ""
    (low, high), bottom, parts = text.gap_axis(rows), _ROW_HEIGHT * len(rows), []

    def across(value: float) -> str:
        return f"{4 + 92 * (min(max(value, low), high) - low) / (high - low):.2f}%"

    for tick in _ticks(low, high):
        x, opacity = across(tick), 0.12 if tick else 0.6
        parts.append(
            f'<line x1="{x}" x2="{x}" y2="{bottom}" stroke="currentColor" opacity="{opacity}"/>'
            f'<text x="{x}" y="{bottom + 16}" text-anchor="middle">{tick:g}</text>'
        )
    for place, row in enumerate(rows):
        y, chance = _ROW_HEIGHT * place + 26, format_probability(row["probability_best"])
        beyond = f", {text.gap_title(verdict)} {row['gap']:.3g} and off the scale"
        beyond *= not low <= row["gap"] <= high
        parts.append(
            f'<text y="{y - 11}"><tspan font-weight="600">{_safe(chance)}</tspan> '
            f"{_safe(text.row_label(row))}{beyond}</text>"
            f'<line x1="{across(row["gap_low"])}" x2="{across(row["gap_high"])}" y1="{y}" y2="{y}" '
            f'stroke="{_BLUE}" stroke-width="3"/>'
            f'<circle cx="{across(row["gap"])}" cy="{y}" r="5" fill="{_BLUE}"/>'
        )
    caption = (
        f"Each one's chance of being best, and how far its {verdict.quantity} is behind the "
        f"choice's, with a {percent(verdict.level)} interval. A rival whose line reaches left "
        "of zero may be the better one."
    )
    if verdict._baseline is not None:
        caption = (
            f"Each one's chance of being best, and how much better its {verdict.quantity} is than "
            f"that of {verdict.baseline}, with a {percent(verdict.level)} interval."
        )
    return (
        f'<figure><svg width="100%" height="{bottom + 24}" font-size="13" fill="currentColor" '
        f'role="img" aria-label="The gaps to the choice">{"".join(parts)}</svg>'
        f"<figcaption>{_safe(caption)}</figcaption></figure>"
    )


def for_notebook(verdict: Verdict, top: int) -> str:
    """The classes keep MathJax from reading a name with dollar signs as a formula."""
    rows, warnings = text.leading_rows(verdict, top), (f"Warning: {w}" for w in verdict.warnings)
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="max-width:52rem">'
        f"<p><strong>{_safe(verdict._headline())}</strong></p>{_table(verdict, rows)}"
        f"{_picture(verdict, rows)}{_paragraphs([*text.conclusions(verdict), *warnings])}"
        f"<details><summary>Method</summary>{_items(text.method_notes(verdict))}</details></div>"
    )


def whole_page(verdict: Verdict, title: str | None, top: int) -> str:
    rows, size = text.leading_rows(verdict, top), len(verdict.names)
    question = (
        f"Which of {size:,} alternative{'s' * (size > 1)} has the "
        f"{'lowest' if verdict.minimize else 'highest'} {verdict.quantity}?"
    )
    goal = verdict._goal
    question = question if goal is None else goal_text.question(goal, size)
    tolerance = f"{verdict.delta or 0:g}" if goal is None else goal_text.tolerance(goal)
    setting = [
        *[question] * bool(title),
        f"The answer rests on {verdict.sample_counts.sum():,} runs, whose results vary by chance.",
        *[f"A shortfall of up to {tolerance} does not matter."] * bool(verdict.delta),
    ]
    meaning = (
        "The expected loss is how far the choice falls short of the true best on average, in the "
        "units of the results."
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{_safe(title or question)}</title><style>{_STYLE}</style></head><body>\n"
        f"<h1>{_safe(title or question)}</h1>{_paragraphs([' '.join(setting)])}\n"
        f'<p class="choice">{_safe(verdict._headline())}</p>'
        f"{_paragraphs([*text.conclusions(verdict), *[meaning] * (size > 1 and goal is None)])}\n"
        f"<h2>The choice and its closest rivals</h2>{_picture(verdict, rows)}\n"
        f"{_table(verdict, rows)}\n"
        f"<h2>Caveats</h2>{_items([*verdict.warnings, _ALWAYS])}\n"
        f"<h2>Method</h2>{_items(text.method_notes(verdict))}\n"
        f"<h2>How to repeat it</h2><pre>{'<br>'.join(map(_safe, verdict._recipe))}</pre>\n"
        f"<footer>Made by rs-jax {__version__} on {datetime.date.today()}.</footer></body></html>\n"
    )
