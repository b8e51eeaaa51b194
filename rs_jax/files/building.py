"""From a body and its layout to a table of numbers."""

import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rs_jax.errors import InputError
from rs_jax.files import dependence, numbers, patterns, source
from rs_jax.files.columns import Body, Column, Role, joined_name, listed, renumber
from rs_jax.files.layout import Layout
from rs_jax.files.options import Options, flag
from rs_jax.runs.table import Runs

BY_ORDER = "No column matches the runs, so pairing them (--paired) goes by their order in the file."
NOT_MATCHED = "so runs are pooled over it and not matched by it."


class Selection(NamedTuple):
    """What a Selector's file adds to its table, whose columns are the alternatives `among`."""

    runs: Runs
    among: np.ndarray
    settings: dict[str, Any]
    fingerprints: dict[str, str | None]


@dataclass(frozen=True, eq=False)
class Table:
    """Results with a column for each alternative.

    `values` is [rows, K] in float64, with NaN where a result is missing. `paired` says whether a
    row looks like one run of every alternative. `row_keys` holds each row's seed or replication
    label if a long file was matched by one. `notes` says what the reader decided.
    """

    names: tuple[Any, ...]
    values: np.ndarray
    paired: bool = True
    row_keys: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    _selection: Selection | None = None
    _outputs: dict[str, np.ndarray] | None = None  # if there are several, each like `values`
    _labels: tuple[np.ndarray, ...] = ()  # of a wide table's rows: the columns set aside
    _folds: int | None = None
    _questions: tuple[str, np.ndarray] | None = None  # a heading, and each cell's code under it


def rows_line_up(values: np.ndarray) -> bool:
    """False for columns that are just lists of different lengths."""
    present = ~np.isnan(values)
    present = present[present.any(axis=1)]
    return bool(present.all() or (present[1:] & ~present[:-1]).any())


def _bad_cell(body: Body, column: Column, row: int, mark: str) -> InputError:
    cell = column.cells[row] if column.is_text else str(column.cells[row])
    leave_out = f"leave the column out with {flag('ignore', column)}"
    fault = f"is not a finite number; if it marks a failed run, pass {flag('missing', cell[:40])}. "
    fault += f"Otherwise correct it, or {leave_out}"
    if len(set(column.cells[np.isinf(column.parsed(mark))][:99])) > 5:  # Those are no marks.
        fault = f"is not a number, nor are many others; correct them, or {leave_out}"
    if type(cell) is numbers.Formula:
        fault = "is a formula with no stored value; open the workbook in a spreadsheet and save "
        fault += f"it, or {leave_out}"
    elif numbers.is_number(cell) and numbers.parse(cell, mark) is None:
        fault = f"does not fit the decimal mark {mark!r}; correct it, write NA, or {leave_out}"
    elif len(body.columns) > 2 and all(
        other.is_text and numbers.is_word(other.cells[row]) for other in body.columns
    ):
        fault += f". If the table starts here, pass --header {body.rows[row]}"
    return InputError(f"row {body.rows[row]}, column {column.name!r}: {cell[:40]!r} {fault}.")


def read_numbers(body: Body, columns: list[Column], options: Options) -> np.ndarray:
    texts = [column for column in columns if column.is_text]
    mark = options.decimal or numbers.decimal_mark(
        [(column.name, column.cells) for column in texts], body.rows, body.separator
    )
    values = np.column_stack([column.parsed(mark) for column in columns])
    if np.isinf(values).any():
        row, place = np.argwhere(np.isinf(values))[0]
        raise _bad_cell(body, columns[place], row, mark)
    return values


def _distinct(columns: list[Column]) -> tuple[list[tuple[str, ...]], np.ndarray]:
    """The combinations of cells in order of appearance, and each row's place among them."""
    if len(columns) == 1:
        return list(zip(columns[0].levels)), columns[0].codes
    first, codes = renumber(patterns.groups(columns))
    return list(zip(*(column.texts[first] for column in columns), strict=True)), codes


