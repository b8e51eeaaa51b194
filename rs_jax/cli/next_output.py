"""The next runs as a table for people, or as JSON or CSV for programs."""

import csv
import json
import sys

from rs_jax.cli.verdicts import as_dict, for_stdout, pairing_line
from rs_jax.files.csv_cells import safe_cell
from rs_jax.files.tables import Table
from rs_jax.verdicts.next_runs import NextRuns


def _pairing(plan: NextRuns) -> str:
    line = pairing_line(plan.paired, hint=True)
    if not plan.paired or plan.enough or plan.verdict is None:
        return line
    return (
        f"{line}\nTake {plan.more.max():,} new seeds. An alternative that needs m more runs is run "
        "on the first m of them.\nKeep a seed's runs in one row, or under that seed in a long "
        "table. Leave out the runs not made, and pass --paired from then on."
    )


def print_plan(table: Table, plan: NextRuns, style: str) -> None:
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
