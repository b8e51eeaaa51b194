"""Delimited text and workbooks as a rectangle of text cells, before any meaning is given."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rs_jax.errors import InputError, unknown_name
from rs_jax.files import numbers, source

Rows = Iterable[tuple[int, Sequence[str]]]


@dataclass(frozen=True)
class Cells:
    text: np.ndarray  # [rows, columns] of trimmed str, without blank rows
    rows: np.ndarray  # each row's number as an editor shows it
    separator: str  # empty for a workbook


def _rectangle(flat: list[str], lengths: list[int], rows: Sequence[int], separator: str) -> Cells:
    """Cells from one flat list: a list for each of a million rows costs more than they do."""
    cells = np.array(list(map(str.strip, flat)), object)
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


def _from_rows(numbered: Rows, separator: str) -> Cells:
    flat: list[str] = []
    rows, lengths = [], []
    for number, row in numbered:
        flat += row
        rows.append(number)
        lengths.append(len(row))
        source.check_cells(len(flat))
    return _rectangle(flat, lengths, rows, separator)


def _split(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            if reader.line_num > start + 1 and any(cell.count("\n") > 2 for cell in row):
                raise csv.Error("a quotation mark is not closed")
            yield start, row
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
            cells = (cell.strip() for cell in itertools.chain(*rows))
            scores[separator] = sum(len(c.strip(",")) for c in cells if numbers.is_number(c))
    return max(scores, key=scores.__getitem__, default=";")


def _lines(text: str) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")  # A quarter of StringIO's memory.


def from_text(text: str) -> Cells:
    if text.lstrip()[:2] in ('{"', "[{", "[[", "{\n", "[\n", "<?", "<!"):
        raise InputError("it looks like JSON or markup; save it as CSV, xlsx or npy.")
    separator = _separator(text)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    source.check_cells(text.count("\n"))
    if separator == " " or '"' in text:
        return _from_rows(_split(_lines(text), separator), separator)
    # Without quotation marks, plain splitting gives the same cells several times faster.
    source.check_cells(text.count(separator))
    lengths = [line.count(separator) + 1 for line in _lines(text)]
    flat = text.removesuffix("\n").replace("\n", separator).split(separator)
    return _rectangle(flat, lengths, range(1, len(lengths) + 1), separator)


def _count_numbers(rows: Iterable[Sequence[object]]) -> int:
    """Up to a table's worth, so that a sheet of notes loses and the first real table wins."""
    found = (cell for row in rows for cell in row if isinstance(cell, int | float))
    return len(list(itertools.islice(found, 20)))


def from_workbook(content: bytes, sheet: str | None, notes: list[str]) -> Cells:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            source.check_bytes(sum(member.file_size for member in archive.infolist()))
            warnings.simplefilter("ignore")  # They concern styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            for page in pages.values():
                page.reset_dimensions()  # Some writers record them wrongly.
            if sheet is None:
                sizes = {
                    title: _count_numbers(page.values)
                    for title, page in pages.items()
                    if page.sheet_state == "visible"
                }
                sheet = max(sizes, key=sizes.__getitem__, default=next(iter(pages)))
                if (filled := sum(map(bool, sizes.values()))) > 1:
                    notes.append(f"Read sheet {sheet!r} of {filled}; --sheet picks another.")
            if sheet not in pages:
                raise unknown_name("sheet", sheet, pages)
            rows = (["" if c is None else str(c) for c in row] for row in pages[sheet].values)
            return _from_rows(enumerate(rows, 1), "")
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file.
        raise InputError(f"it is not a readable xlsx workbook ({error}); save it as CSV.") from None
