"""The one reader for tables of results: format, header, rows, layout, and then the table."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rs_jax.errors import InputError, unknown_name
from rs_jax.files import formats, frames, headings, measures, records, rows, several, source
from rs_jax.files.asking import ONE_FILE_EACH, Doubt
from rs_jax.files.building import BY_ORDER, build
from rs_jax.files.building import Table as Table
from rs_jax.files.cells import Cells
from rs_jax.files.checkpoints import FAILED, from_checkpoint
from rs_jax.files.columns import Body, Column, Role, listed
from rs_jax.files.header import find_body
from rs_jax.files.kinds import classify
from rs_jax.files.layout import Layout, decide
from rs_jax.files.options import Choice, Options, Where
from rs_jax.files.tools.known import recognise
from rs_jax.files.tools.reading import layout_of
from rs_jax.runs import journal

TIMINGS = "These look like timings; pass --minimize if the fastest is best."


def _body(data: Any, options: Options, notes: list[str]) -> Body:
    """One source's columns, with a row for each run if a known tool wrote them."""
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
        found = find_body(rows.mark_cells(found, options.missing_words), options.header, notes)
    body = rows.mark_columns(found, options.missing_words)
    if options.columns is not None or options.by_row or not (tool := recognise(body.names)):
        return body
    reshaped = tool.reshape(body, options, notes) if tool.reshape else body
    return replace(reshaped, tool=tool) if reshaped else body


def _gathered(data: Any, options: Options, notes: list[str]) -> Body | Table:
    """The rows that `where` keeps; or a checkpoint's table, which leaves nothing to decide."""
    if source.is_paths(data):
        paths = data if isinstance(data, list | tuple) else [data]
        if len(paths) > 1 or source.names_several(paths[0]):
            body = several.read(paths, lambda content: _body(content, options, notes), notes)
            return rows.keep_where(body, options.conditions, notes)
        if journal.is_checkpoint(data := source.read_bytes(paths[0])):
            return from_checkpoint(data, options)
    return rows.keep_where(_body(data, options, notes), options.conditions, notes)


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


def _reading(layout: Layout, table: Table, value: str) -> str:
    """The one line that says what was taken as alternatives, runs and value."""
    names, results = listed(layout.names), listed(layout.results, 3)
    alternatives, runs = f"each {names}", "the rows"
    if layout.by_row:
        alternatives, runs = f"each {names or 'row'}", f"the columns {results}"
    elif not names:
        alternatives = f"the columns {results}"
    if table.row_keys:
        runs += f", matched by {listed(layout.keys)}"
    value = value or (results if names and not layout.by_row else "each cell")
    unit = f" in {layout.unit}" if layout.unit else ""
    return f"Alternatives: {alternatives}. Runs: {runs}. Value: {value}{unit}."


def _remarks(layout: Layout, columns: list[Column], options: Options) -> Iterator[str]:
    """What else a reader should know. `columns` are those that might have been ranked."""
    results, used = layout.results, {*layout.results, *layout.names, *layout.keys}
    if aside := [column for column in columns if column not in used and column.sample]:
        yield f"Set aside, not ranked: {listed(aside, 12)}."
    if empty := [c for c in columns if c not in used and c.named and not c.sample]:
        yield f"Set aside because they hold no results: {listed(empty, 12)}."
    if len(results) == 1 and not (layout.names or layout.by_row or options.columns):
        yield f"This is one alternative. To compare several, {ONE_FILE_EACH}."
    if stages := [c for c in layout.keys if headings.words(c.name) in ("step", "epoch")]:
        yield f"Each {stages[0]} counts as a run, which is too sure if they are stages of one."
    if words := options.missing_words:
        failed = sum(int(np.isnan(column.figures).sum()) for column in results)
        yield f"Missing or marked {listed(words)}, and so not counted: {failed:,} results."
    is_guess = not layout.names and options.columns is None and results[0].role is None
    if is_guess and (pair := measures.far_apart(results)):
        yield f"{pair[1]} is over three times {pair[0]} in every run; check that both are results."
    kept = [value for values in options.conditions.values() for value in values]
    is_timed = all(headings.is_timing(column.name) for column in results)
    if is_timed or any(map(headings.is_timing, [layout.unit, *kept])):
        yield TIMINGS


