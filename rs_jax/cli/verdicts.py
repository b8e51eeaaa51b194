"""A verdict, or the next runs, as a table for people or as JSON or CSV for programs."""

import csv
import json
import math
import sys
from typing import TYPE_CHECKING, Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from rs_jax.errors import printable
from rs_jax.files.columns import listed
from rs_jax.files.csv_cells import safe_cell
from rs_jax.verdicts.verdict import Verdict, format_probability

if TYPE_CHECKING:
    from rs_jax.verdicts.next_runs import NextRuns

_SHARED = "probability_best", "win_rate", "probability_most_wins"  # among identical alternatives


def for_stdout(text: object) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def leading_rows(verdict: Verdict, top: int) -> list[dict[str, Any]]:
    """The first `top` rows, or all for 0. A tie is one row, with its `twins` and total chance."""
    sizes = {id(group[0]): len(group) for group in verdict.tied}
    shown: list[dict[str, Any]] = []
    rows, index = [] if top else verdict.rows(), 0
    while index < len(verdict.names) and len(shown) != (top or -1):
        row = verdict._rows(verdict.ranking[index : index + 1])[0] if top else rows[index]
        size = sizes.get(id(row["name"]), 1) if top else 1
        shown.append(row | {"twins": size - 1} | {k: size * row[k] for k in _SHARED if k in row})
        index += size
    return shown


def row_label(row: dict[str, Any]) -> str:
    return f"{row['name']} (+{row['twins']} tied)" if row["twins"] else str(row["name"])


def _number_format(rows: list[dict[str, Any]]) -> str:
    """Enough decimals for two digits of a typical interval and of the leader's lead."""
    widths = [row["high"] - row["low"] for row in rows if row["high"] > row["low"]]
    if not widths:
        return ".10g"
    finest = float(np.median(widths)) / 10
    if leads := [lead for row in rows if (lead := abs(row["mean"] - rows[0]["mean"]))]:
        finest = min(finest, max(min(leads) / 10, finest / 1000))
    decimals = max(0, -math.floor(math.log10(finest)))
    return f".{decimals}f" if decimals <= 8 and finest < 1e12 else ".4g"


def _table(verdict: Verdict, rows: list[dict[str, Any]]) -> Table:
    style = _number_format(rows)
    columns = {
        "runs": [f"{row['runs']:,}" for row in rows],
        verdict.quantity: [format(row["mean"], style) for row in rows],
        f"{100 * verdict.level:g}% interval": [
            f"{row['low']:{style}} to {row['high']:{style}}" for row in rows
        ],
        "P(best)": [format_probability(row["probability_best"]) for row in rows],
        "exp. loss": [f"{row['expected_loss']:.3g}" for row in rows],
    }
    for key, title, amount in (
        ("probability_within", "P(within {:g})", verdict.delta),
        ("probability_beats_standard", "P(beats {:g})", verdict.standard),
    ):
        if amount is not None:
            columns[title.format(amount)] = [format_probability(row[key]) for row in rows]
    if verdict.win_rate is not None:
        for key, title in (("win_rate", "wins"), ("probability_most_wins", "P(wins most)")):
            columns[title] = [format_probability(row[key]) for row in rows]
    if verdict.failure_counts is not None and verdict.failure_counts.any():
        columns["failed"] = [f"{row['failures']:,}" for row in rows]
    if verdict.p_values is not None:
        columns["p-value"] = ["" if r["p_value"] is None else f"{r['p_value']:.2g}" for r in rows]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("alternative", overflow="fold", max_width=40)
    for title in columns:
        table.add_column(title, justify="right", no_wrap=True)
    for row, *cells in zip(rows, *columns.values(), strict=True):
        table.add_row(Text(for_stdout(row_label(row))), *cells)
    return table


def pairing_line(paired: bool, *, hint: bool) -> str:
    if paired:
        pairing, flag = "Rows are treated as paired (common random numbers)", "--independent"
    else:
        pairing, flag = "Runs are treated as independent, not paired", "--paired"
    return f"{pairing}; {flag} changes that." if hint else f"{pairing}."


def _context(verdict: Verdict, pairing_hint: bool = False) -> list[str]:
    has_rows = verdict.failure_counts is None  # it is about a table, and not a live selection
    lines = [pairing_line(verdict.paired, hint=pairing_hint)] * has_rows + [*verdict.notes]
    if verdict.tied:
        groups = [" = ".join(map(str, g[:3])) + " = ..." * (len(g) > 3) for g in verdict.tied]
        lines.append(f"Identical, so tied and sharing their probability: {listed(groups, 1)}")
    return lines


