"""The arguments that several commands share: a table's layout, and what results are possible."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from rs_jax.errors import InputError


def option(text: str, *flags: str) -> Any:
    return typer.Option(*flags, help=text, show_default=False)


File = Annotated[
    list[str] | None,
    typer.Argument(
        help="A table or a tool's output; - is standard input. Or a folder, a pattern or several "
        "files, with one file for each alternative."
    ),
]
Minimize = Annotated[bool, option("Smaller is better.", "--minimize")]
Objective = Annotated[
    list[str] | None,
    option("The output to judge; min:NAME if less is better. Repeat it for the Pareto set."),
]
SubjectTo = Annotated[
    list[str] | None, option("A constraint on a mean, as in 'use>=80'; repeatable.")
]
Baseline = Annotated[str | None, option("The alternative in use today: does another beat it?")]
Choose = Annotated[int | None, option("Find the best so many.")]
BudgetIn = Annotated[str | None, option("The budget is an amount of this output, or of seconds.")]
Output = Annotated[list[str] | None, option("NAME=FILE: one output's table; repeatable.")]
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


def delta_from(text: str | None) -> float | dict[str, float] | None:
    if text is None:
        return None
    try:
        if "=" not in text:
            return float(text)
        pairs = (part.rpartition("=") for part in text.split(","))
        return {name.strip(): float(amount) for name, _, amount in pairs}
    except ValueError:
        raise InputError(
            f"--delta must be a number, or one for each objective as in a=0.1,b=2, not {text!r}."
        ) from None


def budget_from(arguments: dict[str, Any]) -> float:
    """A budget in runs is a whole number."""
    budget = arguments["budget"]
    return int(budget) if arguments["budget_in"] is None and budget.is_integer() else budget


def question_from(arguments: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a goal that the flags give."""
    given = [part.strip() for flag in arguments["objective"] or () for part in flag.split(",")]
    names = [re.sub("^(min|max):", "", each) for each in given]
    lowered = [
        name
        for name, each in zip(names, given, strict=True)
        if each.startswith("min:") or (arguments["minimize"] and not each.startswith("max:"))
    ]
    is_directed = arguments["minimize"] or names != given  # or else a checkpoint may say
    question = {
        "objective": names or None,
        "minimize": (lowered if names else True) if is_directed else None,
        "subject_to": list(arguments["subject_to"] or ()) or None,
        "choose": arguments["choose"],
        "delta": delta_from(arguments["delta"]),
    }
    return {name: value for name, value in question.items() if value is not None}


def table_from(arguments: dict[str, Any]) -> Any:
    """The table that a command's arguments name.

    Without a goal it loads no JAX, so a faulty file fails fast.
    """
    from rs_jax.files.tables import for_question, read_table

    if arguments["as_json"] and arguments["as_csv"]:
        raise InputError("Choose one of --json and --csv.")
    if bool(arguments["file"]) == bool(arguments["output"]):
        raise InputError("Give one FILE of results, or else --output NAME=FILE for each output.")
    options = {name: arguments[name] for name in _READER_OPTIONS}
    options |= {name: arguments[name] or () for name in ("ignore", "missing")}
    question = question_from(arguments)
    if (
        arguments["output"]
        or arguments.get("budget_in")
        or {"objective", "subject_to"} & {*question}
    ):
        table = _table_of_outputs(arguments, question, options)
    else:
        table = read_table(arguments["file"], **options)
    return for_question(table, bool(question.get("minimize")), arguments["paired"])


def _table_of_outputs(
    arguments: dict[str, Any], question: dict[str, Any], options: dict[str, Any]
) -> Any:
    from rs_jax.files.outputs import table_with
    from rs_jax.files.tables import read_table
    from rs_jax.verdicts.question import outputs_named

    needed = [*dict.fromkeys(filter(None, [*outputs_named(question), arguments.get("budget_in")]))]
    if arguments["file"]:
        return table_with(arguments["file"], needed, **options)
    tables = {}
    for flag in arguments["output"]:
        name, _, path = flag.partition("=")
        if not name or not path or name in tables:
            raise InputError(f"--output takes NAME=FILE, with a new name each time, not {flag!r}.")
        tables[name] = read_table(path, **options)
    return table_with(tables, needed)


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
