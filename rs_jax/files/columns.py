"""A body's columns to a table of numbers, in the wide layout or the long one."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rs_jax.errors import InputError, unknown_name
from rs_jax.files import labels, numbers, source
from rs_jax.files.header import Body

Choice = str | int | Sequence[str | int]


def listed(names: Sequence[object], most: int = 6) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def positions(names: Sequence[str], choice: Choice) -> list[int]:
    """Columns by name, by number from 1, or by a range such as "4-15"; commas join several."""
    found: list[int] = []
    for item in [choice] if isinstance(choice, str | int) else choice:
        text = str(item).strip()
        span = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text)
        if isinstance(item, str) and text in names:
            found += [index for index, name in enumerate(names) if name == text]
        elif span:
            first, last = int(span[1]), int(span[2] or span[1])
            if not 1 <= first <= last <= len(names):
                raise InputError(f"there is no column {text}; count from 1 to {len(names)}.")
            found += range(first - 1, last)
        elif "," in text:
            found += positions(names, text.split(","))
        else:
            raise unknown_name("column", text, names)
    return list(dict.fromkeys(found))


def _numbers_runs(names: np.ndarray, cells: np.ndarray) -> bool:
    """Whether each of these whole numbers occurs exactly once under every name."""
    runs = set(cells)
    is_grid = len(set(names)) * len(runs) == len(cells) > len(runs) > 1
    pairs = zip(names, cells, strict=True)
    return is_grid and all(map(numbers.is_whole, runs)) and len(set(pairs)) == len(cells)


def kinds_of(body: Body, candidates: Sequence[int]) -> dict[int, str | None]:
    """Each column's `labels.label_kind`, which is None for results."""
    columns = ((body.names[k], body.named[k], body.text[:, k].tolist()) for k in candidates)
    kinds = dict(zip(candidates, labels.column_kinds(columns), strict=True))
    texts, results = ([k for k in kinds if kinds[k] == kind] for kind in ("text", None))
    if len(texts) == 1 and len(results) == 2:  # Perhaps long, with run numbers under any name.
        for index in results:
            if _numbers_runs(body.text[:, texts[0]], body.text[:, index]):
                return kinds | {index: "label"}
    return kinds


def read_numbers(body: Body, chosen: list[int], decimal: str | None, separator: str) -> np.ndarray:
    cells, names = body.text[:, chosen], [body.names[index] for index in chosen]
    mark = decimal or numbers.decimal_mark(cells, body.rows, names, separator)
    values = np.column_stack([numbers.parse_column(column.tolist(), mark) for column in cells.T])
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        cell = cells[row, column]
        fault = "is not a finite number"
        if numbers.is_number(cell) and numbers.parse(cell, mark) is None:
            fault = f"does not fit the decimal mark {mark!r}"
        raise InputError(
            f"row {body.rows[row]}, column {names[column]!r}: {cell[:40]!r} {fault}; correct it, "
            "write NA, or leave the column out with --ignore."
        )
    return values


def name_column(body: Body, kinds: dict[int, str | None]) -> int | None:
    """The column that names each row's alternative, if the table is long."""

    def repeats(index: int) -> bool:
        return 1 < len(set(body.text[:, index])) < len(body.text)

    def is_fractional(index: int) -> bool:
        return labels.has_fractions(body.text[:200, index])

    def holds_names(index: int) -> bool:
        if kinds[index] is not None:
            return repeats(index) or (kinds[index] == "text" and len(results) == 1)
        # Numbers under "treatment" may be codes for treatments, or one alternative's results.
        others = [other for other in results if other != index]
        return repeats(index) and (
            any(labels.is_value_name(body.names[other]) for other in others)
            or any(kind == "label" and repeats(other) for other, kind in kinds.items())
            or (not is_fractional(index) and any(map(is_fractional, others)))
        )

    results = [index for index, kind in kinds.items() if kind is None]
    found = [k for k in kinds if labels.is_alternative_name(body.names[k]) and holds_names(k)]
    if not found and len(results) == 1:
        found = [index for index, kind in kinds.items() if kind == "text" and repeats(index)]
    if len(found) > 1:
        options = listed([body.names[index] for index in found])
        raise InputError(
            f"any of {options} may name the alternatives; choose one with --name-column."
        )
    return found[0] if found else None


def value_column(body: Body, kinds: dict[int, str | None], name: int) -> int:
    results = [index for index, kind in kinds.items() if kind is None and index != name]
    obvious = [index for index in results if labels.is_value_name(body.names[index])]
    if len(obvious or results) != 1:
        options = listed([body.names[index] for index in results]) or "none found"
        raise InputError(
            f"column {body.names[name]!r} seems to name the alternatives; choose the column of "
            f"results with --value-column ({options}), or compare columns with --columns."
        )
    return (obvious or results)[0]


@dataclass(frozen=True)
class Pivot:
    names: tuple[str, ...]
    values: np.ndarray
    keys: tuple[str, ...] | None  # None if the rows do not line up


def _codes(cells: Sequence[str]) -> tuple[tuple[str, ...], np.ndarray]:
    """The distinct cells in order of appearance, and each cell's place among them."""
    places: dict[str, int] = {}
    codes = np.array([places.setdefault(cell, len(places)) for cell in cells])
    return tuple(places), codes


def _spread(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    source.check_cells(shape[0] * shape[1])
    table = np.full(shape, np.nan)
    table[rows, columns] = values
    return table


def pivot(body: Body, name: int, values: np.ndarray, keys: list[int], notes: list[str]) -> Pivot:
    """A column for each name. Results with the same cells in `keys` share a row."""
    typed, places = _codes(body.text[:, name].tolist())
    names, merged = _codes([unicodedata.normalize("NFC", " ".join(text.split())) for text in typed])
    columns = merged[places]
    if "" in names:
        row = body.rows[np.argmax(columns == names.index(""))]
        raise InputError(f"row {row}, column {body.names[name]!r}: the name is blank; fill it in.")
    spellings: dict[str, str] = {}
    for text in names:
        if (other := spellings.setdefault(text.casefold(), text)) != text:
            notes.append(f"{other!r} and {text!r} differ only in case, and count as two.")
    if keys:
        key_names = listed([body.names[index] for index in keys])
        runs, rows = _codes([" ".join(key) for key in zip(*body.text[:, keys].T, strict=True)])
        slots = rows * len(names) + columns
        first = np.unique(slots, return_index=True)[1]
        if len(first) < len(slots):
            again = np.setdiff1d(np.arange(len(slots)), first)[0]
            # Labels that mostly repeat are groups. A few repeats are slips that would unpair all.
            if len(runs) < len(first) > 0.8 * len(slots):
                raise InputError(
                    f"rows {body.rows[np.argmax(slots == slots[again])]} and {body.rows[again]} "
                    f"have the same {body.names[name]} and {key_names}; delete one, or --ignore "
                    f"{key_names} to treat the runs as independent."
                )
            notes.append(
                f"Row {body.rows[again]} repeats an alternative's {key_names}, so runs are not "
                "matched by it."
            )
        elif len(runs) < len(slots):
            notes.append(f"Runs are matched by {key_names}.")
            return Pivot(names, _spread(rows, columns, values), runs)
    order = np.argsort(columns, kind="stable")
    rows = np.empty_like(order)
    rows[order] = np.arange(len(order)) - np.searchsorted(columns[order], columns[order])
    return Pivot(names, _spread(rows, columns, values), None)
