"""A table for a paper: a row for each cell, and a figure and its error for each method."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

from rs_jax.reports.markup import in_latex, in_markdown, latex_packages, rounded
from rs_jax.reports.standings import PAIRED_TEST, standings
from rs_jax.reports.view import View
from rs_jax.sweeps.manifest import Cell
from rs_jax.sweeps.results import Row

_METHODS_ACROSS, _MOST_SETTINGS, _ROWS_ON_A_PAGE = 4, 4, 40


class Entry(NamedTuple):
    texts: tuple[str, ...]  # under the table's headings
    is_best: bool = False


class PaperTable(NamedTuple):
    settings: list[str]
    headings: list[str]  # of each method's columns
    methods: list[str]
    rows: list[tuple[list[str], dict[str, Entry]]]  # a repeated leading value is blank
    note: str

    def blocks(self) -> list[list[str]]:
        """The methods, in even groups that each fit across a page."""
        count = -(-len(self.methods) // _METHODS_ACROSS)
        edges = [-(-len(self.methods) * index // count) for index in range(count + 1)]
        return [self.methods[start:stop] for start, stop in itertools.pairwise(edges)]

    def body(
        self, methods: list[str], text: Callable[[str], str], bold: Callable[[str], str]
    ) -> list[list[str]]:
        lines = []
        for values, entries in self.rows:
            lines.append(list(map(text, values)))
            for method in methods:
                entry = entries.get(method, Entry(("-",) * len(self.headings)))
                value, *error = map(text, entry.texts)
                lines[-1] += [bold(value) if entry.is_best else value, *error]
        return lines


def paper_table(view: View, y: str) -> PaperTable:
    quantity, indices = view.quantity(y), view.cells(y)
    rows = {(row["cell"], row["method"]): row for row in view.rows if row[y] is not None}
    present = {method for _, method in rows}
    methods = [method for method in view.methods if method in present]
    settings, values = _leading_columns([view.manifest.cells[index] for index in indices])
    lines = []
    for (cell, found), leading in zip(view.panels(indices), values, strict=True):
        tested = standings(found, quantity) if quantity.losses and len(found) > 1 else {}
        entries = {
            m: Entry(_texts(rows[cell.title, m], y), m in tested and tested[m].may_be_best)
            for m in methods
            if (cell.title, m) in rows
        }
        lines.append((leading, entries))
    has_errors = f"{y}_se" in view.rows[0]
    when = " at the end" * bool(quantity.curve)
    note = f"{quantity.label}{when}, from {view.manifest.replications:,} replications."
    note += " Error is its standard error." * has_errors
    if quantity.losses and len(methods) > 1:
        note += f" Bold marks the best in a row and those not clearly worse: a {PAIRED_TEST}."
    return PaperTable(settings, [quantity.heading, *["Error"] * has_errors], methods, lines, note)


def _texts(row: Row, y: str) -> tuple[str, ...]:
    if (error := row.get(f"{y}_se")) is None:
        return (f"{row[y]:,}" if isinstance(row[y], int) else f"{row[y]:.3g}",)
    return rounded(row[y], error), rounded(error, error)


def _leading_columns(cells: list[Cell]) -> tuple[list[str], list[list[str]]]:
    """The headings and values of what tells these cells apart."""
    keys = list(dict.fromkeys(key for cell in cells for key in cell.varied))
    columns = {
        key: [str(c.settings()[key]) if key in c.varied else "" for c in cells] for key in keys
    }
    if not keys or len({cell.problem for cell in cells}) > 1:
        columns = {"problem": [cell.problem for cell in cells]} | columns
    if len(columns) > _MOST_SETTINGS:
        columns = {"cell": [cell.title for cell in cells]}
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return list(columns), [
        ["" if row[: i + 1] == above[: i + 1] else value for i, value in enumerate(row)]
        for row, above in zip(rows, [[], *rows], strict=False)
    ]


def as_markdown(table: PaperTable) -> str:
    """Markdown has no spanning heads, so a method's name goes before its first heading."""
    blocks = []
    for methods in table.blocks():
        first, *rest = table.headings
        figures = [text for m in methods for text in (f"{in_markdown(m)}: {first}", *rest)]
        lines = [
            [*map(in_markdown, table.settings), *figures],
            ["---"] * len(table.settings) + ["---:"] * len(figures),
            *table.body(methods, in_markdown, "**{}**".format),
        ]
        blocks.append("".join(f"| {' | '.join(line)} |\n" for line in lines))
    return "\n".join([*blocks, table.note]) + "\n"


def as_latex(table: PaperTable) -> str:
    """Without a float or a caption, so that it goes inside the paper's own."""
    environment = "tabular" if len(table.rows) <= _ROWS_ON_A_PAGE else "longtable"
    leading, each, blocks = len(table.settings), len(table.headings), []
    for methods in table.blocks():
        names = [rf"\multicolumn{{{each}}}{{c}}{{{in_latex(method)}}}" for method in methods]
        starts = range(leading + 1, leading + 1 + each * len(methods), each)
        lines = [
            rf"\begin{{{environment}}}{{{'l' * leading}{'r' * each * len(methods)}}}",
            r"\toprule",
            " & ".join([""] * leading + names) + r" \\",
            " ".join(rf"\cmidrule(lr){{{start}-{start + each - 1}}}" for start in starts),
            " & ".join(map(in_latex, table.settings + table.headings * len(methods))) + r" \\",
            r"\midrule" + r" \endhead" * (environment == "longtable"),
        ]
        is_grouped = any(not values[0] for values, _ in table.rows)
        for index, line in enumerate(table.body(methods, in_latex, r"\textbf{{{}}}".format)):
            lines += [r"\addlinespace"] * bool(is_grouped and index and line[0])
            lines.append(" & ".join(line) + r" \\")
        blocks.append("\n".join([*lines, r"\bottomrule", rf"\end{{{environment}}}"]))
    body = "\n\n\\medskip\n".join(blocks)
    return f"{latex_packages(body)}\n% {table.note}\n{body}\n"
