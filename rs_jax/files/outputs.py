"""Several outputs of the same runs as one `Table`: from a table each, or from a long table."""

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rs_jax.errors import InputError, unknown_name
from rs_jax.files.arrays import as_table, is_log
from rs_jax.files.columns import listed
from rs_jax.files.tables import Table, read_outputs
from rs_jax.runs.table import SECONDS, VALUE


def _is_table(data: Any) -> bool:
    if isinstance(data, Table | Mapping | str | os.PathLike) or hasattr(data, "columns"):
        return True
    first = data[0] if isinstance(data, list | tuple) and data else None
    return getattr(data, "ndim", 0) == 2 or isinstance(first, list | tuple | np.ndarray | Mapping)


def holds_tables(data: Any) -> bool:
    """Whether it maps outputs to their tables, and not alternatives to their runs."""
    return isinstance(data, Mapping) and not is_log(data) and any(map(_is_table, data.values()))


def _rows_among(first: Table, table: Table) -> Sequence[int]:
    """The places of a wide table's rows in the first, by labels if they have the same ones."""
    for ours, theirs in itertools.product(first._labels, table._labels):
        places = {label: row for row, label in enumerate(ours.tolist())}
        if len(places) == len(ours) == len(theirs) and places.keys() == {*theirs.tolist()}:
            return [places[label] for label in theirs.tolist()]
    return range(len(table.values))


def joined(tables: Mapping[str, Table], are_of_one_file: bool = False) -> Table:
    """The first table, with all of them as its outputs, on the same rows and columns."""
    first_name, first = next(iter(tables.items()))
    has_keys = all(table.row_keys for table in tables.values())
    keys = dict.fromkeys(key for table in tables.values() for key in table.row_keys or ())
    rows = {key: row for row, key in enumerate(keys)}
    length = len(rows) if has_keys else max(len(table.values) for table in tables.values())
    columns, outputs = {str(name): k for k, name in enumerate(first.names)}, {}
    for name, table in tables.items():
        if odd := sorted({*map(str, table.names)} ^ {*columns}):
            raise InputError(
                f"The tables of {first_name} and {name} must have the same alternatives, but only "
                f"one has {listed(odd)}."
            )
        if not has_keys and not are_of_one_file and len(table.values) != len(first.values):
            raise InputError(
                f"The table of {first_name} has {len(first.values):,} rows, and that of {name} "
                f"{len(table.values):,}. A row must be the same runs in both; mark a gap with NaN."
            )
        places = (
            [rows[key] for key in table.row_keys or ()] if has_keys else _rows_among(first, table)
        )
        outputs[name] = np.full((length, len(columns)), np.nan)
        outputs[name][np.ix_(places, [columns[str(each)] for each in table.names])] = table.values
    notes = dict.fromkeys(note for table in tables.values() for note in table.notes)
    return replace(
        first,
        values=outputs[first_name],
        row_keys=tuple(keys) if has_keys else None,
        notes=tuple(notes),
        _outputs=outputs,
    )


def _of_one_output(name: Any, data: Any) -> Table:
    try:
        return as_table(data)
    except InputError as error:
        raise InputError(f"In the table of {name}: {error}") from None


def table_with(data: Any, needed: Sequence[str], **options: Any) -> Table:
    """`data` with the `needed` outputs. The `options` are those of `read_table`, for a file.

    A checkpoint has outputs of its own, and its goal is the caller's to check.
    """
    named = [name for name in needed if name != VALUE]
    if holds_tables(data):
        table = joined({str(name): _of_one_output(name, each) for name, each in data.items()})
    elif named and is_log(data):
        found = read_outputs(data, named, **options)
        table = found if isinstance(found, Table) else joined(found, are_of_one_file=True)
    else:
        table = as_table(data)
    if table._selection is None:
        require_known_outputs(list(table._outputs or [VALUE]), needed)
    if table._outputs:
        return replace(table, values=table._outputs[needed[0]])
    return table


def require_known_outputs(
    known: Sequence[str], needed: Sequence[str], is_timed: bool = False
) -> None:
    for name in needed:
        if name in known or (is_timed and name == SECONDS):
            continue
        if name == VALUE:
            raise InputError(
                f"There are the outputs {listed(known)}. Say which to judge with objective "
                "(--objective)."
            )
        if [*known] == [VALUE]:
            raise InputError(
                f"These results have one output, so there is none called {name!r}. Give a long "
                f'table with a column for each output, or a table for each: {{"{name}": table}}, '
                f"or --output {name}=FILE."
            )
        raise unknown_name("output", name, known)
