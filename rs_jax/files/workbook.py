"""A sheet of an xlsx workbook as cells."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rs_jax.errors import InputError, unknown_name
from rs_jax.files import source
from rs_jax.files.cells import Cells, from_rows
from rs_jax.files.numbers import Formula, as_cell
from rs_jax.files.options import Options

_LAST_ROW = 1_048_576
# The end of a formula that no value follows.
_UNCALCULATED = re.compile(rb"(</(\w+:)?f>|<(\w+:)?f\b[^<>]*/>)(?!\s*<(\w+:)?v>[^<])")


def _count_numbers(rows: Iterable[Sequence[object]]) -> int:
    """Up to a table's worth, so that a sheet of notes loses and the first real table wins."""
    cells = itertools.chain.from_iterable(itertools.islice(rows, 10_000))
    found = (cell for cell in itertools.islice(cells, 100_000) if isinstance(cell, int | float))
    return len(list(itertools.islice(found, 20)))


def _pages(content: bytes, *, values: bool) -> dict[str, Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
    for page in book.worksheets:
        page.reset_dimensions()  # Some writers record them wrongly.
    return {page.title: page for page in book.worksheets}


def _fullest(pages: dict[str, Any], notes: list[str]) -> str:
    visible = {title: page for title, page in pages.items() if page.sheet_state == "visible"}
    sizes = {title: _count_numbers(page.values) for title, page in visible.items()}
    sheet = max(sizes, key=sizes.__getitem__, default=next(iter(pages)))
    if (filled := sum(map(bool, sizes.values()))) > 1:
        notes.append(f"Read sheet {sheet!r} of {filled}; --sheet picks another.")
    return sheet


def _with_formulas(calculated: Any, typed: Any) -> Iterator[list[str]]:
    def text(cell: Any, formula: Any) -> str:
        # A formula whose result is empty text has been calculated.
        if cell.value is None and formula is not None and cell.data_type != "str":
            return Formula(getattr(formula, "text", formula))
        return as_cell(cell.value)

    for row, formulas in zip(calculated.rows, typed.values, strict=True):
        yield list(map(text, row, formulas))


def _within_limits(rows: Iterable[list[str]]) -> Iterator[tuple[int, list[str]]]:
    size = 0
    for number, row in enumerate(rows, 1):  # openpyxl makes up each row that the file skips.
        if number > _LAST_ROW:
            raise InputError(
                f"it has a cell below row {_LAST_ROW:,}, where a sheet ends; delete it."
            )
        if row:
            source.check_bytes(size := size + sum(map(len, row)))
            yield number, row


def from_workbook(content: bytes, options: Options, notes: list[str]) -> Cells:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            source.check_bytes(sum(member.file_size for member in archive.infolist()))
            warnings.simplefilter("ignore")  # They concern styles, which are not read.
            pages = _pages(content, values=True)
            sheet = _fullest(pages, notes) if options.sheet is None else options.sheet
            if sheet not in pages:
                raise unknown_name("sheet", sheet, pages)
            parts = (name for name in archive.namelist() if "worksheets/" in name)
            if any(_UNCALCULATED.search(archive.read(name)) for name in parts):
                rows = _with_formulas(pages[sheet], _pages(content, values=False)[sheet])
            else:
                rows = (list(map(as_cell, row)) for row in pages[sheet].values)
            return from_rows(_within_limits(rows))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file.
        raise InputError(f"it is not a readable xlsx workbook ({error}); save it as CSV.") from None
