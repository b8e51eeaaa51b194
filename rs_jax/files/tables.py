"""The one reader for tables of results."""

import io
import os
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from rs_jax.errors import InputError
from rs_jax.files import cells, labels, source
from rs_jax.files import columns as layout
from rs_jax.files.columns import Choice, listed, positions
from rs_jax.files.header import Body, find_body


@dataclass(frozen=True, eq=False)
class Table:
    """Results with a column for each alternative.

    `values` is [rows, K] in float64, with NaN where a result is missing. `paired` says whether a
    row looks like one run of every alternative. `row_keys` holds each row's seed or replication
    label if a long file was matched by one. `notes` says what the reader decided.
    """

    names: tuple[str, ...]
    values: np.ndarray
    paired: bool = True
    row_keys: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()


def rows_line_up(values: np.ndarray) -> bool:
    """False for columns that are just lists of different lengths."""
    present = ~np.isnan(values)
    present = present[present.any(axis=1)]
    return bool(present.all() or (present[1:] & ~present[:-1]).any())


def _from_npy(content: bytes, columns: Choice | None, ignore: Choice) -> Table:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"it is not a readable array of numbers ({error}).") from None
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf" or not array.size:
        raise InputError(f"it holds {array.dtype} {array.shape}; save numbers as [runs, K].")
    source.check_cells(array.size)
    values = array.reshape(len(array), -1).astype(np.float64)
    names = [f"column {number}" for number in range(1, values.shape[1] + 1)]
    chosen = _candidates(names, columns, ignore)
    values = values[:, chosen]
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise InputError(f"row {row + 1}, {names[chosen[column]]} is infinite; write NaN there.")
    return Table(tuple(names[index] for index in chosen), values, rows_line_up(values))


def _candidates(names: list[str], columns: Choice | None, ignore: Choice) -> list[int]:
    ignored = set(positions(names, ignore))
    chosen = range(len(names)) if columns is None else positions(names, columns)
    if not (kept := [index for index in chosen if index not in ignored]):
        raise InputError("no column is left; check --columns and --ignore.")
    return kept


def _one(body: Body, choice: str | int, option: str) -> int:
    found = positions(body.names, choice)
    if len(found) != 1:
        raise InputError(f"{option} takes one column, but {choice!r} matches {len(found)}.")
    return found[0]


def _note_unused(body: Body, kinds: dict[int, str | None], flag: str, notes: list[str]) -> None:
    empty = [body.names[i] for i, kind in kinds.items() if kind == "empty" and body.named[i]]
    others = [body.names[i] for i, kind in kinds.items() if kind != "empty"]
    if others:
        notes.append(f"Set aside, not ranked: {listed(others, 12)}. {flag} chooses otherwise.")
    if empty:
        notes.append(f"Set aside because they hold no results: {listed(empty, 12)}.")


def _check_like_with_like(
    body: Body, kinds: dict[int, str | None], values: np.ndarray, notes: list[str]
) -> None:
    """Columns of quite different sizes may be several metrics, and not alternatives at all."""
    results = [index for index, kind in kinds.items() if kind is None]
    low, high = np.fmin.reduce(abs(values)), np.fmax.reduce(abs(values))
    if not np.fmax.reduce(low) > 3 * np.fmin.reduce(high):
        return
    small, large = (body.names[results[k]] for k in (np.nanargmin(high), np.nanargmax(low)))
    for index in range(results[0]):
        groups = Counter(body.text[:, index]) if kinds.get(index) == "text" else {}
        if len(groups) > 1 and "" not in groups and min(groups.values()) > 1:
            raise InputError(
                f"column {body.names[index]!r} may name the alternatives, as {small!r} and "
                f"{large!r} look like different metrics; choose one with --value-column, or "
                "compare columns with --columns."
            )
    notes.append(f"{large} is over three times {small} in every run; check that both are results.")