def _conclusions(verdict: Verdict) -> list[str]:
    lines = []
    if len(verdict.best_set) > 1:
        lines.append(
            f"With probability {100 * verdict.level:g}% or more, the best is one of "
            f"{len(verdict.best_set):,}: {listed(verdict.best_set, 4)}."
        )
    if verdict.bonferroni_bound is not None:
        slepian = verdict.slepian_bound
        lines.append(
            f"Lower bounds on the leader's P(best): Bonferroni {verdict.bonferroni_bound:.4f}, "
            f"Slepian {'does not apply' if slepian is None else format(slepian, '.4f')}."
        )
    return [*lines, *verdict._lines()]


def print_table(verdict: Verdict, top: int = 10, *, pairing_hint: bool = False) -> None:
    rows = leading_rows(verdict, top)
    table, console = _table(verdict, rows), Console(highlight=False)
    # Overflow a narrow terminal rather than cut digits off.
    roomy = console.options.update_width(1000)
    console.width = max(console.width, console.measure(table, options=roomy).maximum)
    print(*map(for_stdout, _context(verdict, pairing_hint)), "", sep="\n")
    console.print(table)
    if hidden := len(verdict.names) - sum(1 + row["twins"] for row in rows):
        print(f"... and {hidden:,} more; --top 0 shows all.")
    print("exp. loss: how far a choice is expected to fall short of the true best.")
    print("", *map(for_stdout, _conclusions(verdict)), sep="\n")


def as_dict(verdict: Verdict) -> dict[str, Any]:
    """What `--json` prints. JSON has no infinity, so an unbounded loss or delta is null."""
    fields = (
        *("best", "error_probability", "minimize", "paired", "quantity", "level", "best_set"),
        *("tied", "delta", "standard", "bonferroni_bound", "slepian_bound", "notes"),
        *("warnings", "guaranteed", "guaranteed_delta", "dropped"),
    )
    rows = verdict.rows()
    for row in rows:
        if math.isinf(row["expected_loss"]):
            row["expected_loss"] = None
    summary = {field: getattr(verdict, field) for field in fields}
    if verdict.guaranteed_delta == math.inf:
        summary["guaranteed_delta"] = None
    return {"verdict": str(verdict), **summary, "alternatives": rows}


def print_json(verdict: Verdict) -> None:
    print(json.dumps(as_dict(verdict), indent=2, allow_nan=False, default=str))


def print_csv(verdict: Verdict) -> None:
    """The ranking on standard output, and how it was reached on standard error."""
    rows = verdict.rows()
    writer = csv.DictWriter(sys.stdout, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | {"name": safe_cell(for_stdout(row["name"]))} for row in rows)
    lines = [*_context(verdict), *_conclusions(verdict)]
    print(*map(printable, lines), sep="\n", file=sys.stderr)


def _pairing(plan: "NextRuns") -> str:
    line = pairing_line(plan.paired, hint=True)
    if not plan.paired or plan.enough or plan.verdict is None:
        return line
    return (
        f"{line}\nTake {plan.more.max():,} new seeds. An alternative that needs m more runs is run "
        "on the first m of them.\nKeep a seed's runs in one row, or under that seed in a long "
        "table. Leave out the runs not made, and pass --paired from then on."
    )


def print_next_runs(table: Any, plan: "NextRuns", style: str) -> None:
    rows = list(zip(table.names, plan.counts.tolist(), plan.more.tolist(), strict=True))
    fields = ("name", "runs", "more_runs")
    if style == "json":
        summary = {
            "enough": plan.enough,
            "reason": plan.reason,
            "paired": plan.paired,
            "notes": table.notes,
        }
        summary["alternatives"] = [dict(zip(fields, row, strict=True)) for row in rows]
        summary["verdict"] = plan.verdict and as_dict(plan.verdict)
        print(json.dumps(summary, indent=2, allow_nan=False))
        return
    lines = [*map(for_stdout, table.notes), _pairing(plan), for_stdout(plan.reason)]
    lines += [for_stdout(f"Warning: {w}") for w in plan.verdict.warnings] if plan.verdict else []
    print(*lines, sep="\n", file=sys.stderr if style == "csv" else sys.stdout)
    if style == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerows([fields, *((safe_cell(for_stdout(name)), *rest) for name, *rest in rows)])
    elif not plan.enough:
        wanted = sorted((row for row in rows if row[2]), key=lambda row: -row[2])
        print(f"\n{'more runs':>9}  {'so far':>9}  alternative")
        for name, count, more in wanted:
            print(f"{more:>9,}  {count:>9,}  {for_stdout(name)}")
        if len(wanted) < len(rows):
            print(f"No more runs for the other {len(rows) - len(wanted):,}.")
