"""Tables with a row for each alternative and a column for each run."""

import re

import numpy as np

from rs_jax.files import headings, measures, patterns
from rs_jax.files.asking import Doubt
from rs_jax.files.columns import SECTION, Column, listed
from rs_jax.files.kinds import Kinds, has_fractions, is_counter, is_numbered, names_runs


def _series(kinds: Kinds, order: list[Column]) -> tuple[list[Column], list[Column]]:
    """The longest set of columns whose headings differ only in a number, and the other numbers."""
    pool = {*kinds.numbers, *kinds.flags, *(c for c in kinds.labels if c.name[-1].isdigit())}
    found: dict[str, list[Column]] = {}
    for column in filter(pool.__contains__, order):
        found.setdefault(headings.stem(column.name), []).append(column)
    series = max(found.values(), key=len, default=[])
    series = series if len({column.name for column in series}) > 1 else []
    return series, [c for c in kinds.without(series).numbers if not _is_summary(c)]


def _is_summary(column: Column) -> bool:
    return headings.starts_as_summary(column.name) or headings.is_spread(column.name)


def run_columns(kinds: Kinds, order: list[Column], names: list[Column]) -> list[Column]:
    """The columns of runs in a table that is known to go by row."""
    runs, others = _series(kinds.without(names), order)
    twins = [c for c in others if re.search(r"\d", c.name) and headings.measures(c.name)]
    if len(runs) <= len(others) and not (runs and headings.is_numbered_run(runs[0].name)):
        runs, twins = sorted(runs + others, key=order.index), []
    if twins or not runs:
        raise Doubt("it is not plain which columns hold runs; list them with --columns.")
    measures.check_columns(runs)
    return runs


def row_names(kinds: Kinds, runs: list[Column]) -> list[Column]:
    """The columns that name the rows, or none."""
    rest = kinds.without(runs)
    numbers = [column for column in rest.numbers if not _is_summary(column)]
    if named := [c for c in rest.texts if c.name == SECTION or headings.is_alternative(c.name)]:
        return named
    inputs = [column for column in rest.texts if not names_runs(column)] or rest.texts
    for choice in (*([text] for text in inputs), inputs + numbers, rest.labels[:1]):
        if choice and patterns.is_unique(patterns.groups(choice)):
            return choice
    return inputs + numbers


def goes_by_row(kinds: Kinds, order: list[Column]) -> bool:
    """Whether the columns are runs. A table that may go either way is a doubt."""
    for text in kinds.texts:
        if text.name == SECTION and not text.named:
            raise Doubt(f"its rows come in sections ({listed(text.levels)}); see --by-row.")
    (series, others), rows = _series(kinds, order), len(order[0].cells)

    def looks_set(column: Column) -> bool:
        is_coarse = not has_fractions(column) and any(map(has_fractions, series))
        return is_coarse or patterns.are_round(np.unique(patterns.present(column)))

    are_runs = bool(series) and all(headings.is_numbered_run(column.name) for column in series)
    if are_runs and (kinds.texts or (others and all(map(looks_set, others)))):
        if patterns.is_unique(patterns.groups(row_names(kinds, series))):
            return True
        raise Doubt(f"{listed(series, 3)} seem to be runs, but an alternative has several rows.")
    texts = [c for c in kinds.texts if not names_runs(c) and len(c.sample) > min(rows, 200) / 2]
    sure = [column for column in texts if headings.is_sure_alternative(column.name)]
    texts = [column for column in sure + texts if not patterns.is_factor(column)]
    runs = series if len(series) > len(others) else kinds.numbers
    if not texts or rows < 2 or len(runs) < 2 or headings.is_one_alternative(runs[-1].name):
        return False
    name, is_sure = texts[0], texts[0] in sure
    if patterns.repeats(name) if is_sure else is_numbered(name):
        return False  # It is long, or its rows are numbered too.
    counts = (re.findall(r"\d+", column.name)[-1] for column in runs)
    is_counted = runs is series and is_counter(sorted(counts, key=lambda n: (len(n), n)))
    is_broad = len(runs) >= max(2 * rows, 8)
    is_plain = is_sure or (is_broad and not runs[0].name.isdecimal())
    if is_counted and is_plain and not patterns.repeats(name):
        return True
    if is_sure or is_broad or (is_counted and (len(runs) > max(rows, 3) or "q1" in map(str, runs))):
        raise Doubt(f"each row may be one alternative, named by {name}, or else each column.")
    return False
