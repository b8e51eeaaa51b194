"""Text formats with a syntax of their own: Markdown tables, ARFF and Go's benchmark lines."""

import itertools
import re

from rs_jax.errors import InputError
from rs_jax.files import cells, records, source
from rs_jax.files.cells import Cells
from rs_jax.files.columns import Body, listed
from rs_jax.files.options import Options

RULE = r" *(?=.*\|)(?=\||.*(---|:))\|?( *:?-+:? *[|+]?)++ *"  # under a Markdown table's header
GO_VALUES = r"[ \t]+(\d+)((?:[ \t]+[-+.\deE]+ \S+)+)"
_QUOTED = r"""'((?:\\.|[^'\\])*+)'|"((?:\\.|[^"\\])*+)\""""
_WORD = re.compile(rf"{_QUOTED}|(\S+)")
_CELL = re.compile(rf"(?:^|[,\t])[ ]*(?:{_QUOTED}|([^,\t]*))")


def from_markdown(text: str, options: Options, notes: list[str]) -> Cells:
    source.check_cells(text.count("|") + text.count("\n"))
    lines = text.splitlines()
    rules = [k for k, line in enumerate(lines) if k and re.fullmatch(RULE, line)]
    starts = [k for k in rules if k == rules[0] or "|" not in lines[k - 2]]
    if len(starts) > 1 and options.header not in starts:
        raise InputError(f"it holds several tables; choose with --header ({listed(starts)}).")
    start = next((k for k in starts if k == options.header), starts[0])
    end = next((k - 1 for k in starts if k > start), len(lines))

    def row(line: str) -> list[str]:
        found = re.split(r"(?<!\\)\|", line.strip().removeprefix("|"))
        return [re.sub(r"^([*_`]+)(.*)\1$", r"\2", x.strip()).replace("\\|", "|") for x in found]

    places = (k for k in range(start - 1, end) if "|" in lines[k] and k not in rules)
    return cells.from_rows((k + 1, row(lines[k])) for k in places)


def _arff_row(line: str) -> list[str]:
    cell = _CELL if re.search("[,\t]", line) else _WORD
    return ["".join(groups).strip() for groups in cell.findall(line)]


def from_arff(text: str, options: Options, notes: list[str]) -> Cells:
    """Also Weka's CSV, which quotes its cells in the same way."""
    source.check_cells(sum(map(text.count, ",\t\n ")))
    declared = re.findall(rf"(?im)^[ \t]*@attribute\s+(?:{_QUOTED}|(\S+))", text)
    if declared and re.search(r"(?m)^\s*\{", text):
        raise InputError("it is a sparse ARFF file; save it with every cell.")
    lines = enumerate(map(str.strip, text.splitlines()), 1)
    rows = ((number, _arff_row(line)) for number, line in lines if not line.startswith(("@", "%")))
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
    settings: dict[str, str] = {}
    runs, name = [], ""
    for line in text.splitlines():
        # If a benchmark prints something, its values come on a later line than its name.
        name = line.split()[0] if line.startswith("Benchmark") else name
        settings |= dict(re.findall("^(pkg|commit|branch|cpu): (.*)", line))
        if match := re.match(rf"(?:Benchmark\S*)?{GO_VALUES}", line):
            words = match[2].split()
            values = dict(zip(words[1::2], words[::2], strict=True))
            runs.append({"name": name, "iterations": match[1], **values, **settings})
    return records.from_records(runs, options)
