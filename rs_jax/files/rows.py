"""Which rows are runs: those that `where` keeps, without summaries or results marked as failed."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from rs_jax.errors import InputError
from rs_jax.files import headings, numbers
from rs_jax.files.cells import Cells
from rs_jax.files.columns import Body, Column, listed
from rs_jax.files.kinds import Kinds

_MOST_ROWS_BY_HAND = 100_000  # nobody types a row of averages into a longer table
_DERIVED = re.compile(r"(.+?)[\W_]+([^\W_]+)\W?")


def _labelled_summaries(text: np.ndarray) -> list[int]:
    """Rows that begin like "Avg cost" in a column that otherwise holds seeds, dates or nothing."""
    found: list[int] = []
    unlabelled = np.ones(len(text), bool)
    for column in text.T[: 3 if len(text) <= _MOST_ROWS_BY_HAND else 0]:
        words = {c for c in set(column) if not re.search(r"\d", c) and numbers.is_word(c)}
        if words and all(map(headings.starts_as_summary, words)):
            rows = [row for row in np.flatnonzero(unlabelled).tolist() if column[row] in words]
            found += rows if len(rows) == len(words) < len(text) / 2 else []
        unlabelled &= column == ""
    return found


def without_totals(
    text: np.ndarray, rows: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Drop labelled summaries, and closing rows such as "Mean" whose word labels no row above."""

    def label(index: int) -> str:
        return next(cell for cell in text[index] if cell)

    end = len(text)
    while end > 1:
        first = label(end - 1)
        sums_range = type(first) is numbers.Formula and ":" in first
        is_summary = headings.is_summary(first) or first.startswith(("# ", "```")) or sums_range
        if not is_summary or (text[: end - 1] == first).any():
            break
        end -= 1
    if not (dropped := sorted({*_labelled_summaries(text), *range(end, len(text))})):
        return text, rows
    notes += [f"Left out row {rows[i]} ({label(i)}), which is not a run." for i in dropped]
    return np.delete(text, dropped, axis=0), np.delete(rows, dropped)


def _aggregates(column: Column) -> list[int]:
    """Names such as "sort_mean" that have one row, beside the several rows of "sort"."""
    sizes = dict(zip(column.levels, np.bincount(column.codes).tolist(), strict=True))
    several = sum(size > 2 for size in sizes.values())
    by_ending = defaultdict(list)
    for place, (name, size) in enumerate(sizes.items()):
        if size == 1 and (match := _DERIVED.fullmatch(name)) and sizes.get(match[1], 0) > 1:
            by_ending[match[2]].append(place)
    sure = {ending for ending in by_ending if headings.is_summary(ending) or ending == "cv"}
    return [
        place
        for ending, places in by_ending.items()
        if ending in sure or len(places) >= max(2, several) or len(by_ending) > 2
        for place in places
    ]


def _summary_labels(column: Column) -> list[int]:
    """Cells such as "mean" among the numbers of folds or seeds."""
    words = [place for place, level in enumerate(column.levels) if not re.search(r"\d|^$", level)]
    are_summaries = all(headings.is_summary(column.levels[place]) for place in words)
    return words if are_summaries and len(column.levels) - len(words) > 1 else []


def without_aggregates(body: Body, kinds: Kinds, notes: list[str]) -> Body:
    """Drop the rows in which a long table sums up each alternative's runs."""
    for column in kinds.texts + kinds.labels:
        is_endless = len(body.rows) > _MOST_ROWS_BY_HAND and len(set(column.sample)) > 150
        if not column.is_text or is_endless or len(column.levels) >= min(len(body.rows), 10_000):
            continue
        is_label = column in kinds.labels or all(map(headings.is_numbered_run, column.levels[:2]))
        if places := (_summary_labels if is_label else _aggregates)(column):
            names = listed([column.levels[place] for place in sorted(places)], 3)
            notes.append(f"Left out the rows that sum up runs: {names}.")
            return body.take(~np.isin(column.codes, places))
    return body


def _matches(cell: str, wanted: str) -> bool:
    if numbers.is_flag(cell) and cell.lower() == wanted.lower():
        return True
    if numbers.is_whole(cell) and numbers.is_whole(wanted):  # As floats, long ones would be equal.
        return cell.lstrip("+0") == wanted.lstrip("+0")
    number = numbers.parse(wanted, ".")
    readings = (numbers.parse(cell, mark) for mark in (".," if "," in cell else "."))
    return cell == " ".join(wanted.split()) or (number is not None and number in readings)


def keep_where(body: Body, conditions: dict[str, list[str]], notes: list[str]) -> Body:
    """The rows that have one of the allowed values in each of these columns."""
    for name, allowed in conditions.items():
        column, kept = body.one(name, "--where"), []
        for wanted in allowed:
            places = [k for k, level in enumerate(column.levels) if _matches(level, wanted)]
            if not places:
                raise InputError(
                    f"no row has {column}={wanted}; choose from {listed(column.levels, 12)}."
                )
            kept += places
        if not kept:
            raise InputError(f"--where gives no value for {column}; list at least one.")
        before, body = len(body.rows), body.take(np.isin(column.codes, kept))
        notes.append(
            f"Kept {len(body.rows):,} of {before:,} rows, where {column} is {' or '.join(allowed)}."
        )
    return body


def _marked(text: np.ndarray, words: list[str]) -> np.ndarray:
    folded, cells = {word.casefold() for word in words}, text.ravel().tolist()
    marked = [numbers.Failed(cell) if cell.casefold() in folded else cell for cell in cells]
    return np.array(marked, object).reshape(text.shape)


def mark_cells(cells: Cells, missing: list[str]) -> Cells:
    """Words are marked before the header is sought, so that they are not taken for names."""
    words = list(filter(numbers.is_word, missing))
    return replace(cells, text=_marked(cells.text, words)) if words else cells


def mark_columns(body: Body, missing: list[str]) -> Body:
    """Numbers such as -999 are matched by value, and count only among results."""
    if not missing:
        return body
    words = list(filter(numbers.is_word, missing))
    codes = [numbers.parse(word, ".") or numbers.parse(word, ",") for word in missing]
    codes += [float(word) for word in words if word.lower().lstrip("+-") in ("inf", "infinity")]
    columns = [
        replace(
            column,
            cells=_marked(column.cells, words) if column.is_text and words else column.cells,
            failure_codes=tuple(code for code in codes if code is not None),
        )
        for column in body.columns
    ]
    return replace(body, columns=columns)
