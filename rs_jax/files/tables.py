"""The one reader for tables of results: format, header, rows, layout, and then the table."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rs_jax.errors import InputError, unknown_name
from rs_jax.files import (
    exports,
    formats,
    frames,
    headings,
    measures,
    numbers,
    records,
    rows,
    source,
)
from rs_jax.files.building import BY_ORDER, build
from rs_jax.files.building import Table as Table
from rs_jax.files.cells import Cells
from rs_jax.files.checkpoints import FAILED, from_checkpoint
from rs_jax.files.columns import Body, Column, Role, listed
from rs_jax.files.header import find_body
from rs_jax.files.kinds import classify
from rs_jax.files.layout import Layout, decide
from rs_jax.files.options import Choice, Options, Where
from rs_jax.runs import journal

TIMINGS = "These look like timings; pass --minimize if the fastest is best."


def _marked(text: np.ndarray, words: list[str]) -> np.ndarray:
    folded, cells = {word.casefold() for word in words}, text.ravel().tolist()
    marked = [numbers.Failed(cell) if cell.casefold() in folded else cell for cell in cells]
    return np.array(marked, object).reshape(text.shape)


def mark_cells(cells: Cells, missing: list[str]) -> Cells:
    """Words are marked before the header is sought, so that they are not taken for names."""
    words = list(filter(numbers.is_word, missing))
    return replace(cells, text=_marked(cells.text, words)) if words else cells


def mark_columns(body: Body, missing: list[str]) -> Body:
    """Numbers such as -999 are matched by value, and count only among results."""
    if not missing:
        return body
    words = list(filter(numbers.is_word, missing))
    codes = [numbers.parse(word, ".") or numbers.parse(word, ",") for word in missing]
    codes += [float(word) for word in words if word.lower().lstrip("+-") in ("inf", "infinity")]
    columns = [
        replace(
            column,
            cells=_marked(column.cells, words) if column.is_text and words else column.cells,
            failure_codes=tuple(code for code in codes if code is not None),
        )
        for column in body.columns
    ]
    return replace(body, columns=columns)


def _body(data: Any, options: Options, notes: list[str]) -> Body:
    found: Cells | Body
    if isinstance(data, bytes):
        found = formats.read(data, options, notes)
    elif isinstance(data, Mapping) or hasattr(data, "columns"):
        found = frames.from_frame(data)
    elif isinstance(data, Sequence):
        found = records.from_records(data, options)
    else:
        raise InputError("give a path, a data frame, a dict of columns or a list of records.")
    if isinstance(found, Cells):
        found = find_body(mark_cells(found, options.missing_words), options.header, notes)
    return exports.recognise(mark_columns(found, options.missing_words), options, notes)


def _candidates(body: Body, options: Options) -> list[Column]:
    """The columns that are left to judge. One that `where` holds at a value says nothing more."""
    ignored = set(body.find(options.ignore))
    if options.columns is not None:
        chosen = body.find(options.columns)
    else:
        held = [body.one(name, "--where") for name in options.conditions]
        ignored |= {c for c in held if len(c.levels) == 1 and c.role is not Role.NAME}
        chosen = body.columns
    if not (kept := [column for column in chosen if column not in ignored]):
        raise InputError("no column is left; check --columns and --ignore.")
    return kept


def _describe(layout: Layout, columns: list[Column], options: Options) -> list[str]:
    notes, results, names = [], layout.results, layout.names
    if layout.by_row:
        notes.append(f"Read each row as an alternative, named by {listed(names) or 'its number'}.")
    elif names:
        notes.append(f"Long table: {results[0]} for each {listed(names)}.")
    used = {*results, *names, *layout.keys}
    unused = [c for c in columns if c not in used and c.role not in (Role.LABEL, Role.SETTING)]
    if aside := [column for column in unused if column.sample]:
        flag = "--value-column" if names and not layout.by_row else "--columns"
        known = {*layout.settings, *layout.measures}
        kinds = {
            " (labels)": [c for c in aside if c not in known],
            " (settings or dates)": layout.settings,
            " (other measures)": layout.measures,
        }
        parts = [listed(found, 12) + kind for kind, found in kinds.items() if found]
        notes.append(f"Set aside, not ranked: {'; '.join(parts)}. {flag} chooses otherwise.")
    if empty := [column for column in unused if column.named and not column.sample]:
        notes.append(f"Set aside because they hold no results: {listed(empty, 12)}.")
    if words := options.missing_words:
        failed = sum(int(np.isnan(column.figures).sum()) for column in results)
        notes.append(f"Missing or marked {listed(words)}, and so not counted: {failed:,} results.")
    is_guess = not names and options.columns is None and results[0].role is None
    if is_guess and (pair := measures.far_apart(results)):
        notes.append(
            f"{pair[1]} is over three times {pair[0]} in every run; check that both are results."
        )
    kept = [value for values in options.conditions.values() for value in values]
    if all(headings.is_timing(c.name) for c in results) or any(map(headings.is_timing, kept)):
        notes.append(TIMINGS)
    return notes


def _read(data: Any, options: Options) -> Table:
    if isinstance(data, str | os.PathLike):
        data = source.read_bytes(data)
        if journal.is_checkpoint(data):
            return from_checkpoint(data, options)
    notes: list[str] = []
    body = rows.keep_where(_body(data, options, notes), options.conditions, notes)
    del data  # a file's bytes
    return _from_body(body, options, notes)


def _from_body(body: Body, options: Options, notes: list[str]) -> Table:
    is_plain = all(column.role is None for column in body.columns) and options.columns is None
    if is_plain and any(column.is_text for column in body.columns):
        body = rows.without_aggregates(body, classify(_candidates(body, options)), notes)
    columns = _candidates(body, options)
    layout = decide(body, columns, options)
    notes += _describe(layout, columns, options)
    return replace(build(body, layout, options, notes), notes=tuple(notes))


def for_question(table: Table, minimize: bool, paired: bool | None) -> Table:
    """`table` without the reader's hints that do not bear on this question."""
    idle = (FAILED, *[TIMINGS] * bool(minimize), *[BY_ORDER] * (not paired))  # a verdict warns too
    return replace(table, notes=tuple(note for note in table.notes if not note.startswith(idle)))


