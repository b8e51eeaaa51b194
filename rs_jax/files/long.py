"""The parts of a plain long table: the names, the key that matches runs, and no second factor."""

import numpy as np

from rs_jax.files import headings, measures, patterns, wide
from rs_jax.files.asking import Doubt
from rs_jax.files.columns import Column, listed
from rs_jax.files.kinds import Kinds, has_fractions, holds_states, is_numbered, names_runs
from rs_jax.files.numbers import is_number
from rs_jax.files.patterns import UNLIKELY, count, groups, is_factor, repeats

_REGULAR = 0.18  # Two settings with three runs each pass, and five results in two blocks do not.


def _is_input(column: Column) -> bool:
    return headings.is_parameter(column.name)


def _the_one(found: list[Column]) -> list[Column]:
    """One of several columns, if the others are its synonyms or number the cases under it."""
    if len(found) == 2 and not any(headings.is_alternative(column.name) for column in found):
        few, many = sorted(found, key=lambda column: len(column.levels))
        are_cases = is_numbered(many) and not headings.is_one_alternative(many.sample[0])
        are_cases &= len(many.levels) >= max(5, 2 * len(few.levels)) and not is_numbered(few)
        if are_cases and patterns.coverage(many, few.codes) == 1:
            return [few]
    if found and count(groups(found)) > min(len(column.levels) for column in found):
        raise Doubt(f"any of {listed(found)} may name the alternatives, alone or together.")
    return found[:1]


def find_names(kinds: Kinds, told: list[Column]) -> list[Column]:
    """The columns that name each row's alternative, going by words; none if the table is wide."""
    outputs = told or [column for column in kinds.numbers if not _is_input(column)]
    texts = [column for column in kinds.texts if not measures.is_stacked(column, outputs)]
    words = [column for column in texts if not holds_states(column) and is_factor(column)]
    flags = [column for column in kinds.flags if not holds_states(column)]
    factors = [column for column in words if not names_runs(column)]
    factors += [column for column in flags if patterns.chance_of_order(column.codes) < UNLIKELY]

    def holds_codes(column: Column) -> bool:  # Numbers under "treatment" may be results too.
        others = [other for other in kinds.numbers if other is not column]
        is_coarse = not has_fractions(column) and any(map(has_fractions, others))
        has_value = any(
            headings.is_value(c.name) or headings.is_sure_measure(c.name) for c in others
        )
        return bool(told) or is_coarse or has_value or any(map(repeats, kinds.labels))

    headed = [*texts, *kinds.flags, *kinds.labels, *kinds.numbers]
    headed = [column for column in headed if headings.is_alternative(column.name)]
    groupings = [c for c in headed if (is_factor(c) if factors else repeats(c))]
    if groupings := [c for c in groupings if c not in kinds.numbers or holds_codes(c)]:
        return _the_one(groupings)
    inputs = filter(_is_input, [*kinds.texts, *kinds.flags, *kinds.numbers])
    if outputs and (varied := [column for column in inputs if len(column.levels) > 1]):
        return varied
    choices: list[list[Column]] = []
    if len(outputs) == 1:  # One run each is a table still, for `next` or with a known variance.
        lone = [column for column in headed if column in texts]
        sure = [column for column in lone if headings.is_sure_alternative(column.name)]
        sure = [column for column in sure if len(column.levels) > 1 or not factors]
        labels = [c for c in kinds.labels if c.is_text and not any(map(is_number, c.sample))]
        labels = [column for column in labels if not names_runs(column) and is_factor(column)]
        choices = [sure, factors, lone, list(filter(repeats, texts + kinds.flags)), labels]
    elif not all(headings.is_one_alternative(c.name) for c in outputs):
        cases = [c for c in words if headings.is_case(c.name) and measures.far_apart(outputs)]
        choices = [] if measures.share_a_measure(outputs) else [factors, cases[:1]]
    if not any(choices):
        measures.check_rows(kinds.texts, outputs, None)
    return _the_one(next(filter(None, choices), []))


def numbered_names(kinds: Kinds, numbers: list[Column], told: list[Column]) -> list[Column]:
    """The one setting that repeats in a pattern beside one result. Other settings are a doubt."""
    found = wide.find_settings(numbers, kinds.labels)
    for key in filter(repeats, kinds.labels) if len(numbers) == 2 and not found else ():
        found += [c for c in numbers if repeats(c) and patterns.coverage(c, key.codes) == 1]
        if found and headings.is_label_or_setting(key.name):
            found.append(key)  # Either of the two may number the runs.
    found = [column for column in dict.fromkeys(found) if column not in told]
    results = told or [column for column in numbers if column not in found]
    if not found and len(results) == 1:
        sizes = [c for c in kinds.labels if headings.is_label_or_setting(c.name) and is_factor(c)]
        found = sizes[:1] if len(kinds.labels) > 1 else []
    names = [column for column in found if len(column.levels) > 1]
    is_alone = len(names) == len(results) == 1 and len(names[0].levels) <= 0.8 * len(names[0].cells)
    if is_alone and (told or patterns.chance_of_plan(names[0], kinds.labels) < _REGULAR):
        return names
    if found:
        raise Doubt(f"settings or dates, and not results, seem to be in {listed(found)}.")
    return []


