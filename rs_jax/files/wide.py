"""Whether columns of numbers are alternatives: one measure, and no setting or date among them."""

import itertools
import warnings

import numpy as np

from rs_jax.files import headings, measures, patterns
from rs_jax.files.asking import Doubt
from rs_jax.files.columns import Column, listed
from rs_jax.files.kinds import Kinds, holds_states, is_numbered, names_runs

_ROWS = 200  # enough to judge a column by


def _are_dates(three: list[Column], others: list[Column]) -> bool:
    """Whether they hold a year, month and day in some order, and move on in every row."""
    if len(others) < 2 or len(three[0].cells) < 5 or any((c.figures % 1).any() for c in three):
        return False
    is_unlike = any(patterns.decimals(patterns.present(column)) for column in others)
    return any(
        1 <= month.min() <= month.max() <= 12
        and 1 <= day.min() <= day.max() <= 31
        and (np.diff(year * 400 + month * 32 + day) > 0).all()
        and np.diff(year).max() <= 1
        and (1800 <= year[0] <= 2200 or (is_unlike and year[0] < 100 and day.max() > 12))
        for year, month, day in itertools.permutations(column.figures for column in three)
    )


def _is_worked_out(column: Column, others: list[Column]) -> bool:
    rows = np.column_stack([other.figures[:_ROWS] for other in others])
    with warnings.catch_warnings(action="ignore"):  # A row may be empty.
        ways = (np.nansum, np.nanmean, np.nanmedian, np.nanstd, np.nanmin, np.nanmax)
        made = [*(way(rows, axis=1) for way in ways), np.nanstd(rows, axis=1, ddof=1)]
    made += [rows[:, 0] - rows[:, 1], rows[:, 1] - rows[:, 0]]
    rounding = 10.0 ** -patterns.decimals(patterns.present(column))
    return any(np.allclose(column.figures[:_ROWS], x, 1e-6, rounding, True) for x in made)


def without_dates_and_totals(numbers: list[Column]) -> list[Column]:
    for three, others in ((numbers[:3], numbers[3:]), (numbers[-3:], numbers[:-3])):
        if _are_dates(three, others):
            return without_dates_and_totals(others)
    plain = [column for column in numbers if not headings.is_total(column.name)]
    if not 2 <= len(plain) < len(numbers):
        return numbers
    return [column for column in numbers if column in plain or not _is_worked_out(column, plain)]


def _is_setting(name: str, values: np.ndarray, others: list[np.ndarray], chance: float) -> bool:
    """Results may show one or two signs of a setting by accident, but hardly three."""
    levels, sizes = np.unique(values, return_counts=True)

    def is_apart(times: float) -> bool:
        return 2 * sum(patterns.are_apart(values, x, times) for x in others) >= len(others)

    if not np.ptp(values):  # A baseline is constant too, once results are relative to it.
        is_baseline = values[0] in (0, 1) or headings.is_baseline(name)
        is_far = patterns.are_apart(values, np.concatenate(others), 3)
        return is_far and (not is_baseline or headings.is_setting(name))
    is_sweep, places = patterns.is_stepped(values), patterns.decimals(levels)
    is_coarse = all(places < min(patterns.decimals(x), 4) for x in others)
    is_picked = (places or levels[-1] >= 10) and patterns.are_picked(levels)
    has_few = all(len(np.unique(x)) >= 2 * len(levels) for x in others)
    signs = (
        headings.is_setting(name),
        is_sweep or chance < 0.7,
        is_sweep or chance < patterns.UNLIKELY,
        has_few or ((len(values) > 4 or is_coarse) and (np.diff(values) > 0).all()),
        is_picked and not any(patterns.are_round(x) for x in others if patterns.decimals(x)),
        is_coarse,
        is_coarse and not places and is_apart(10),  # as identifiers beside scores are
    )
    # Counts of rare events have few values too, but one of them prevails.
    is_rare = sizes.max() > 0.8 * sizes.sum() or (values == 0).mean() > 0.5
    count = sum(map(bool, signs))
    # A scale of its own is one more sign. It is slow to check, so it comes last.
    return not is_rare and (count >= 3 or (count == 2 and is_apart(1)))


def find_settings(numbers: list[Column], labels: list[Column]) -> list[Column]:
    values = {c: each for c in numbers if len(each := patterns.present(c)[:_ROWS]) > 2}
    chances = {column: patterns.chance_of_plan(column, labels) for column in values}
    free = [c for c, x in values.items() if chances[c] > 0.1 and np.ptp(x)]
    free = [column for column in free[:20] if not patterns.is_stepped(values[column])]
    free = [c for c in free if len(np.unique(values[c])) > len(c.sample) / 2] or free

    def is_setting(column: Column) -> bool:
        others = [values[other] for other in free if other is not column]
        chance = chances[column] * len(values)  # that any of the columns is so regular
        return bool(others) and _is_setting(column.name, values[column], others, chance)

    return list(filter(is_setting, values))


def check(kinds: Kinds, numbers: list[Column]) -> None:
    """Ask unless these columns are plainly alternatives."""
    if not numbers:
        raise Doubt("no column plainly holds results.")
    measures.check_columns(numbers)
    if len([column for column in kinds.flags if not holds_states(column)]) > len(numbers):
        raise Doubt(f"true or false cannot be ranked against the numbers in {listed(numbers)}.")
    if any(headings.is_stage(c.name) for c in kinds.labels) and measures.far_apart(numbers):
        raise Doubt(f"it seems to log several measures of one run: {listed(numbers)}.")
    for text in kinds.texts if len(numbers) == 1 else ():
        if len(text.levels) == len(text.cells) > 1 and not (is_numbered(text) or names_runs(text)):
            raise Doubt(f"each {text} has one result, so there is nothing to compare.")
