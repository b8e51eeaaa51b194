"""A table's named columns, whichever format they came from."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np

from rs_jax.errors import InputError, unknown_name
from rs_jax.files import numbers
from rs_jax.files.options import Choice

SECTION = "section"  # the unnamed column that is made of titles between rows
_SAMPLE = 200
_MOST_NAMES = 10_000  # more distinct cells than this were not typed by hand


class Role(Enum):
    NAME = auto()  # with the other such columns, names a row's alternative
    KEY = auto()  # with the other such columns, matches runs across alternatives
    RESULT = auto()
    BATCH = auto()  # numbers the files of one alternative, whose rows are alike for that reason


@dataclass(frozen=True, eq=False)
class Column:
    name: str  # "column 3" where the file gives none
    cells: np.ndarray  # trimmed str, or a NumPy type of number
    named: bool = True
    role: Role | None = None  # if the format itself says
    original: Any = None  # a data frame's own name for it, which need not be text
    is_index: bool = False  # of a data frame, so it holds no results
    failure_codes: tuple[float, ...] = ()  # numbers that stand for a failed run
    _parsed: dict[str, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def __str__(self) -> str:
        return self.name

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == object

    @cached_property
    def sample(self) -> list[str]:
        """The first cells that are not missing."""
        if not self.is_text:
            return list(map(str, self.cells[self.cells == self.cells][:_SAMPLE].tolist()))
        filled = itertools.filterfalse(numbers.is_missing, self.cells)
        return list(itertools.islice(filled, _SAMPLE))

    @cached_property
    def _coded(self) -> tuple[list[str], np.ndarray]:
        if self.is_text:
            levels, codes = encode(self.cells.tolist())
        else:
            distinct, codes = renumber(self.cells)
            levels = list(map(numbers.as_cell, self.cells[distinct].tolist()))
        if len(levels) > _MOST_NAMES:
            return levels, codes
        levels, merged = encode(list(map(_tidy, levels)))
        return levels, merged[codes]

    @property
    def levels(self) -> list[str]:
        """The distinct cells, in order of appearance."""
        return self._coded[0]

    @property
    def codes(self) -> np.ndarray:
        """Each cell's place among the levels."""
        return self._coded[1]

    @cached_property
    def texts(self) -> np.ndarray:
        return np.array(self.levels, object)[self.codes]

    @property
    def has_numbers(self) -> bool:
        return any(numbers.is_number(cell) or numbers.is_flag(cell) for cell in self.sample)

    def parsed(self, decimal: str) -> np.ndarray:
        """Floats, with NaN for a missing cell and infinity for one that holds no finite number."""
        if decimal not in self._parsed:
            if self.is_text:
                values = numbers.parse_column(self.cells.tolist(), decimal)
            else:
                values = self.cells.astype(np.float64, copy=False)
            # In text, infinity stands for any word, and the word itself has been matched.
            codes = [code for code in self.failure_codes if np.isfinite(code) or not self.is_text]
            self._parsed[decimal] = (
                np.where(np.isin(values, codes), np.nan, values) if codes else values
            )
        return self._parsed[decimal]

    @cached_property
    def _likely(self) -> np.ndarray:
        commas = (cell for cell in self.sample if "," in cell) if self.is_text else ()
        is_decimal = any(numbers.parse(c, ".") is None and numbers.is_number(c) for c in commas)
        return self.parsed("," if is_decimal else ".")

    @cached_property
    def has_faults(self) -> bool:
        return bool(np.isinf(self._likely).any())

    @cached_property
    def figures(self) -> np.ndarray:
        """The numbers as far as they can be made out, to judge the layout by. The rest are NaN."""
        values = self._likely
        return np.where(np.isinf(values), np.nan, values) if self.has_faults else values


@dataclass(frozen=True)
class Body:
    columns: list[Column]
    rows: np.ndarray  # each row's number as an editor shows it
    separator: str = ""
    tool: Any = None  # the description of the known tool that wrote it

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def get(self, name: str) -> Column | None:
        return next((column for column in self.columns if column.name == name), None)

    def find(self, choice: Choice | None) -> list[Column]:
        return [] if choice is None else [self.columns[k] for k in _positions(self.names, choice)]

    def one(self, choice: str | int, option: str) -> Column:
        if len(found := self.find(choice)) != 1:
            raise InputError(f"{option} takes one column, but {choice!r} matches {len(found)}.")
        return found[0]

    def take(self, rows: np.ndarray) -> "Body":
        columns = [replace(column, cells=column.cells[rows]) for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[rows])

    def matching(self, patterns: str, role: Role | None = None) -> list[Column]:
        """Those with this role, and those whose heading fits any of the patterns between spaces."""
        found = [column for column in self.columns if role and column.role is role]
        for pattern in patterns.split():
            found += [column for column in self.columns if re.fullmatch(pattern, column.name)]
        return list(dict.fromkeys(found))

    def with_column(self, old: Column, **changes: Any) -> "Body":
        return replace(
            self, columns=[replace(c, **changes) if c is old else c for c in self.columns]
        )


def as_cells(values: Sequence[object]) -> np.ndarray:
    """A column's cells from Python values."""
    kinds = set(map(type, values))
    if kinds <= {float, type(None)} or (kinds == {int} and max(map(abs, values)) < 2**63):  # type: ignore[arg-type]
        return np.array(values, int if int in kinds else float)
    return np.fromiter(map(numbers.as_cell, values), object, len(values))


def joined_cells(parts: list[np.ndarray]) -> np.ndarray:
    """One after the other. Whole numbers stay exact beside floats."""
    if len({part.dtype for part in parts}) == 1:
        return np.concatenate(parts)
    return as_cells([cell for part in parts for cell in part.tolist()])


def joined_name(settings: dict[str, Any]) -> str:
    """What an alternative that is a combination of columns is called."""
    return ", ".join(f"{name}={value}" for name, value in settings.items())


def _tidy(cell: str) -> str:
    tidy = unicodedata.normalize("NFC", " ".join(cell.split()))
    return cell if tidy == cell else tidy


def encode(cells: Sequence[str]) -> tuple[list[str], np.ndarray]:
    """The distinct cells in order of appearance, and each cell's place among them."""
    places: dict[str, int] = {}
    first = np.fromiter(map(places.setdefault, cells, itertools.count()), np.int64, len(cells))
    return list(places), np.cumsum(first == np.arange(len(cells)))[first] - 1


def renumber(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row where each distinct value first appears, and each value's place among those."""
    _, first, codes = np.unique(values, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[codes]


def listed(names: Iterable[object], most: int = 6) -> str:
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def _positions(names: Sequence[str], choice: Choice) -> list[int]:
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
            found += _positions(names, text.split(","))
        else:
            raise unknown_name("column", text, names)
    return list(dict.fromkeys(found))
