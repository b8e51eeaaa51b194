"""A verdict in words and figures: what `print` shows, and what the page and the chart share."""

import importlib
import math
from typing import Any

import numpy as np
from rich.cells import cell_len

from rs_jax.errors import printable
from rs_jax.files.columns import listed
from rs_jax.verdicts.verdict import Verdict, format_probability, percent

Row = dict[str, Any]
_SHARED = "probability_best", "win_rate", "probability_most_wins"  # among identical alternatives
_WIDEST_NAME = 36  # a longer one gets a line of its own
_MOST_CHOSEN = 30
_OUT_OF_REACH = 100  # times the runs so far


def _goal_text() -> Any:
    """Imported late, as most verdicts are about the one best mean."""
    return importlib.import_module("rs_jax.verdicts.goal_text")


def leading_rows(verdict: Verdict, top: int) -> list[Row]:
    """The first `top` rows, or all for 0. A tie is one row, with its `twins` and total chance.

    An answer of many is shown whole if that is within reason, with its nearest rivals.
    """
    if top and 1 < len(verdict.chosen) <= _MOST_CHOSEN:
        top = max(top, len(verdict.chosen) + 2)
    sizes = {id(group[0]): len(group) for group in verdict.tied}
    shown: list[Row] = []
    rows, index = [] if top else verdict.rows(), 0
    while index < len(verdict.names) and len(shown) != (top or -1):
        row = verdict._rows(verdict.ranking[index : index + 1])[0] if top else rows[index]
        size = sizes.get(id(row["name"]), 1) if top else 1
        shown.append(row | {"twins": size - 1} | {k: size * row[k] for k in _SHARED if k in row})
        index += size
    if (baseline := verdict._baseline) is None:
        return shown
    if baseline not in verdict.ranking[:index]:
        shown.append(verdict._rows(np.array([baseline]))[0] | {"twins": 0})
    # Beside a baseline, people read gains more easily than gaps.
    ends = {"gap": "gap", "gap_low": "gap_high", "gap_high": "gap_low"}
    return [row | {key: 0.0 - row[other] for key, other in ends.items()} for row in shown]


def gap_title(verdict: Verdict) -> str:
    return "behind by" if verdict._baseline is None else "better by"


def left_out(verdict: Verdict, rows: list[Row]) -> int:
    return len(verdict.names) - sum(1 + row["twins"] for row in rows)


def row_label(row: Row) -> str:
    return printable(f"{row['name']} (+{row['twins']} tied)" if row["twins"] else row["name"])


def shortened(label: str) -> str:
    """For a chart. Long names often differ only at their ends."""
    return label if len(label) <= 40 else f"{label[:19]}…{label[-20:]}"


