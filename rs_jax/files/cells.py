"""Delimited text as a rectangle of text cells, before any meaning is given."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rs_jax.errors import InputError
from rs_jax.files import numbers, source

Rows = Iterable[tuple[int, Sequence[str]]]


@dataclass(frozen=True)
class Cells:
    text: np.ndarray  # [rows, columns] of trimmed str, without blank rows
    rows: np.ndarray  # each row's number as an editor shows it
    separator: str  # empty unless the cells come from delimited text


def _rectangle(flat: list[str], lengths: list[int], rows: Sequence[int], separator: str) -> Cells:
    """Cells from one flat list: a list for each of a million rows costs more than they do."""
    source.check_cells(len(flat), max(lengths, default=0))
    cells = np.array(flat, object)
    if "" not in flat and len(set(lengths)) == 1 and flat:  # Nothing to drop or to fill.
        return Cells(cells.reshape(len(lengths), -1), np.fromiter(rows, int), separator)
    filled = np.flatnonzero(cells != "")
    if not len(filled):
        raise InputError("it is empty; give a column of results for each alternative.")
    starts = np.cumsum([0, *lengths])
    row = np.searchsorted(starts, filled, side="right") - 1
    column, is_new = filled - starts[row], np.diff(row, prepend=-1) > 0
    shape = int(is_new.sum()), int(column.max()) + 1
    source.check_cells(shape[0] * shape[1])
    text = np.full(shape, "", object)
    text[is_new.cumsum() - 1, column] = cells[filled]
    return Cells(text, np.fromiter(rows, int)[row[is_new]], separator)


def from_rows(numbered: Rows, separator: str = "") -> Cells:
    """Cells from rows of trimmed text, each with its number."""
    flat: list[str] = []
    rows, lengths = [], []
    for number, row in numbered:
        flat += row
        rows.append(number)
        lengths.append(len(row))
        source.check_cells(len(flat))
    return _rectangle(flat, lengths, rows, separator)


def _spaced(line: str) -> str:
    """A line pasted from a web page has no-break spaces. Beside plain ones they group digits."""
    line = line.replace("\t", " ")
    return line if " " in line or re.search(r"\d\xa0\d{3}\b", line) else line.replace("\xa0", " ")


def _split(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = (_spaced(line).strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            if reader.line_num > start + 1 and any(cell.count("\n") > 2 for cell in row):
                raise csv.Error("a quotation mark is not closed")
            yield start, list(map(str.strip, row))
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {start}: {error}; check its quotation marks.") from None


def _separator(text: str) -> str:
    """The separator that leaves the most characters inside numbers."""
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        return declared[1]
    lines = [line[:2000] for line in text[:400_000].splitlines() if line.strip()]
    lines = [line for line in lines if not line.startswith("#")][:60]
    scores: dict[str, int] = {}
    for separator in "\t;|, ":
        rows = [row for _, row in _split(lines, separator)]
        is_even = len({len(row) for row in rows}) == 1
        # Names hold spaces, so spaces compete with another separator only in an even table.
        if separator == " " and scores and not is_even:
            continue
        if sum(len(row) > 1 for row in rows) > len(rows) / 3:
            cells = itertools.chain(*rows)
            scores[separator] = sum(len(c.strip(",")) for c in cells if numbers.is_number(c))
    return max(scores, key=scores.__getitem__, default=";")


def _lines(text: str) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")  # A quarter of StringIO's memory.


def from_text(text: str, decimal: str | None = None) -> Cells:
    if text.lstrip()[:2] in ("<?", "<!"):
        raise InputError("it looks like markup; save it as CSV, JSON, xlsx, Parquet or npy.")
    is_one_column = decimal == "," and re.fullmatch(
        r"([^,\n]*\n)?(-?\d++(,\d++)?+\n++)++", text + "\n"
    )
    separator = ";" if is_one_column else _separator(text)
    padding = 2 * text.count("  ") if separator == " " else 0
    source.check_cells(text.count("\n") + text.count(separator) - padding)
    if separator == " " or '"' in text:
        return from_rows(_split(_lines(text), separator), separator)
    # Without quotation marks, plain splitting gives the same cells several times faster.
    lengths = [count + 1 for count in map(str.count, _lines(text), itertools.repeat(separator))]
    flat = text.removesuffix("\n").replace("\n", separator).split(separator)
    flat = list(map(str.strip, flat))
    return _rectangle(flat, lengths, range(1, len(lengths) + 1), separator)