def _names(body: Body, columns: list[Column], notes: list[str]) -> tuple[list[str], np.ndarray]:
    if not columns:
        return [f"row {number}" for number in body.rows], np.arange(len(body.rows))
    cells, codes = _distinct(columns)
    if (blank := ("",) * len(columns)) in cells:
        row = body.rows[np.argmax(codes == cells.index(blank))]
        raise InputError(f"row {row}, column {columns[0].name!r}: the name is blank; fill it in.")
    names = [
        joined_name({c.name: cell for c, cell in zip(columns, each, strict=True) if cell})
        if len(columns) > 1
        else str(each[0])
        for each in cells
    ]
    spellings: dict[str, str] = {}
    for text in names:
        plain = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
        if (other := spellings.setdefault(plain, text)) != text:
            notes.append(f"{other!r} and {text!r} differ only in case or form, and count as two.")
    return names, codes


def _spread(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """[rows x runs in a row, K] from each row's place, alternative and values."""
    shape = patterns.count(rows), values.shape[1], patterns.count(columns)
    source.check_cells(shape[0] * shape[1] * shape[2])
    table = np.full(shape, np.nan)
    table[rows, :, columns] = values
    return table.reshape(-1, shape[2])


def _matched(
    body: Body, layout: Layout, codes: np.ndarray, notes: list[str]
) -> tuple[list[str], np.ndarray] | None:
    """The keys and each row's place among them, if they do match runs."""
    if not layout.keys:
        return None
    (runs, rows), key_names = _distinct(layout.keys), listed(layout.keys)
    slots = patterns.groups(layout.keys, codes)
    if not patterns.is_unique(slots):
        first = np.unique(slots, return_index=True)[1]
        again = np.setdiff1d(np.arange(len(slots)), first)[0]
        # Labels that mostly repeat are groups. A few repeats are slips that would unpair all.
        if len(runs) < len(first) > 0.8 * len(slots):
            raise InputError(
                f"rows {body.rows[np.argmax(slots == slots[again])]} and {body.rows[again]} "
                f"have the same {listed(layout.names)} and {key_names}; delete one, or pass "
                f"{flag('ignore', *layout.keys)} to treat the runs as independent."
            )
        notes.append(f"Row {body.rows[again]} repeats an alternative's {key_names}, {NOT_MATCHED}")
    elif len(runs) < len(slots):
        return list(map(" ".join, runs)), rows
    return None


def _pivot(body: Body, layout: Layout, values: np.ndarray, notes: list[str]) -> Table:
    """A column for each name. Results with the same key share a row."""
    names, codes = _names(body, layout.names, notes)
    if layout.by_row and patterns.is_unique(codes):
        return _by_column(names, values.T)
    if matched := _matched(body, layout, codes, notes):
        keys, rows = matched
        if layout.by_row:
            keys = [f"{key} {run}" for key in keys for run in layout.results]
        return Table(tuple(names), _spread(rows, codes, values), True, tuple(keys))
    notes.append(BY_ORDER)
    order = np.argsort(codes, kind="stable")
    rows = np.empty_like(order)
    rows[order] = np.arange(len(order)) - np.searchsorted(codes[order], codes[order])
    return Table(tuple(names), _spread(rows, codes, values), False)


def _by_column(names: list[Any], values: np.ndarray, *, keep_rows: bool = False) -> Table:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} alternatives are called {name!r}; give each its own name.")
    if not keep_rows:
        values = values[~np.isnan(values).all(axis=1)]
    return Table(tuple(names), values, rows_line_up(values))


def _arranged(body: Body, layout: Layout, values: np.ndarray, notes: list[str]) -> Table:
    if layout.names or layout.by_row:
        return _pivot(body, layout, values, notes)
    names = [c.name if c.original is None else c.original for c in layout.results]
    return _by_column(names, values, keep_rows=layout.results[0].role is Role.RESULT)


def build(body: Body, layout: Layout, options: Options, notes: list[str]) -> Table:
    values = read_numbers(body, layout.results, options)
    table = _arranged(body, layout, values, notes)
    taken = {*layout.results, *layout.names, *body.find(options.ignore)}
    labels = [column for column in body.columns if column not in taken]
    has_result = ~np.isnan(values).all(axis=1)
    if not (layout.names or layout.by_row):
        ranked = set(layout.results)
        kept = has_result if len(table.values) < len(values) else slice(None)
        aside = (column for column in body.columns if column not in ranked)
        table = replace(table, _labels=tuple(column.cells[kept] for column in aside))
    table = replace(table, _folds=dependence.fold_count(body, labels, layout, has_result))
    if (question := dependence.repeated_question(labels, layout, has_result)) is None:
        return table
    codes = np.where(np.isnan(values), np.nan, question[1][:, None])
    return replace(table, _questions=(question[0], _arranged(body, layout, codes, []).values))
