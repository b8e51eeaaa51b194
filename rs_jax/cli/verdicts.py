"""A verdict, or the next runs, as a table for people or as JSON or CSV for programs."""

import csv
import io
import json
import math
import shlex
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rs_jax.errors import printable
from rs_jax.verdicts import text
from rs_jax.verdicts.verdict import Verdict
from rs_jax.writing import safe_cell

if TYPE_CHECKING:
    from rs_jax.verdicts.next_runs import NextRuns


def for_stdout(words: object) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return printable(words).encode(encoding, "backslashreplace").decode(encoding)


def print_table(verdict: Verdict, top: int = 10, *, pairing_hint: bool = False) -> None:
    lines = [*text.summary(verdict, top, "; --top 0 shows all."), ""]
    print(*map(for_stdout, lines + text.method_notes(verdict, pairing_hint)), sep="\n")


def save_files(verdict: Verdict, top: int, plot: Path | None, report: Path | None) -> None:
    if plot is not None:
        verdict.plot(plot, top=top)
    if report is not None:
        recipe = shlex.join(["rs-jax", *sys.argv[1:]]), *verdict._recipe[1:]
        replace(verdict, _recipe=recipe).report(report, top=top)


def _finite(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: None if x in (math.inf, -math.inf) else x for key, x in fields.items()}


def as_dict(verdict: Verdict) -> dict[str, Any]:
    """What `--json` prints. JSON has no infinity, so an unbounded figure is null."""
    fields = (
        *("best", "error_probability", "minimize", "paired", "quantity", "level", "best_set"),
        *("tied", "delta", "standard", "bonferroni_bound", "slepian_bound", "notes"),
        *("warnings", "guaranteed", "guaranteed_delta", "dropped", "runs_needed", "chosen"),
        *("baseline", "worth_switching"),
    )
    summary = _finite({field: getattr(verdict, field) for field in fields})
    rows = list(map(_finite, verdict.rows()))
    return {"verdict": "\n".join(verdict._lines()), **summary, "alternatives": rows}


def print_json(verdict: Verdict) -> None:
    print(json.dumps(as_dict(verdict), indent=2, allow_nan=False, default=str))


def _write_csv(rows: Iterable[Iterable[Any]]) -> None:
    """In UTF-8 whatever the locale, as it is a file for other programs."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    cells = ([safe_cell(printable(x)) if isinstance(x, str) else x for x in row] for row in rows)
    csv.writer(sys.stdout, lineterminator="\n").writerows(cells)


def print_csv(verdict: Verdict) -> None:
    """The ranking on standard output, and how it was reached on standard error."""
    rows = verdict.rows()
    _write_csv([rows[0], *((row | {"name": str(row["name"])}).values() for row in rows)])
    lines = [*verdict._lines(), *text.conclusions(verdict), *text.method_notes(verdict)]
    print(*dict.fromkeys(lines), sep="\n", file=sys.stderr)


def _pairing(plan: "NextRuns") -> str:
    line = text.pairing_line(plan.paired, hint=True)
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
            "notes": plan.notes,
        }
        summary["alternatives"] = [dict(zip(fields, row, strict=True)) for row in rows]
        summary["verdict"] = plan.verdict and as_dict(plan.verdict)
        print(json.dumps(summary, indent=2, allow_nan=False))
        return
    lines = [*map(for_stdout, plan.notes), _pairing(plan), for_stdout(plan.reason)]
    lines += [for_stdout(f"Warning: {w}") for w in plan.verdict.warnings] if plan.verdict else []
    print(*lines, sep="\n", file=sys.stderr if style == "csv" else sys.stdout)
    if style == "csv":
        _write_csv([fields, *((str(name), *rest) for name, *rest in rows)])
    elif not plan.enough:
        wanted = sorted((row for row in rows if row[2]), key=lambda row: -row[2])
        print(f"\n{'more runs':>9}  {'so far':>9}  alternative")
        for name, count, more in wanted:
            print(f"{more:>9,}  {count:>9,}  {for_stdout(name)}")
        if len(wanted) < len(rows):
            print(f"No more runs for the other {len(rows) - len(wanted):,}.")