def read_table(
    path: Any,
    *,
    columns: Choice | None = None,
    ignore: Choice = (),
    name_column: Choice | None = None,
    value_column: str | int | None = None,
    pair_by: Choice | None = None,
    header: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    where: Where | None = None,
    by_row: bool = False,
    missing: str | float | Sequence[str | float] = (),
) -> Table:
    """Read results from a file, a data frame, a dict of columns or a list of records.

    The layout is detected, and the options overrule that. Give a column by its name, its number
    from 1, or a range such as "4-15".

    Args:
        path: Delimited text, JSON, JSON Lines, xlsx, Parquet or npy, gzipped or not; "-" for
            standard input; or the data itself, such as a search's `cv_results_`.
        columns: The alternatives of a wide table, or with `by_row` the runs.
        ignore: Columns to leave out.
        name_column: The column of a long table that names the alternatives, or several to combine.
        value_column: The column of a long table that holds the results.
        pair_by: The columns that match a long table's runs across alternatives.
        header: The row of names, or 0 for none.
        decimal: The decimal mark, "." or ",".
        encoding: The text's encoding.
        sheet: The workbook's sheet.
        where: Keep the rows that have these values, as in {"metric": "rmse"}. A list allows any.
        by_row: Whether each row is an alternative, and each column a run.
        missing: Words or numbers that mark a failed run.

    >>> runs = {"policy": ["push", "pull"] * 2, "seed": [1, 1, 2, 2], "cost": [3.1, 2.9, 3.5, 3.2]}
    >>> table = read_table(runs)
    >>> table.names, table.values.tolist()
    (('push', 'pull'), [[3.1, 2.9], [3.5, 3.2]])
    """
    given = {name: value for name, value in locals().items() if name != "path"}
    with _naming(path):
        return _read(path, Options(**given))


def read_outputs(path: Any, outputs: Sequence[str], **given: Any) -> Table | dict[str, Table]:
    """A table for each of these columns of a long table; or a checkpoint, which has its own."""
    with _naming(path):
        options, data = Options(**given), path
        if isinstance(path, str | os.PathLike) and journal.is_checkpoint(
            data := source.read_bytes(path)
        ):
            return from_checkpoint(data, options)
        if options.value_column is not None or options.columns is not None or options.by_row:
            raise InputError(
                "with --objective, each output is a column of a long table, so --value-column, "
                "--columns and --by-row do not apply. For wide tables, give --output NAME=FILE."
            )
        notes: list[str] = []
        body = rows.keep_where(_body(data, options, notes), options.conditions, notes)
        columns = {name: _column_of_output(body, name) for name in outputs}
        ignored, tables = [column.name for column in body.find(options.ignore)], {}
        for name, column in columns.items():  # other outputs must not be taken for names or keys
            others = [c for c in body.columns if c is column or c not in columns.values()]
            own = replace(options, value_column=column.name, ignore=ignored)
            table = _from_body(replace(body, columns=others), own, list(notes))
            said = (
                note.replace(f"table: {column} for", f"table: {listed(columns.values())} for")
                for note in table.notes
            )
            shown = (note.replace(" --value-column chooses otherwise.", "") for note in said)
            tables[name] = replace(table, notes=tuple(shown))
        return tables


def _column_of_output(body: Body, name: str) -> Column:
    found = [column for column in body.columns if column.name == name]
    found = found or [c for c in body.columns if c.name.casefold() == name.casefold()]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are called {name!r}; give each its own name.")
    if not found:
        raise InputError(
            f"{unknown_name('output', name, body.names[:12])} Each output is a column of a long "
            "table. For wide tables, give one for each output."
        )
    return found[0]


@contextlib.contextmanager
def _naming(path: Any) -> Iterator[None]:
    """An error says which file it is about."""
    try:
        try:
            yield
        except MemoryError:
            raise InputError("there is not enough memory to read it; keep fewer rows.") from None
    except InputError as error:
        if isinstance(path, str | os.PathLike):
            raise InputError(f"{'standard input' if path == '-' else path}: {error}") from None
        hint = (
            " Each flag is a keyword of rs.read_table, as in rs.read_table(data, name_column=...)."
        )
        raise InputError(f"The data: {error}{hint * ('--' in str(error))}") from None
