"""Signs that columns, or groups of rows, hold different measures and must not be ranked."""

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rs_jax.errors import InputError
from rs_jax.files import asking, headings
from rs_jax.files.columns import Column, listed
from rs_jax.files.numbers import is_flag
from rs_jax.files.options import flag
from rs_jax.files.patterns import are_apart, present, varies_within


def are_different(names: Sequence[str]) -> bool:
    """Whether most of these names mention a measure, and not all the same one."""
    found = [each for each in map(headings.measures, names) if each]
    pairs = itertools.combinations(set(found), 2)
    return 2 * len(found) >= len(names) and any(a.isdisjoint(b) for a, b in pairs)


def _beside_shared_measure(columns: list[Column]) -> list[str]:
    """The rest of each heading, if all of them mention one measure."""
    found = [set(headings.words(column.name).split()) for column in columns]
    shared = set.intersection(*found)
    return [" ".join(each - shared) for each in found if headings.measures(" ".join(shared))]


def share_a_measure(columns: list[Column]) -> bool:
    """As "lasso_rmse" and "forest_rmse" do, but not "fit_time" and "score_time"."""
    rest = _beside_shared_measure(columns)
    return bool(rest) and not any(headings.is_aspect(x) or headings.measures(x) for x in rest)


def far_apart(columns: list[Column]) -> tuple[Column, Column] | None:
    """A small column, and one that is over three times as large in every run."""
    columns = [column for column in columns if not np.isnan(column.figures).all()]
    if len(columns) < 2:
        return None
    small = min(columns, key=lambda column: np.nanmax(abs(column.figures)))
    large = max(columns, key=lambda column: np.nanmin(abs(column.figures)))
    return (small, large) if are_apart(present(small), present(large), 3) else None


def _cross_measures(columns: list[Column]) -> bool:
    """Whether headings such as "tree.Foo" cross two lists, one of words with their own scales."""
    for pattern in (r".+[\W_]([^\W_]+)\W?", r"([^\W_]+)[\W_].+"):
        parts = defaultdict(list)
        for column in columns:
            match = re.fullmatch(pattern, column.name)
            parts[match[1] if match else "0"].append(present(column))
        sizes = set(map(len, parts.values()))
        are_words = not any(re.search(r"\d", part) or headings.is_grade(part) for part in parts)
        pairs = itertools.combinations(map(np.concatenate, list(parts.values())[:50]), 2)
        is_crossed = are_words and len(sizes) == 1 and min(sizes) > 1
        if is_crossed and any(are_apart(a, b) for a, b in pairs if len(a) >= 6):
            return True
    return len({c.name.partition("~")[2] for c in columns}) > 1  # as R's caret writes them


def _is_odd(column: Column, columns: list[Column]) -> bool:
    """Whether it is headed as a measure, among others that are not that measure."""
    own, is_bare = headings.measures(column.name), " " not in headings.words(column.name)
    others = [other for other in columns if own.isdisjoint(headings.measures(other.name))]
    is_sure = headings.is_sure_measure(column.name)
    if is_sure and is_bare and len(others) == len(columns) - 1:
        return True
    varied = [other for other in others if len(set(other.sample)) > 1]  # and so no baseline
    apart = [are_apart(present(column), present(other), 1 if is_bare else 3) for other in varied]
    return (is_sure or headings.is_value(column.name)) and 3 * sum(apart) > len(apart)


def check_columns(columns: list[Column]) -> None:
    names = [column.name for column in columns]
    rest = _beside_shared_measure(columns)
    if (
        len(names) > 1
        and (
            are_different(names)
            or (rest and all(map(headings.is_aspect, rest)))
            or (any(map(headings.is_spread, names)) and any(map(headings.is_average, names)))
            or any(re.match(r"(?i)((n|num)_\D+|\D+_count)$", name) for name in names)  # a count
            or any(
                _is_odd(c, columns) for c in [c for c in columns if headings.measures(c.name)][:50]
            )
            or _cross_measures(columns)
        )
    ):
        raise asking.Doubt(f"{listed(names)} do not seem to be one measure.")


def check_flags(columns: list[Column]) -> None:
    """A column of nothing but "failed" must not pass for zeros beside other results."""
    worded = [column for column in columns if column.sample and is_flag(column.sample[0])]
    worded = [column for column in worded if not column.has_faults]
    if worded and not all(np.isin(present(column), (0, 1)).all() for column in columns):
        raise InputError(
            f"column {worded[0].name!r} holds true or false, and others hold other numbers; leave "
            f"it out, or pass {flag('missing', worded[0].sample[0])} if that marks a failed run."
        )


def is_stacked(column: Column, numbers: list[Column]) -> bool:
    """Whether its cells say which measure each row holds."""
    if not 1 < len(column.levels) <= 100 or all(headings.is_sure_measure(c.name) for c in numbers):
        return False
    return headings.is_metric(column.name) or (
        not headings.is_sure_alternative(column.name) and are_different(column.levels)
    )


def check_rows(texts: list[Column], numbers: list[Column], names: np.ndarray | None) -> None:
    for column in texts:
        if is_stacked(column, numbers) and (names is None or varies_within(column, names)):
            raise asking.which_measure(column)


def has_own_scales(column: Column, result: Column) -> bool:
    """Whether it has just a few levels, and each has results on a scale of its own."""
    if len(column.levels) > 4 or headings.is_sure_measure(result.name):
        return False
    parts = [result.figures[column.codes == level] for level in range(len(column.levels))]
    parts = [part[~np.isnan(part)] for part in parts]
    return any(are_apart(a, b, 3) for a, b in itertools.combinations(parts, 2))