@np.errstate(over="ignore")  # The layout is judged by numbers of any size.
def _from_body(body: Body, options: Options, notes: list[str], value: str = "") -> Table:
    if options.columns is None and any(column.is_text for column in body.columns):
        body = rows.without_aggregates(body, classify(_candidates(body, options)), notes)
    try:
        if tool := body.tool:
            notes.insert(0, f"Read as {tool.name}.")
            (body, layout), columns = layout_of(body, tool, options, notes), []
        else:
            layout = decide(body, columns := _candidates(body, options), options)
    except Doubt as doubt:
        raise doubt.about(body) from None
    notes += _remarks(layout, columns, options)
    table = build(body, layout, options, notes)
    return replace(table, notes=(_reading(layout, table, value), *notes))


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
        path: A file of any kind that the manual lists, or "-" for standard input. A folder, a
            pattern or a list of paths, with a file for each alternative. Or the data itself.
        columns: The alternatives of a wide table, or with `by_row` the runs.
        ignore: Columns to leave out.
        name_column: The column of a long table that names the alternatives, or several to combine.
        value_column: The column of a long table that holds the results.
        pair_by: The columns that match a long table's runs across alternatives.
        header: The row of names, or 0 for none. It is needed if the names are numbers.
        decimal: The decimal mark, "." or ",".
        encoding: The text's encoding.
        sheet: The workbook's sheet. By default the first visible one with 20 numbers.
        where: Keep the rows that have these values, as in {"metric": "rmse"}. A list allows any.
        by_row: Whether each row is an alternative, and each column a run.
        missing: Words or numbers that mark a failed run.

    Returns:
        A table with `names`, `values` ([rows, K], with NaN for a missing run), `paired`, the
        `row_keys` that matched its runs, and `notes` on what was decided.

    .. rubric:: What is read

    Text
        Separated by commas, semicolons, tabs, bars or spaces, in UTF-8, UTF-16 or else
        Windows-1252. The content decides the format, and not the file's name.
    JSON
        Records, with nested fields as `config.lr`; records with a list of runs; lists by name.
    Numbers
        Such as 1,234.5, 1.234,5, 1e-3, $12, 5% (0.05) and (3.5) (-3.5), with one decimal mark for
        the table. True and false, pass and fail, yes and no are 1 and 0. Another word is an error.
    Missing
        A blank, NA, N/A, #N/A, NaN, null, None, "-", "." or "?".
    Skipped
        Text above the header, blank rows, repeated headers, and totals or means. Seeds, dates and
        row numbers are set aside. So is a constant column, unless it is on the scale of the others,
        holds 0 or 1, or is headed as a baseline.
    Limits
        200 MB unpacked and 20 million cells for all files together; 200,000 columns, except in
        npy; JSON nested 20 deep. Parquet needs the `parquet` extra.

    >>> runs = {"policy": ["push", "pull"] * 2, "seed": [1, 1, 2, 2], "cost": [3.1, 2.9, 3.5, 3.2]}
    >>> table = read_table(runs)
    >>> table.names, table.values.tolist()
    (('push', 'pull'), [[3.1, 2.9], [3.5, 3.2]])
    """
    given = {name: value for name, value in locals().items() if name != "path"}
    with _naming(path):
        notes: list[str] = []
        found = _gathered(path, options := Options(**given), notes)
        return found if isinstance(found, Table) else _from_body(found, options, notes)


def read_outputs(path: Any, outputs: Sequence[str], **given: Any) -> Table | dict[str, Table]:
    """A table for each of these columns of a long table; or a checkpoint, which has its own."""
    with _naming(path):
        notes: list[str] = []
        if isinstance(body := _gathered(path, options := Options(**given), notes), Table):
            return body
        if options.value_column is not None or options.columns is not None or options.by_row:
            raise InputError(
                "with --objective, each output is a column of a long table, so --value-column, "
                "--columns and --by-row do not apply. For wide tables, give --output NAME=FILE."
            )
        columns = {name: _column_of_output(body, name) for name in outputs}
        ignored, tables = [column.name for column in body.find(options.ignore)], {}
        for name, column in columns.items():  # other outputs must not be taken for names or keys
            others = [c for c in body.columns if c is column or c not in columns.values()]
            own = body if body.tool else replace(body, columns=others)
            told = replace(options, value_column=column.name, ignore=ignored)
            tables[name] = _from_body(own, told, list(notes), listed(columns.values()))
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
        yield
    except (InputError, MemoryError, RecursionError) as fault:
        error = str(fault)
        if not isinstance(fault, InputError):
            error = "there is not enough memory to read it; keep fewer rows, or nest them less."
        if source.is_paths(path):
            named = listed(path, 3) if isinstance(path, list | tuple) else path
            raise InputError(f"{'standard input' if named == '-' else named}: {error}") from None
        hint = "\nEach flag is a keyword of rs.read_table, as in read_table(data, name_column=...)."
        raise InputError(f"The data: {error}{hint * ('--' in error)}") from None