def _number_format(rows: list[Row]) -> str:
    """Enough decimals for two digits of a typical interval, and of the leader's lead."""
    widths = [row["gap_high"] - row["gap_low"] for row in rows]
    if not (widths := [width for width in widths if 0 < width < math.inf]):
        widths = [row["high"] - row["low"] for row in rows if row["high"] > row["low"]]
    if not widths:
        return ".10g"
    finest = sorted(widths)[(len(widths) - 1) // 2] / 10
    if leads := [abs(row["gap"]) for row in rows if row["gap"]]:
        finest = min(finest, max(min(leads) / 10, finest / 100))
    decimals = max(0, -math.floor(math.log10(max(finest, 1e-300))))
    return f"z,.{decimals}f" if decimals <= 8 and finest < 1e12 else ".4g"


def columns(verdict: Verdict, rows: list[Row]) -> dict[str, list[str]]:
    """Each column of figures by its title."""
    goal, has_baseline = verdict._goal, verdict._baseline is not None
    style, level = _number_format(rows), percent(verdict.level)

    def number(value: float) -> str:
        return format(value, style if abs(value) < 1e15 else ".4g")

    def span(low: float, high: float) -> str:
        if math.isinf(low):
            return "unknown" if math.isinf(high) else f"up to {number(high)}"
        return f"{number(low)} to {number(high)}" if low < high else ""

    gaps = {
        gap_title(verdict): [number(row["gap"]) for row in rows],
        f"its {level} interval": [span(row["gap_low"], row["gap_high"]) for row in rows],
    }
    if has_baseline:
        gaps["P(beats it)"] = [format_probability(x["probability_beats_baseline"]) for x in rows]
        for place, row in enumerate(rows):
            if row["name"] is verdict.baseline:
                gaps["better by"][place], gaps["P(beats it)"][place] = "baseline", ""
    else:
        gaps["behind by"][0] = ""
    if goal is not None:
        return _goal_text().columns(verdict, goal, rows) | (gaps if has_baseline else {})
    found = {
        "runs": [f"{row['runs']:,}" for row in rows],
        verdict.quantity: [number(row["mean"]) for row in rows],
    }
    if verdict.standard is not None or len(rows) == 1:
        found[f"{level} interval"] = [span(row["low"], row["high"]) for row in rows]
    if len(rows) > 1:
        found |= gaps
    for key, title in (
        ("probability_best", "P(best)"),
        ("probability_within", f"P(within {verdict.delta or 0:g})"),
        ("probability_beats_standard", f"P(beats {verdict.standard or 0:g})"),
        ("win_rate", "wins"),
        ("probability_most_wins", "P(wins most)"),
    ):
        if key in rows[0]:
            found[title] = [format_probability(row[key]) for row in rows]
    if verdict.failure_counts is not None and verdict.failure_counts.any():
        found["failed"] = [f"{row['failures']:,}" for row in rows]
    if verdict.p_values is not None:
        found["p-value"] = ["" if r["p_value"] is None else f"{r['p_value']:.2g}" for r in rows]
    return found


def _table(verdict: Verdict, rows: list[Row]) -> list[str]:
    names = ["alternative", *map(row_label, rows)]
    width = max(size for size in map(cell_len, names) if size <= _WIDEST_NAME)
    figures = [[printable(title), *cells] for title, cells in columns(verdict, rows).items()]
    widths, lines = [max(map(len, column)) for column in figures], []
    for name, *cells in zip(names, *figures, strict=True):
        if cell_len(name) > width:
            lines.append(name)
            name = ""
        padded = (cell.rjust(size) for cell, size in zip(cells, widths, strict=True))
        lines.append("  ".join([name + " " * (width - cell_len(name)), *padded]).rstrip())
    return lines


def next_step(verdict: Verdict) -> str:
    """Whether the runs are enough, and if not, what would settle the choice."""
    first, within = verdict.ranking[0], verdict.probability_within
    twins = next((len(group) for group in verdict.tied if group[0] is verdict.best), 1)
    if twins == len(verdict.names) or verdict.guaranteed is not None:
        return ""
    chance = 1 - verdict.error_probability if within is None else within[first]
    wanted, needed = percent(verdict._wanted), verdict.runs_needed
    if chance >= verdict._wanted - 1e-12:
        return verdict._enough()
    rivals = verdict.ranking[twins:]
    rival = verdict.names[rivals[verdict.probability_best[rivals].argmax()]]
    if needed is None:
        return f"That is short of {wanted}. The closest rival is {rival}."
    if needed <= _OUT_OF_REACH * verdict.sample_counts.sum():
        rounded = round(int(needed), min(0, 1 - math.floor(math.log10(needed))))
        return (
            f"About {rounded:,} more run{'s' * (rounded > 1)} of the contenders would reach "
            f"{wanted}, if the gaps hold."
        )
    return (
        f"{verdict.best} and {rival} are too close for more such runs to reach {wanted} soon. If a "
        f"small shortfall does not matter, give {'a larger' if verdict.delta else 'it as'} delta."
    )


def chance_title(verdict: Verdict) -> str:
    return "P(best)" if verdict._goal is None else _goal_text().chance_title(verdict._goal)


def conclusions(verdict: Verdict) -> list[str]:
    if verdict._goal is not None:
        lines = [*_goal_text().conclusions(verdict, verdict._goal), verdict._on_switching()]
        return [printable(line) for line in lines if line]
    lines = []
    if len(verdict.best_set) > 1:
        lines.append(
            f"With probability {percent(verdict.level)} or more, the best is one of "
            f"{len(verdict.best_set):,}: {listed(verdict.best_set, 4)}."
        )
    if verdict.bonferroni_bound is not None:
        slepian = verdict.slepian_bound
        lines.append(
            f"Lower bounds on the leader's P(best): Bonferroni {verdict.bonferroni_bound:.4f}, "
            f"Slepian {'does not apply' if slepian is None else format(slepian, '.4f')}."
        )
    lines += [verdict._guarantee, next_step(verdict), verdict._on_switching()]
    return [printable(line) for line in lines if line]


def pairing_line(paired: bool, *, hint: bool) -> str:
    if paired:
        pairing, flag = "Rows are treated as paired (common random numbers)", "--independent"
    else:
        pairing, flag = "Runs are treated as independent, not paired", "--paired"
    return f"{pairing}; {flag} changes that." if hint else f"{pairing}."


def method_notes(verdict: Verdict, pairing_hint: bool = False) -> list[str]:
    has_rows = verdict.failure_counts is None  # it is about a table, and not a live selection
    lines = [pairing_line(verdict.paired, hint=pairing_hint)] * has_rows + [*verdict.notes]
    if verdict.tied:
        groups = [" = ".join(map(str, g[:3])) + " = ..." * (len(g) > 3) for g in verdict.tied]
        lines.append(f"Equal on every run, so tied and sharing a probability: {listed(groups, 1)}")
    return list(map(printable, lines))


def summary(verdict: Verdict, top: int, more_hint: str = "") -> list[str]:
    """The choice, its closest rivals, what to do next, and the warnings."""
    rows = leading_rows(verdict, top)
    lines = [printable(verdict._headline()), "", *_table(verdict, rows)]
    if hidden := left_out(verdict, rows):
        lines.append(f"... and {hidden:,} more{more_hint}")
    last = [*conclusions(verdict), *(printable(f"Warning: {w}") for w in verdict.warnings)]
    return [*lines, *[""] * bool(last), *last]


def gap_axis(rows: list[Row]) -> tuple[float, float]:
    """A range for the gaps and zero. One far or wide rival must not squeeze the closest flat."""
    ends = np.array([[row["gap_low"], row["gap"], row["gap_high"]] for row in rows])
    ends = np.where(np.isfinite(ends), ends, ends[:, [1]])
    sizes = np.abs(ends).max(axis=1)
    near = ends[sizes <= 20 * np.median(sizes[sizes > 0][:3].tolist() or [0])]
    low, high = near.min(), near.max()
    room = (high - low) / 20 or 1.0
    return float(low - room), float(high + room)