def _wide(body: Body, kinds: dict[int, str | None], values: np.ndarray, notes: list[str]) -> Table:
    names = [body.names[index] for index, kind in kinds.items() if kind is None]
    unused: dict[int, str | None] = {index: kind for index, kind in kinds.items() if kind}
    texts = [index for index, kind in kinds.items() if kind == "text"]
    if len(texts) == 1 and all(map(labels.is_numbered_run, names)):
        names, values = body.text[:, texts[0]].tolist(), values.T
        notes.append(f"Read each row as an alternative, named by {body.names[texts[0]]}.")
        del unused[texts[0]]
    _note_unused(body, unused, "--columns", notes)
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} alternatives are called {name!r}; give each its own name.")
    values = values[~np.isnan(values).all(axis=1)]
    return Table(tuple(names), values, rows_line_up(values))


def _pairing_columns(body: Body, kinds: dict[int, str | None]) -> list[int]:
    found = [index for index, kind in kinds.items() if kind == "label"]
    # A label that never repeats, such as a row number or a time stamp, matches nothing.
    shared = [index for index in found if len(set(body.text[:, index])) < len(body.text)]
    return [index for index in found if labels.is_seed_name(body.names[index])] or shared


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Choice | None = None,
    ignore: Choice = (),
    name_column: str | int | None = None,
    value_column: str | int | None = None,
    pair_by: Choice | None = None,
    header: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a wide or long table from CSV, TSV, spaced text, xlsx or npy; "-" is standard input.

    The layout is detected, and the options overrule that. `columns` are the alternatives of a
    wide table; `name_column`, `value_column` and `pair_by` belong to a long one. Give a column's
    name, its number from 1, or a range such as "4-15". `header` is the row of names, or 0 for none.
    """
    notes: list[str] = []
    name, value = name_column, value_column
    try:
        if decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be . or , and not {decimal!r}.")
        if columns is not None and (name, value, pair_by) != (None, None, None):
            raise InputError("--columns is for a wide table; leave it out for a long one.")
        content = source.read_bytes(path)
        if content.startswith(b"\x93NUMPY"):
            return _from_npy(content, columns, ignore)
        if content.startswith(b"PK\x03\x04"):
            grid = cells.from_workbook(content, sheet, notes)
        else:
            grid = cells.from_text(source.decode(content, encoding, notes))
        body = find_body(grid, header, notes)
        candidates = _candidates(body.names, columns, ignore)
        kinds = layout.kinds_of(body, candidates) if columns is None else dict.fromkeys(candidates)
        if name is not None:
            name_at: int | None = _one(body, name, "--name-column")
        else:
            if value is not None:  # Other metrics beside it must not make the table look wide.
                kinds = {index: kind or "metric" for index, kind in kinds.items()}
                kinds[_one(body, value, "--value-column")] = None
            name_at = layout.name_column(body, kinds) if columns is None else None
        if name_at is None:
            if (value, pair_by) != (None, None):
                raise InputError("say which column names the alternatives with --name-column.")
            chosen = [index for index, kind in kinds.items() if kind is None]
            if not chosen:
                raise InputError(
                    f"none of its columns ({listed(body.names)}) holds results; "
                    "choose them with --columns."
                )
            values = layout.read_numbers(body, chosen, decimal, grid.separator)
            if columns is None:
                _check_like_with_like(body, kinds, values, notes)
            return replace(_wide(body, kinds, values, notes), notes=tuple(notes))
        kinds.pop(name_at, None)
        value_at = (
            layout.value_column(body, kinds, name_at)
            if value is None
            else _one(body, value, "--value-column")
        )
        kinds.pop(value_at, None)
        keys = _pairing_columns(body, kinds) if pair_by is None else positions(body.names, pair_by)
        notes.append(f"Long table: {body.names[value_at]} for each {body.names[name_at]}.")
        _note_unused(
            body, {i: kind for i, kind in kinds.items() if i not in keys}, "--value-column", notes
        )
        values = layout.read_numbers(body, [value_at], decimal, grid.separator)[:, 0]
        wide = layout.pivot(body, name_at, values, keys, notes)
        return Table(wide.names, wide.values, wide.keys is not None, wide.keys, tuple(notes))
    except InputError as error:
        raise InputError(f"{'standard input' if path == '-' else path}: {error}") from None
