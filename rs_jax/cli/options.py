"""The arguments that several commands share: a table's layout, and what results are possible."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from rs_jax.errors import InputError


def option(text: str, *flags: str) -> Any:
    return typer.Option(*flags, help=text, show_default=False)


File = Annotated[
    str, typer.Argument(help="A table: CSV, text, JSON, xlsx, Parquet or npy; - is standard input.")
]
Minimize = Annotated[bool, option("Smaller is better.", "--minimize")]
Paired = Annotated[
    bool | None, option("Whether a row's runs share random numbers.", "--paired/--independent")
]
Columns = Annotated[
    str | None, option("Columns to rank: names, numbers or ranges, as in a,b or 4-15.")
]
Ignore = Annotated[str | None, option("Columns to leave out.")]
Name = Annotated[str | None, option("Long table: the column of names, or several as in a,b.")]
Value = Annotated[str | None, option("Long table: the column of results.")]
PairBy = Annotated[str | None, option("Long table: the columns that match runs.")]
Where = Annotated[list[str] | None, option("Keep the rows with column=value; repeatable.")]
ByRow = Annotated[bool, option("Each row is an alternative, and each column a run.", "--by-row")]
Missing = Annotated[list[str] | None, option("A word that marks a failed run; repeatable.")]
Header = Annotated[int | None, option("The row that holds the names; 0 for none.")]
Decimal = Annotated[str | None, option("The decimal mark: . or ,")]
Encoding = Annotated[str | None, option("The text encoding, such as cp1251.")]
Sheet = Annotated[str | None, option("The workbook sheet to read.")]
Json = Annotated[bool, option("Print everything as JSON.", "--json")]
Csv = Annotated[bool, option("Print every alternative as CSV.", "--csv")]
Plot = Annotated[Path | None, option("Save a chart as .png, .svg or .pdf.")]
Report = Annotated[Path | None, option("Save a page to forward, as .html.")]

_READER_OPTIONS = (
    "columns",
    "name_column",
    "value_column",
    "pair_by",
    "header",
    "decimal",
    "encoding",
    "sheet",
    "where",
    "by_row",
)
Range = Annotated[
    str | None, option("The lowest and highest possible result, as in 0,1.", "--range")
]
Folds = Annotated[
    int | None, option("The rows are folds of k-fold cross-validation: give k, or 0 if not.")
]
Deterministic = Annotated[
    str | None, option("Alternatives whose result never varies, as in a,b; or all.")
]


def table_from(arguments: dict[str, Any]) -> Any:
    """The table that a command's arguments name. It loads no JAX, so a faulty file fails fast."""
    from rs_jax.files.tables import for_question, read_table

    if arguments["as_json"] and arguments["as_csv"]:
        raise InputError("Choose one of --json and --csv.")
    options = {name: arguments[name] for name in _READER_OPTIONS}
    options |= {name: arguments[name] or () for name in ("ignore", "missing")}
    table = read_table(arguments["file"], **options)
    return for_question(table, arguments["minimize"], arguments["paired"])


def check_outputs(plot: Path | None, report: Path | None) -> None:
    """Before the work, which may take hours."""
    if plot is not None:
        from rs_jax.verdicts.chart import check_format

        check_format(plot)
    if report is not None:
        from rs_jax.verdicts.verdict import check_report_name

        check_report_name(report)
    for path in filter(None, (plot, report)):
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}, as its folder does not exist; check the path.")


def range_from(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise InputError(
            f"--range must be two numbers and a comma, as in --range=-0.5,1, not {text!r}."
        ) from None
    return low, high


def deterministic_from(text: str | None, names: Sequence[Any]) -> bool | list[str]:
    if text is None:
        return False
    if text in map(str, names):  # a name may hold a comma, or be "all"
        return [text]
    return text == "all" or [name.strip() for name in text.split(",")]
