"""Where a table starts and ends: the text above it, its header, and its width."""

import itertools
import re
from dataclasses import replace

import numpy as np

from rs_jax.errors import InputError
from rs_jax.files import headings, patterns
from rs_jax.files.cells import Cells
from rs_jax.files.columns import SECTION, Body, Column
from rs_jax.files.kinds import is_counter
from rs_jax.files.numbers import is_flag, is_missing, is_number, is_whole, is_word
from rs_jax.files.rows import without_totals
from rs_jax.files.tools.known import recognise

_MOST_ROWS = 100_000


def find_sections(text: np.ndarray, above: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Which rows are titles of sections, and each row's title. `above` precedes the header."""
    if text.shape[1] < 2 or len(text) > _MOST_ROWS:
        return None
    is_title = ((text != "").sum(axis=1) == 1) & (text[:, 0] != "")
    titles = text[is_title, 0].tolist()
    if not is_title[0]:
        if not len(above) or (above[-1, 1:] != "").any():
            return None
        titles.insert(0, above[-1, 0])
    is_each_filled = not is_title[-1] and not (is_title[1:] & is_title[:-1]).any()
    if len(titles) < 2 or not is_each_filled or not all(map(is_word, titles)):
        return None
    labels = text[~is_title, 0].tolist()
    # Under mere subheadings, or around a run that has no results, every row has its own label.
    if is_word(labels[0]) and len(set(labels)) > len(labels) / 2:
        return None
    if any(title in labels for title in titles[1:]):
        return None
    return is_title, np.array(titles, object)[np.cumsum(is_title) - is_title[0]]


def with_whole_titles(cells: Cells) -> Cells:
    """Spaces split a section's title as they split a row. Put such titles together again."""
    if cells.separator != " " or len(cells.text) > _MOST_ROWS:
        return cells
    short = np.flatnonzero(cells.text[:, -1] == "").tolist()
    titles = [row for row in short if all(is_word(cell) for cell in cells.text[row] if cell)]
    if len({tuple(cells.text[row]) for row in titles}) < 2 or titles[-1] == len(titles) - 1:
        return cells
    text = cells.text.copy()
    for row in titles:
        text[row] = [" ".join(filter(None, text[row])), *[""] * (text.shape[1] - 1)]
    return replace(cells, text=text)


def _length(row: np.ndarray) -> int:
    return int(np.flatnonzero(row != "")[-1]) + 1


def _numeric_columns(text: np.ndarray) -> np.ndarray:
    sample = text[min(len(text) // 2, 30) :][:20]
    return np.array([sum(map(is_number, c)) > sum(map(is_word, c)) for c in sample.T])


def _header_below_preamble(text: np.ndarray, numeric: np.ndarray) -> int | None:
    """A row of names below a smaller table, such as a block of settings."""
    lengths = [_length(row) for row in text[:40]]
    found = None
    for index, (row, below) in enumerate(itertools.pairwise(text[:41])):
        cells = row[: lengths[index]].tolist()
        # Tools write lines of their own above a header, in a number that varies.
        if recognise(cells[:100]):
            return index
        is_names = all(map(is_word, cells)) and len(set(cells)) == len(cells) >= _length(below) > 1
        starts_table = any(map(is_number, below[numeric])) and not any(map(is_word, below[numeric]))
        alike = sum(length in (len(cells), _length(below)) for length in lengths[:index])
        # Under a title, the block may happen to be as wide as the table.
        is_block = alike == 2 and index > 3 and not set(cells) & set(text[:index].flat)
        if is_names and starts_table and (not alike or is_block):
            found = index
    return found


def _first_table_row(cells: Cells, numeric: np.ndarray) -> int:
    text = cells.text
    if (found := _header_below_preamble(text, numeric)) is not None:
        return found
    width = max(map(_length, text[len(text) // 2 :][:20]))

    def is_data(row: np.ndarray) -> bool:
        return any(map(is_number, row[numeric])) and not any(map(is_word, row[numeric]))

    for index, (row, below) in enumerate(itertools.pairwise(text)):
        filled = row[row != ""]
        if is_data(row) or not is_word(filled[0]):
            return index
        is_alone = len(filled) == 1 and width > 1 and (numeric.sum() > 1 or bool(row[0]))
        is_alone = is_alone and (width > 2 or bool(row[0]))  # as against a series beside its index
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
    is_index = not row[0] and is_counter(below[:, 0])
    if is_index or (headings.is_label(row[0]) and row[0] not in below[:, 0]):
        return True
    if all(is_flag(cell) or not cell for cell in text[:21, numeric].flat):
        return False
    if words and len(words) >= len(figures) and all(map(is_whole, figures)):
        return True
    values = [cell for cell in below[:, numeric].flat if is_number(cell)]
    stands_out = (
        all(map(is_whole, figures))
        and len(set(figures)) == len(figures) > 1
        and len(below) >= 5
        and sum(map(is_whole, values)) < 0.1 * len(values)
    )
    numbers_runs = is_word(row[0]) and len(figures) > 3 and figures[0] in ("0", "1")
    if ((stands_out or numbers_runs) and is_counter(figures)) or len(words) > len(figures):
        return True
    if words or stands_out:
        cell = (words or figures)[0]
        raise InputError(
            f"row {number}, column {list(row).index(cell) + 1}: {cell!r} may be a name or a "
            f"result; pass --header {number} if this row holds names, or --header 0 if none does."
        )
    return False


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
    cells = with_whole_titles(cells) if header is None else cells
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
        first, text, rows = text[0], text[1:], rows[1:]
        alike = np.flatnonzero(text[:, 0] == first[0])
        if len(again := alike[(text[alike] == first).all(axis=1)]):  # Joined files repeat it.
            text, rows = np.delete(text, again, axis=0), np.delete(rows, again)
        if not len(text):
            raise InputError("it has a header but no results; add a row for each run.")
        if cells.separator == " " and names[0] == "#":  # As NumPy's savetxt writes it.
            names = names[1:]
        names[0] = names[0].removeprefix("# ")
        if _length(text[0]) == len(names) + 1 and is_counter(text[:20, 0]):
            names = names if headings.is_label(names[0]) or not names[0] else ["", *names]
    else:
        lengths = [_length(row) for row in text[:200]]
        names = [""] * max(lengths[0], int(np.median(lengths)))
        if not all(map(is_missing, text[0, len(names) :])) or cells.separator in "\t":
            names = [""] * max(lengths)
        if header is None:
            notes.append("Found no header, so columns are named by position; --header names one.")
    extra = []
    if found := find_sections(text, cells.text[:start]):
        is_run = ~found[0]
        text, rows, extra = text[is_run], rows[is_run], [Column(SECTION, found[1][is_run], False)]
    text, rows = without_totals(text, rows, notes)
    _check_widths(cells, text, rows, len(names))
    columns = [
        Column(" ".join(name.split()) or f"column {k + 1}", text[:, k], bool(name))
        for k, name in enumerate(names)
    ]
    if not names[0] and all(names[1:]) and len(names) > 1 and not patterns.repeats(columns[0]):
        columns[0] = replace(columns[0], is_index=True)  # as pandas and R save one
    return Body(columns + extra, rows, cells.separator)
