"""One table of text, written for a terminal, Markdown or LaTeX."""

import math
import re
from typing import NamedTuple

from rs_jax.reports.labels import printable, written
from rs_jax.sweeps.results import Row

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's \\, LaTeX would read these two as that command's options.
    "[": "{[}",
    "*": "{*}",
    "]": "{]}",
    "±": r"$\pm$",
    "∞": r"$\infty$",
}
# A formula must not end a table's cell, open a tag or make a link.
_MARKDOWN_MATH = {r"\|": r"\Vert ", "|": r"\vert ", "<": r"\lt ", ">": r"\gt ", "](": "] ("}
_SHARES = {
    "correct_selection": "Correct (%)",
    "good_selection": "Good (%)",
    "coverage": "Coverage (%)",
    "stated_probability": "Stated (%)",
}


class Table(NamedTuple):
    """The first two columns are names, the first of which groups the rows. The rest are figures."""

    header: list[str]
    rows: list[list[str]]

    def grouped(self) -> list[list[str]]:
        """The rows on one line each, with a group's name only on its first."""
        above = [None, *(row[0] for row in self.rows)]
        return [
            [printable(text) for text in ("" if row[0] == name else row[0], *row[1:])]
            for row, name in zip(self.rows, above, strict=False)
        ]


def rounded(value: float, error: float) -> str:
    """`value` to the second significant digit of its standard error."""
    if not math.isfinite(value):
        return "∞" if value > 0 else "-∞"
    if not 0 < error < math.inf:
        return f"{value:.6g}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f}" if decimals <= 8 else f"{value:.3g}"


def with_error(value: float, error: float) -> str:
    return f"{rounded(value, error)} ± {rounded(error, error)}"


def _summary_figures(row: Row, spends_less: bool) -> dict[str, str]:
    """By heading. A measure that the method's belief could not give is a dash."""
    figures = {"Opportunity cost": with_error(row["opportunity_cost"], row["opportunity_cost_se"])}
    for key in filter(row.__contains__, _SHARES):
        share, error = row[key], row[f"{key}_se"]
        text = "-" if share is None else f"{100 * share:.1f} ± {100 * error:.1f}"
        figures[_SHARES[key]] = text.replace("inf", "∞")
    if spends_less:
        figures["Observations"] = with_error(row["samples"], row["samples_se"])
    if "runs_to_reach" in row:
        runs = row["runs_to_reach"]
        figures["Runs to reach"] = "-" if runs is None else f"{runs:,}"
    if "seconds_per_decision" in row:
        figures["Decision (s)"] = f"{row['seconds_per_decision']:.2g}"
    return figures


def summary_table(rows: list[Row]) -> Table:
    spends_less = any(row["samples"] != row["steps"] for row in rows)
    figures = [_summary_figures(row, spends_less) for row in rows]
    lines = [
        [row["cell"], row["method"], *f.values()] for row, f in zip(rows, figures, strict=True)
    ]
    return Table(["Cell", "Method", *figures[0]], lines)


def as_text(table: Table) -> str:
    """Each group under its name, since a cell's title can fill half a terminal."""
    rows = [["", *table.header[1:]], *table.grouped()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for group, name, *figures in rows:
        padded = (text.rjust(width) for text, width in zip(figures, widths[2:], strict=True))
        lines += [group] * bool(group) + ["  " + "   ".join([name.ljust(widths[1]), *padded])]
    return "\n".join(lines)


def in_markdown(label: str) -> str:
    def math(source: str) -> str:
        for old, new in _MARKDOWN_MATH.items():
            source = source.replace(old, new)
        return f"${source.strip()}$"

    return written(label, lambda text: re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", text), math)


def in_latex(label: str) -> str:
    def text(words: str) -> str:
        escaped = words.translate(str.maketrans(_LATEX))
        return re.sub(r"(?<![^ }])-(?=[\d$])", "$-$", escaped)

    return written(label, text, lambda source: "${}$".format(source.replace("&", r"\&")))


def latex_packages(body: str) -> str:
    """A comment that names what the preamble must load."""
    packages = ["booktabs", *["longtable"] * (r"\begin{longtable}" in body)]
    if set(re.findall(r"(?<!\\)\$(.+?)\$", body)) - {r"\pm", r"\infty", "-"}:
        packages += ["amsmath", "amssymb"]
    return rf"% Needs \usepackage{{{','.join(packages)}}}"


def as_markdown(table: Table) -> str:
    def line(row: list[str]) -> str:
        return f"| {' | '.join(map(in_markdown, row))} |\n"

    rule = "| --- | --- |" + " ---: |" * (len(table.header) - 2) + "\n"
    return line(table.header) + rule + "".join(map(line, table.grouped()))


def as_latex(table: Table) -> str:
    def line(row: list[str]) -> str:
        return " & ".join(map(in_latex, row)) + r" \\"

    columns = len(table.header) - 1
    lines = [rf"\begin{{longtable}}{{l{'r' * (columns - 1)}}}", r"\toprule"]
    lines += [line(table.header[1:]), r"\endhead"]
    for group, *row in table.grouped():
        if group:
            title = in_latex(group)
            lines += [r"\midrule", rf"\multicolumn{{{columns}}}{{l}}{{\emph{{{title}}}}} \\*"]
        lines.append(line(row))
    body = "\n".join([*lines, r"\bottomrule", r"\end{longtable}"])
    return f"{latex_packages(body)}\n{body}\n"
