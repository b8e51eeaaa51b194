"""What `rs-jax select` prints before and after its runs."""

import json
import shlex
import sys
from dataclasses import replace
from pathlib import Path

from rs_jax.cli import verdicts
from rs_jax.cli.verdicts import for_stdout
from rs_jax.errors import printable
from rs_jax.programs.program import Program
from rs_jax.runs import journal
from rs_jax.selecting.selector import Selector
from rs_jax.verdicts.verdict import Verdict


def print_notes(notes: list[str]) -> None:
    for note in dict.fromkeys(notes):
        print(f"note: {printable(note)}", file=sys.stderr)


def print_plan(program: Program, selector: Selector, checkpoint: Path | None, top: int) -> None:
    """Each alternative's first command."""
    settings, first, names = selector._recorder.settings, selector.ask(), [*program.alternatives]
    if checkpoint is not None and (stored := journal.read_if_begun(checkpoint)) is not None:
        if results := stored.result_count():
            replace(settings, pilot=None).require_same(stored)
        print(f"It would resume from the {results:,} results in {for_stdout(checkpoint)}.")
    result = "the last line printed" if program.metric is None else f"the field {program.metric}"
    print(
        f"{len(names):,} alternatives and at most {settings.budget:,} runs, by {settings.method}, "
        f"to find the {'lowest' if settings.minimize else 'highest'} mean of "
        f"{'the wall time' if program.is_timed else for_stdout(result)}. Nothing was run.\n"
    )
    for name in names[: top or None]:
        print(for_stdout(shlex.join(program.arguments(name, first.seed, first.instance))))
    if top and len(names) > top:
        print(f"... and {len(names) - top:,} more; --top 0 shows all.")


def print_verdict(program: Program, verdict: Verdict, style: str, top: int) -> None:
    if style == "json":
        summary = verdicts.as_dict(verdict) | {"parameters": program.alternatives[verdict.best]}
        print(json.dumps(summary, indent=2, allow_nan=False))
    elif style == "csv":
        verdicts.print_csv(verdict)
    else:
        if program.is_timed:
            print("Results are wall times in seconds.")
        verdicts.print_table(verdict, top)
