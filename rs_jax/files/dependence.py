"""Rows that are not independent: the folds of a cross-validation, and repeats of one question."""

import re

import numpy as np

from rs_jax.files import headings, patterns
from rs_jax.files.columns import Body, Column, Role
from rs_jax.files.layout import Layout

_FOLD = re.compile(r"(?:.* )?fold ?(\d+)(?: .*)?")


def repeated_question(columns: list[Column], layout: Layout) -> Column | None:
    """The column that names what was asked, if an alternative met one of those more than once."""
    names = patterns.groups(layout.names) if layout.names else None
    found = [
        column
        for column in columns
        if headings.is_question(column.name) and len(column.levels) > 1 and "" not in column.levels
    ]
    repeated = [
        column
        for column in found
        if (layout.by_row and len(layout.results) > 1)
        or not patterns.is_unique(patterns.groups([column], names))
    ]
    # Beside the questions' own column, that of their data set only groups them.
    finest = max(found, key=lambda column: len(column.levels), default=None)
    return finest if finest in repeated else None


def fold_count(body: Body, columns: list[Column], layout: Layout) -> int | None:
    """From a column that numbers the folds, or from cells or headings such as "Fold01"."""
    labels = [[column.name for column in layout.results]] * layout.by_row
    for column in columns:
        is_search = column.role is Role.KEY and column.name == "split" and body.get("params")
        if (is_search or headings.is_fold(column.name)) and len(column.levels) > 1:
            return len(column.levels)
        if column.is_text and column.sample and _FOLD.fullmatch(headings.words(column.sample[0])):
            labels.append(column.levels)
    for cells in labels:
        matches = [_FOLD.fullmatch(headings.words(cell)) for cell in cells]
        if all(matches) and (count := len({match[1] for match in matches if match})) > 1:
            return count
    return None


def averaged(values: np.ndarray, questions: np.ndarray) -> np.ndarray:
    """A row for each question, from each cell's question. NaN where it was never answered."""
    row, column = np.nonzero(~np.isnan(values) & ~np.isnan(questions))
    question = np.unique(questions[row, column], return_inverse=True)[1]
    cells, shape = question * values.shape[1] + column, (question.max() + 1, values.shape[1])
    counts = np.bincount(cells, minlength=shape[0] * shape[1])
    sums = np.bincount(cells, values[row, column], len(counts))
    return (sums / np.where(counts, counts, np.nan)).reshape(shape)
