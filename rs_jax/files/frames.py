"""Data frames, dicts of columns and Parquet files as named columns."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rs_jax.errors import InputError, import_extra
from rs_jax.files import numbers, source
from rs_jax.files.columns import Body, Column, as_cells
from rs_jax.files.options import Options


def _cells(name: object, values: Any) -> np.ndarray:
    if hasattr(values, "to_pylist"):
        return _arrow_cells(values)
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} is {values!r:.40}, not a column; give a list of runs.")
    if isinstance(values, list | tuple | range | np.ma.MaskedArray):
        return as_cells(values.tolist() if isinstance(values, np.ndarray) else values)
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind == "c":
        raise InputError(f"{name} holds {array.dtype} {array.shape}; give a list of real numbers.")
    if array.dtype.kind == "f" and "float" not in str(getattr(values, "dtype", "float")).lower():
        return as_cells(list(values))  # Whole numbers with a gap would be rounded to floats.
    if array.dtype.kind in "iuf":
        return array
    return as_cells((array.astype(str) if array.dtype.kind in "bmMS" else array).tolist())


def from_columns(columns: Iterable[tuple[Any, Any]]) -> Body:
    """From names and their values. Short columns are filled up with missing cells."""
    found = [(name, _cells(name, values)) for name, values in columns]
    if not (size := max((len(cells) for _, cells in found), default=0)):
        raise InputError("it holds no results; add a row for each run.")

    def filled(cells: np.ndarray) -> np.ndarray:
        gap = [None] * (size - len(cells))
        return as_cells(cells.tolist() + gap) if gap else cells

    named = [
        Column(
            " ".join(str(name).split()) or f"column {k}",
            filled(cells),
            original=None if name == "" else name,
            is_index=str(name).startswith("__index_level_"),  # as pandas saves an unnamed one
        )
        for k, (name, cells) in enumerate(found, 1)
    ]
    return Body(named, np.arange(1, size + 1))


def from_frame(frame: Any) -> Body:
    """From a pandas, Polars or Arrow table, or a dict of columns."""
    if isinstance(frame, Mapping):
        return from_columns(frame.items())
    names = list(getattr(frame, "column_names", frame.columns))
    if len(set(names)) < len(names):
        raise InputError("two columns have the same name; give each its own.")
    if hasattr(frame, "column_names") and hasattr(frame, "schema"):
        return _from_arrow(frame)
    columns = [(name, frame[name]) for name in names]
    index = getattr(frame, "index", None)
    for level, name in enumerate(getattr(index, "names", ())):
        values = frame.index.get_level_values(level)
        if name not in names and (name is not None or values.dtype.kind == "O"):
            columns.append((f"level {level}" if name is None else name, values))
    body = from_columns(columns)
    index = [replace(column, is_index=True) for column in body.columns[len(names) :]]
    return replace(body, columns=body.columns[: len(names)] + index)


def _arrow_cells(column: Any) -> np.ndarray:
    from pyarrow import ChunkedArray, types

    column = column.combine_chunks() if isinstance(column, ChunkedArray) else column
    if types.is_floating(column.type) or (types.is_integer(column.type) and not column.null_count):
        return column.to_numpy(zero_copy_only=False)
    with contextlib.suppress(NotImplementedError):  # Each distinct cell is made only once.
        column = column.dictionary_encode()
        levels = as_cells([*column.dictionary.to_pylist(), None])
        return levels[column.indices.cast("int64").fill_null(-1).to_numpy()]
    return as_cells(column.to_pylist())


def _from_arrow(table: Any) -> Body:
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    table = table.flatten() if hasattr(table, "flatten") else table
    body = from_columns(zip(table.column_names, table.columns, strict=True))
    columns = [replace(c, is_index=True) if c.name in index else c for c in body.columns]
    return replace(body, columns=columns)


def _unpacked_size(array: Any, is_nested: bool = False) -> int:
    """Its bytes as cells. Repeated words are held once, unless they are in a list or a record."""
    from pyarrow import compute, types

    if types.is_dictionary(array.type):
        if is_nested or any(numbers.is_number(str(x)) for x in array.dictionary[:100]):
            return compute.binary_length(array.dictionary).take(array.indices).sum().as_py() or 0
        return array.nbytes
    if types.is_struct(array.type):
        return sum(_unpacked_size(field, True) for field in array.flatten())
    if types.is_nested(array.type):
        return 64 * len(array) + _unpacked_size(array.values, True)  # with a Python list's own size
    return array.nbytes


def from_parquet(content: bytes, options: Options, notes: list[str]) -> Body:
    arrow = import_extra("pyarrow", "parquet", "Reading Parquet")
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
    try:
        about = parquet.read_metadata(arrow.BufferReader(content))
        groups = list(map(about.row_group, range(about.num_row_groups)))
        chunks = [(g.column(k), field) for g in groups for k, field in enumerate(about.schema)]
        source.check_cells(sum(chunk.num_values for chunk, _ in chunks))
        source.check_bytes(
            sum(max(c.total_uncompressed_size, c.num_values * f.length) for c, f in chunks)
        )
        # Text that Arrow cannot keep packed is read a few rows at a time: any may be the longest.
        texts = [(c, f) for c, f in chunks if f.physical_type == "BYTE_ARRAY"]
        loose = [c for c, f in texts if "DELTA" in str(c.encodings) or f.converted_type == "JSON"]
        packed = {f.path for _, f in texts} - {chunk.path_in_schema for chunk in loose}
        step = source.MAX_BYTES // max([1, *(chunk.total_uncompressed_size for chunk in loose)])
        file = parquet.ParquetFile(arrow.BufferReader(content), read_dictionary=list(packed))
        batches, size = [], 0
        for number, group in enumerate(groups):
            rows = max(1, min(step, group.num_rows))
            for batch in file.iter_batches(rows, [number], use_threads=False):
                source.check_bytes(size := size + sum(map(_unpacked_size, batch.columns)))
                batches.append(batch)
        return _from_arrow(arrow.Table.from_batches(batches, file.schema_arrow))
    except MemoryError:
        raise
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"it is not a readable Parquet file ({error}); save it again.") from None
