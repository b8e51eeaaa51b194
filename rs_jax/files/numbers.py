"""Numbers as people write them: decimal commas, thousands separators and missing values."""

import contextlib
import functools
import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from rs_jax.errors import InputError

_MISSING = {
    *("", "-", "--", "\u2013", "\u2014", ".", "?", "\\n"),
    *("na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "none", "nil", "missing"),
}
_FLAGS = {
    **dict.fromkeys(("true", "pass", "passed", "yes", "success", "y", "t"), 1.0),
    **dict.fromkeys(("false", "fail", "failed", "no", "failure", "n", "f"), 0.0),
}
_PLAIN = b"0123456789.eE+-"
_CURRENCY = "$€£¥ \u00a0\u202f"
_SPACERS = " '\u2019\u00a0\u202f\u2009"


def _grammar(point: str, group: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    )
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("", "", "," + _SPACERS),
    ",": str.maketrans(",", ".", "." + _SPACERS),
}


class Stored(str):
    """The text of a cell that its file stores as a number, so that no decimal mark applies."""

    __slots__ = ()


class Trimmed(str):
    """Stored text without the spaces around it, which remembers how it was `written`."""

    written: str


class Formula(str):
    """A workbook's formula that was never calculated. It stands for a number that is unknown."""

    __slots__ = ()


class Failed(str):
    """A word that the user said marks a failed run. As a name, it is still that word."""

    __slots__ = ()


def as_cell(value: object) -> str:
    """A value from a typed source, such as JSON, a workbook or a data frame."""
    if isinstance(value, str):
        if (text := value.strip()) == value:
            return value if type(value) is Trimmed else text
        (trimmed := Trimmed(text)).written = value
        return trimmed
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, int | np.integer):
        return Stored(value)
    if isinstance(value, float | np.floating | Decimal):
        return (
            Stored(value if isinstance(value, Decimal) else float(value)) if value == value else ""
        )
    return "" if value is None or (text := str(value)) in ("<NA>", "NaT") else text


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or type(cell) is Failed


def is_flag(cell: str) -> bool:
    return cell.lower() in _FLAGS


def parse(cell: str, decimal: str) -> float | None:
    """The number in `cell`, or None if it holds none under this decimal mark."""
    if type(cell) is Stored:
        return float(cell)
    grammar, divisor = _GRAMMARS[decimal], 1
    if not grammar.fullmatch(cell):
        cell = (
            unicodedata.normalize("NFKC", cell).replace("\u2212", "-").lstrip("'").strip(_CURRENCY)
        )
        if cell.startswith("(") and cell.endswith(")") and not {",", " "} & set(cell):
            cell = "-" + cell[1:-1]
        if cell.startswith("-"):
            cell = "-" + cell[1:].strip(_CURRENCY)
        if cell.endswith("%"):
            cell, divisor = cell[:-1].rstrip(), 100
        if not grammar.fullmatch(cell):
            return None
    return float(cell.translate(_TO_PYTHON[decimal])) / divisor


def is_number(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None or type(cell) is Formula


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def is_whole(cell: str) -> bool:
    return cell.lstrip("+-").isdecimal()


def parse_column(cells: Sequence[str], decimal: str) -> np.ndarray:
    """Floats, with NaN for a missing cell and infinity for one that holds no finite number."""
    if decimal == "." and not "".join(cells).encode(errors="replace").translate(None, _PLAIN):
        for filled in (cells, (cell or "nan" for cell in cells)):
            with contextlib.suppress(ValueError):  # A date or a dash needs the general path.
                return np.fromiter(map(float, filled), float, len(cells))

    @functools.lru_cache(16, typed=True)  # for a column of a few words
    def value(cell: str) -> float:
        number = parse(cell, decimal)
        return number if number is not None else math.nan if is_missing(cell) else math.inf

    values = np.array([value(cell) for cell in cells])
    if not np.isfinite(values).any():  # Among numbers, "failed" is a run with no result, not a 0.
        words = np.flatnonzero(np.isinf(values)).tolist()
        values[words] = [_FLAGS.get(cells[row].lower(), math.inf) for row in words]
    return values


def decimal_mark(columns: list[tuple[str, np.ndarray]], rows: np.ndarray, separator: str) -> str:
    """The one decimal mark of these columns. The first cell that fits only one mark decides."""
    if not columns or (separator != ";" and not any("," in "".join(c) for _, c in columns)):
        return "."
    cells = np.column_stack([column for _, column in columns])
    doubtful = None
    for position, cell in enumerate(cells.flat):
        if ("," in cell or "." in cell) and type(cell) is not Stored:
            readings = {mark: parse(cell, mark) for mark in ".,"}
            fitting = [mark for mark, number in readings.items() if number is not None]
            if len(fitting) == 1:
                return fitting[0]
            if fitting and doubtful is None:
                doubtful = position
    if doubtful is None:
        return "."
    cell = cells.flat[doubtful]
    mark = "," if "," in cell else "."
    # As in "1.234" beside "987": only the large numbers carry the mark.
    like_thousands = any(is_whole(other) and type(other) is not Stored for other in cells.flat)
    if (mark == "." and separator != ";") or (separator == ";" and not like_thousands):
        return mark
    row, column = divmod(doubtful, cells.shape[1])
    raise InputError(
        f"row {rows[row]}, column {columns[column][0]!r}: {cell!r} may hold a decimal mark or a "
        "thousands separator; set --decimal to . or ,"
    )
