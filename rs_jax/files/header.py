"""Where a table starts and ends: titles, the header, and rows of totals."""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from rs_jax.errors import InputError
from rs_jax.files import labels
from rs_jax.files.cells import Cells
from rs_jax.files.numbers import is_missing, is_number, is_whole, is_word

_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|mean|average|avg|median|min|max|count|sd|std|st\.? ?dev|variance",
    re.IGNORECASE,
)
_MOST_ROWS_BY_HAND = 100_000  # nobody types a row of averages into a longer table


@dataclass(frozen=True)
class Body:
    names: list[str]  # "column 3" where the file gives none
    named: list[bool]
    text: np.ndarray
    rows: np.ndarray


def _length(row: np.ndarray) -> int:
    return int(np.flatnonzero(row != "")[-1]) + 1


def _numeric_columns(text: np.ndarray) -> np.ndarray:
    sample = text[min(len(text) // 2, 30) :][:20]
    return np.array([sum(map(is_number, c)) > sum(map(is_word, c)) for c in sample.T])


def _first_table_row(cells: Cells, numeric: np.ndarray) -> int:
    text = cells.text
    width = max(map(_length, text[len(text) // 2 :][:20]))

    def is_data(row: np.ndarray) -> bool:
        return any(map(is_number, row[numeric])) and not any(map(is_word, row[numeric]))

    for index, (row, below) in enumerate(itertools.pairwise(text)):
        filled = row[row != ""]
        if is_data(row) or not is_word(filled[0]):
            return index
        is_alone = len(filled) == 1 and width > 1 and (numeric.sum() > 1 or bool(row[0]))
        is_comment = re.match(r"#.|//|sep=", row[0]) and len(filled) != width
        spans_table = (row[numeric] != "").all() and _length(row) == width
        stands_apart = cells.rows[index + 1] > cells.rows[index] + 1 or row[0].startswith("#")
        if not (
            is_alone or is_comment or (not is_data(below) and (stands_apart or not spans_table))
        ):
            return index
    return len(text) - 1


def _is_header(text: np.ndarray, number: int, numeric: np.ndarray) -> bool:
    row, below = text[0], text[1:21]
    words = [cell for cell in row[numeric] if is_word(cell)]
    figures = [cell for cell in row[numeric] if is_number(cell)]
    is_index = not row[0] and labels.is_counter(below[:, 0])
    if is_index or (labels.is_label_name(row[0]) and row[0] not in below[:, 0]):
        return True
    if words and len(words) >= len(figures) and all(map(is_whole, figures)):
        return True
    values = [cell for cell in below[:, numeric].flat if is_number(cell)]
    stands_out = (
        all(map(is_whole, figures))
        and len(set(figures)) == len(figures) > 1
        and len(below) >= 5
        and sum(map(is_whole, values)) < 0.1 * len(values)
    )
    if (stands_out and labels.is_counter(figures)) or len(words) > len(figures):
        return True
    if words or stands_out:
        cell = (words or figures)[0]
        raise InputError(
            f"row {number}, column {list(row).index(cell) + 1}: {cell!r} may be a name or a "
            f"result; pass --header {number} if this row holds names, or --header 0 if none does."
        )
    return False


def _labelled_summaries(text: np.ndarray) -> list[int]:
    """Rows that begin like "Avg cost" in a column that otherwise holds seeds, dates or nothing."""
    found: list[int] = []
    unlabelled = np.ones(len(text), bool)
    for column in text.T[: 3 if len(text) <= _MOST_ROWS_BY_HAND else 0]:
        words = {cell for cell in set(column) if is_word(cell) and not re.search(r"\d", cell)}
        if words and all(re.match(rf"(?:{_SUMMARY.pattern})\b", w, re.IGNORECASE) for w in words):
            rows = [row for row in np.flatnonzero(unlabelled).tolist() if column[row] in words]
            found += rows if len(rows) == len(words) < len(text) / 2 else []
        unlabelled &= column == ""
    return found


def _without_summaries(body: Body, notes: list[str]) -> Body:
    """Drop labelled summaries, and closing rows such as "Mean" whose word labels no row above."""

    def label(index: int) -> str:
        return next(cell for cell in body.text[index] if cell)

    end = len(body.text)
    while end > 1:
        first = label(end - 1)
        is_summary = _SUMMARY.fullmatch(first.rstrip(":")) or first.startswith(("# ", "```"))
        if not is_summary or (body.text[: end - 1] == first).any():
            break
        end -= 1
    dropped = sorted({*_labelled_summaries(body.text), *range(end, len(body.text))})
    notes += [f"Left out row {body.rows[i]} ({label(i)}), which is not a run." for i in dropped]
    text, rows = (np.delete(part, dropped, axis=0) for part in (body.text, body.rows))
    return Body(body.names, body.named, text, rows)


def _check_widths(cells: Cells, text: np.ndarray, rows: np.ndarray, width: int) -> None:
    extra = (text[:, width:] != "").any(axis=1)
    if extra.any():
        index = int(extra.argmax())
        raise InputError(
            f"row {rows[index]}, column {_length(text[index])}: the table has only {width} "
            "columns; name this one, or quote the cell that holds a separator."
        )
    short = text[:, width - 1] == ""
    if cells.separator == " " and short.any():
        raise InputError(
            f"row {rows[short.argmax()]} has fewer than {width} cells, and spaces cannot show "
            "which is missing; write NA there, and quote names that hold spaces."
        )


def find_body(cells: Cells, header: int | None, notes: list[str]) -> Body:
    """The named rows of data. `header` is the row that holds names, or 0 if none does."""
    numeric = _numeric_columns(cells.text)
    if header and header not in cells.rows:
        raise InputError(f"row {header} is blank or past the end; correct --header.")
    if not numeric.any() and header is None:
        numeric[:] = True  # Nothing to go by; the columns' own checks will name the fault.
    start = int(np.searchsorted(cells.rows, header)) if header else _first_table_row(cells, numeric)
    text, rows = cells.text[start:], cells.rows[start:]
    if start:
        notes.append(f"Skipped the text above row {rows[0]}.")
    if header or (header is None and _is_header(text, rows[0], numeric)):
        names = list(text[0, : _length(text[0])])
        is_data = (text != text[:1]).any(axis=1)  # Joined files repeat their header.
        text, rows = text[is_data], rows[is_data]
        if not len(text):
            raise InputError("it has a header but no results; add a row for each run.")
        if cells.separator == " " and names[0] == "#":  # As NumPy's savetxt writes it.
            names = names[1:]
        names[0] = names[0].removeprefix("# ")
        if _length(text[0]) == len(names) + 1 and labels.is_counter(text[:20, 0]):
            names = names if labels.is_label_name(names[0]) or not names[0] else ["", *names]
    else:
        lengths = [_length(row) for row in text[:200]]
        names = [""] * max(lengths[0], int(np.median(lengths)))
        if not all(map(is_missing, text[0, len(names) :])) or cells.separator in "\t":
            names = [""] * max(lengths)
        if header is None:
            notes.append("Found no header, so columns are named by position; --header names one.")
    full = [" ".join(name.split()) or f"column {i}" for i, name in enumerate(names, 1)]
    body = _without_summaries(Body(full, [bool(name) for name in names], text, rows), notes)
    _check_widths(cells, body.text, body.rows, len(names))
    return Body(body.names, body.named, body.text[:, : len(names)], body.rows)