def _numbers_runs(column: Column, names: np.ndarray) -> bool:
    """Whether every alternative has these numbers: from 0 or 1 up, or as arbitrary as seeds."""
    if has_fractions(column) or headings.measures(column.name) or _is_input(column):
        return False
    levels, share = np.unique(column.figures), patterns.coverage(column, names)
    if len(levels) < 2 or np.isnan(levels).any() or headings.is_setting(column.name):
        return False
    if levels[0] <= 1 and levels[-1] - levels[0] < len(levels):
        return share == 1 or (share >= 0.75 and len(names) >= 8)
    return share == 1 and not patterns.are_round(levels)


def find_keys(kinds: Kinds, names: np.ndarray, reserved: int) -> list[Column]:
    """The columns that match runs. `reserved` columns of numbers must be left to hold results."""

    def is_shared(column: Column) -> bool:
        return repeats(column) and patterns.varies_within(column, names)

    def tell_all_apart(keys: list[Column]) -> bool:
        return bool(keys) and patterns.is_unique(groups(keys, names))

    seeds = [c for c in kinds.labels if headings.is_seed(c.name) and len(c.levels) > 1]
    if all(map(is_shared, seeds)) and tell_all_apart(seeds):
        return seeds
    labels = [column for column in kinds.labels if column not in seeds and is_shared(column)]
    sure = [column for column in labels if not headings.is_label_or_setting(column.name)]
    numbers = kinds.numbers if len(kinds.numbers + kinds.flags) > reserved else []
    cases = [c for c in kinds.texts if names_runs(c) and is_factor(c) and is_shared(c)]
    cases += [c for c in numbers if headings.is_case(c.name) and is_shared(c)]
    if keys := list(filter(is_shared, seeds)) or ([] if seeds else sure):
        return keys + patterns.telling_apart(sure + cases, groups(keys, names))
    crossing = [c for c in kinds.texts if not _is_input(c) and repeats(c)]
    crossing = [column for column in crossing if not headings.is_sure_alternative(column.name)]
    choices = [*([column] for column in cases), cases]
    choices += [[column] for column in crossing if patterns.coverage(column, names) >= 0.75]
    if not seeds:
        choices += [labels, *([column] for column in numbers if _numbers_runs(column, names))]
    return next(filter(tell_all_apart, choices), [])


def find_factors(
    kinds: Kinds, names: np.ndarray, keys: list[Column], result: Column | None
) -> list[Column]:
    """The settings that differ between runs of one alternative. Some show only in the `result`."""
    slots = groups(keys, names)
    sizes = [c for c in kinds.labels if headings.is_label_or_setting(c.name)]
    numbers = [c for c in kinds.numbers if len(set(c.sample)) < 150 or not has_fractions(c)]

    def is_second_factor(column: Column) -> bool:
        if _is_input(column) or not is_factor(column):
            return _is_input(column)
        if headings.is_sure_alternative(column.name):
            return True
        is_word, balance = column in kinds.texts, patterns.chance_of_balance(column, names)
        is_picked = is_word or patterns.are_picked(np.unique(patterns.present(column)))
        is_planned = min(balance, patterns.chance_of_order(column.codes)) < UNLIKELY
        if keys and count(slots) > 0.8 * len(slots):
            # This may describe what the key names. A data set has a size, but a seed has none.
            are_bare = all(headings.is_bare_run(key.name) for key in keys)
            return are_bare and is_picked and is_planned and not (names_runs(column) or column.role)
        if is_word and names_runs(column):
            return bool(result and balance == 1 and patterns.explains(column, names, result))
        is_few = len(column.levels) <= 2 * np.bincount(slots).max()
        return bool(
            is_planned
            or headings.is_stage(column.name)
            or column in sizes
            or (keys and is_few and count(groups([column], slots)) > 0.95 * len(slots))
            or (balance < 1 and (is_picked or has_fractions(column)))
            or (result and (is_picked or balance < 1) and patterns.explains(column, names, result))
        )

    suspects = [*kinds.texts, *kinds.flags, *sizes, *numbers]
    varied = (column for column in suspects if patterns.varies_within(column, names))
    return patterns.telling_apart(filter(is_second_factor, varied), names)
