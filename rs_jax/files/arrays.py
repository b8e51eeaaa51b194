"""Arrays, dicts and data frames as a `Table` of results."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rs_jax.errors import InputError
from rs_jax.files.building import rows_line_up
from rs_jax.files.numbers import is_word
from rs_jax.files.source import is_paths
from rs_jax.files.tables import Table, read_table


def _column(name: Any, cells: Any) -> np.ndarray:
    if isinstance(cells, np.ma.MaskedArray):
        cells = np.ma.filled(cells.astype(float), np.nan)
    if np.iscomplexobj(cells):
        raise InputError(f"The results of {name} are complex; pass real numbers.")
    try:
        column = np.asarray(cells, np.float64)
    except (TypeError, ValueError):
        column = np.array([_cell(name, run, cell) for run, cell in enumerate(cells, 1)])
    if column.ndim != 1:
        raise InputError(f"The results of {name} have shape {column.shape}; give a list of runs.")
    return column


def _cell(name: Any, run: int, cell: Any) -> float:
    try:
        return np.nan if cell is None or str(cell) in ("", "<NA>") else float(cell)
    except (TypeError, ValueError):
        raise InputError(
            f"Run {run} of {name} is {cell!r}, not a number; correct it or make it NaN."
        ) from None


def _from_columns(columns: list[tuple[Any, Any]]) -> Table:
    arrays = [_column(name, cells) for name, cells in columns]
    values = np.full((max(map(len, arrays), default=0), len(arrays)), np.nan)
    for index, array in enumerate(arrays):
        values[: len(array), index] = array
    paired = len(set(map(len, arrays))) == 1 and rows_line_up(values)
    return Table(tuple(name for name, _ in columns), values, paired)


def _holds_words(cells: Any) -> bool:
    is_list = isinstance(cells, list | tuple) or np.ndim(cells) == 1
    return is_list and len(cells) > 0 and all(isinstance(c, str) and is_word(c) for c in cells)


def is_log(data: Any) -> bool:
    """Whether the layout is the reader's to find. A dict of numbers is each alternative's runs."""
    if isinstance(data, Mapping):
        is_search = any(str(name).startswith("split0_test_") for name in data)
        return is_search or any(map(_holds_words, data.values()))
    is_records = isinstance(data, list) and bool(data) and isinstance(data[0], Mapping)
    return is_records or is_paths(data) or hasattr(data, "columns")


def as_table(data: Any) -> Table:
    if isinstance(data, Table):
        return data
    if is_log(data):
        return read_table(data)
    if isinstance(data, Mapping):
        return _from_columns(list(data.items()))
    try:
        array = np.asanyarray(data)
    except ValueError:
        raise InputError("The rows differ in length; pass a dict of name to runs.") from None
    if array.ndim != 2:
        raise InputError(f"table has shape {array.shape}; give [runs, alternatives] or a dict.")
    return _from_columns(list(enumerate(array.T)))
