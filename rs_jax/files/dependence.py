"""Rows that are not independent: the folds of a cross-validation, and repeats of one question."""

import re

import numpy as np

from rs_jax.files import headings, patterns
from rs_jax.files.columns import Body, Column, Role
from rs_jax.files.layout import Layout

_FOLD = re.compile(r"(?:.* )?fold ?(\d+)(?: .*)?")


def repeated_question(
    columns: list[Column], layout: Layout, has_result: np.ndarray
) -> tuple[str, np.ndarray] | None:
    """The heading and codes of what was asked, if an alternative met one of those repeatedly."""
    found = [c for c in columns if headings.is_question(c.name) or c.role is Role.BATCH]
    if not (found := [column for column in found if len(column.levels) > 1]):
        return None
    # Beside the questions' own column, that of their data set groups them. Each may count from 0.
    column = max(found, key=lambda column: len(column.levels))
    sets = [c for c in found if re.fullmatch("task|data ?set|benchmark", headings.words(c.name))]
    is_blank = np.array([not level for level in column.levels])[column.codes]
    codes = np.where(is_blank, len(column.levels) + np.arange(len(is_blank)), column.codes)
    codes = patterns.groups(sets, codes)
    slots = patterns.groups(layout.names, codes)[has_result]
    has_several = layout.by_row and len(layout.results) > 1
    return (column.name, codes) if has_several or len(np.unique(slots)) < len(slots) else None


def fold_count(
    body: Body, columns: list[Column], layout: Layout, has_result: np.ndarray
) -> int | None:
    """From a column that numbers the folds, or from cells or headings such as "Fold01"."""
    labels = [[column.name for column in layout.results]] * layout.by_row
    for column in columns:
        is_search = column.name == "split" and body.get("params")
        is_headed = is_search or headings.is_fold(column.name)
        if is_headed or any(_FOLD.fullmatch(headings.words(cell)) for cell in column.sample[:2]):
            used = (column.levels[code] for code in np.unique(column.codes[has_result]).tolist())
            labels.append(cells := list(filter(None, used)))
            if is_headed and len(cells) > 1:
                return len(cells)
    for cells in labels:
        matches = [_FOLD.fullmatch(headings.words(cell)) for cell in cells]
        if all(matches) and (count := len({match[1] for match in matches if match})) > 1:
            return count
    return None
