"""Text formats with a syntax of their own: Markdown tables, ARFF and Go's benchmark lines."""

import itertools
import re

from rs_jax.errors import InputError
from rs_jax.files import cells, records, source
from rs_jax.files.cells import Cells
from rs_jax.files.columns import Body
from rs_jax.files.options import Options

RULE = r" *(?=.*\|)(?=\||.*(---|:))\|?( *:?-+:? *[|+]?)++ *"  # under a Markdown table's header
GO_VALUES = r"[ \t]+(\d+)((?:[ \t]+[-+.\deE]+ \S+)+)"
_QUOTED = r"""'((?:\\.|[^'\\])*+)'|"((?:\\.|[^"\\])*+)\""""
_ARFF_CELL = re.compile(rf"(?:^|[,\t])[ ]*(?:{_QUOTED}|([^,\t]*))")


def from_markdown(text: str, options: Options, notes: list[str]) -> Cells:
    source.check_cells(text.count("|") + text.count("\n"))
    lines = text.splitlines()
    rules = [k for k, line in enumerate(lines) if k and re.fullmatch(RULE, line)]
    start = next((k for k in rules if k == options.header), rules[0])
    end = next((k for k in range(start, len(lines)) if "|" not in lines[k]), len(lines))
    if options.header != start and (others := [k for k in rules if not start <= k < end]):
        raise InputError(
            f"it holds several tables; choose one, as in --header {start} or {others[0]}."
        )

    def row(line: str) -> list[str]:
        found = re.split(r"(?<!\\)\|", line.strip().removeprefix("|"))
        return [re.sub(r"^([*_`]+)(.*)\1$", r"\2", x.strip()).replace("\\|", "|") for x in found]

    return cells.from_rows((k + 1, row(lines[k])) for k in range(start - 1, end) if k not in rules)


def from_arff(text: str, options: Options, notes: list[str]) -> Cells:
    """Also Weka's CSV, which quotes its cells in the same way."""
    source.check_cells(sum(map(text.count, ",\t\n")))
    declared = re.findall(rf"(?im)^[ \t]*@attribute\s+(?:{_QUOTED}|(\S+))", text)
    if declared and re.search(r"(?m)^\s*\{", text):
        raise InputError("it is a sparse ARFF file; save it with every cell.")
    rows = (
        (number, ["".join(cell).strip() for cell in _ARFF_CELL.findall(line.strip())])
        for number, line in enumerate(text.splitlines(), 1)
        if not line.lstrip().startswith(("@", "%"))
    )
    header = [(1, list(map("".join, declared)))]
    return cells.from_rows(itertools.chain(header, rows))


def from_go_benchmarks(text: str, options: Options, notes: list[str]) -> Cells | Body:
    """A line has a name, a count of iterations, and then values with their units."""
    if options.header is not None or re.fullmatch(r"(column )?\d+", str(options.value_column)):
        return cells.from_text(text)  # The user counts its words as columns.
    if text.startswith("{"):  # From go test -json, which cuts the lines into events.
        events = [event for event in records.documents(text) if isinstance(event, dict)]
        events.sort(key=lambda event: str(event.get("Package")))
        text = "".join(str(event.get("Output", "")) for event in events)
    runs, name, package = [], "", ""
    for match in re.finditer(
        rf"(?m)^(?:(Benchmark\S*)?{GO_VALUES}|(Benchmark\S*)|pkg: (\S+))", text
    ):
        # If a benchmark prints something, its values come on a later line than its name.
        name, package = match[1] or match[4] or name, match[5] or package
        if words := (match[3] or "").split():
            values = dict(zip(words[1::2], words[::2], strict=True))
            runs.append({"name": name, "iterations": match[2], **values, "pkg": package})
    return records.from_records(runs, options)
