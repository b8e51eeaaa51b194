"""The one question that the reader asks when a table could be meant in several ways."""

import numpy as np

from rs_jax.errors import InputError, printable
from rs_jax.files import headings
from rs_jax.files.columns import Body, Column, listed
from rs_jax.files.kinds import has_fractions
from rs_jax.files.options import flag

ONE_FILE_EACH = "give a folder, a pattern or a list of paths, with one such file for each"
_FLAGS = f"""The flags that choose among them:
  --name-column, --value-column, --pair-by: a row's alternative, its value, and what matches runs
  --columns: the alternatives, if each has a column
  --by-row: each row is an alternative, and each column a run
  --where COLUMN=VALUE, --ignore COLUMN: keep some rows, leave a column out
If the file holds one alternative's runs, {ONE_FILE_EACH}."""
_MOST_SHOWN = 30


class Doubt(InputError):
    """A choice that only the table's owner can make. It states facts, and guesses no answer."""

    def about(self, body: Body) -> InputError:
        shown = body.columns[:_MOST_SHOWN]
        width = max(len(column.name[:40]) for column in shown)
        lines = [f"  {c.name[:40]:{width}}  {_few_values(c)}".rstrip() for c in shown]
        if more := len(body.columns) - len(shown):
            lines.append(f"  and {more:,} more")
        return InputError("\n".join([f"{self} Its columns:", *map(printable, lines), _FLAGS]))


def _few_values(column: Column) -> str:
    cells = list(dict.fromkeys(column.sample))
    return ", ".join(cell[:24] for cell in cells[:3]) + ", ..." * (len(cells) > 3)


def _identifies_or_counts(column: Column) -> bool:
    steps = np.diff(column.figures)
    only_rises = len(steps) > 4 and (steps > 0).all() and not (steps % 1).any()
    is_bare_number = not column.named and not has_fractions(column)
    return headings.is_count(column.name) or only_rises or is_bare_number or not steps.any()


def which_value(candidates: list[Column]) -> str:
    offered = [column for column in candidates if not _identifies_or_counts(column)]
    return "choose the value with --value-column" + f" ({listed(offered, 12)})" * bool(offered)


def which_measure(column: Column) -> InputError:
    """Any of these flags gives a right table, so they can be spelled out."""
    flags = [flag("where", f"{column}={level}") for level in column.levels if level]
    return InputError(
        f"column {column.name!r} stacks different measures, which cannot be pooled or ranked "
        f"against each other; keep one with any of {listed(flags)}."
    )


def second_factor(names: list[Column], factors: list[Column]) -> Doubt:
    return Doubt(
        f"the runs of each {listed(names)} also differ in {listed(factors)}. A setting goes in "
        "--name-column, and a case that every alternative meets in --pair-by. Of the stages of a "
        "run, keep the last with --where."
    )
