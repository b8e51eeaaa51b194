"""A program's alternatives and instances, from `--param` flags and files."""

import csv
import itertools
import json
import math
import re
import shlex
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from rs_jax.errors import InputError
from rs_jax.files import formats, headings, numbers, records, source
from rs_jax.files.cells import Cells
from rs_jax.files.options import Options

Values = dict[str, str]
Rows = list[tuple[int, list[str]]]  # each with its number
RESERVED = ("seed", "instance")
_MOST_ALTERNATIVES = 1_000_000


def from_flag(text: str) -> list[Values]:
    r"""A backslash before a comma makes it part of the value.

    >>> from_flag(r"sizes=1\,2,3")
    [{'sizes': '1,2'}, {'sizes': '3'}]
    """
    name, equals, values = text.partition("=")
    if not (name := name.strip()) or not equals or not values:
        raise InputError(f"--param takes a name and its values, as in buffer=2,4,8, not {text!r}.")
    return [{name: value.replace("\\,", ",")} for value in re.split(r"(?<!\\),", values)]


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Rows that are not blank, with their numbers. `csv` would not say which cells were quoted,
    and only those keep the spaces around them."""
    mark, blank = re.escape(separator), "[ \t]".replace(separator, "")
    end = rf"({mark}{'+' * (separator == ' ')}|\r\n|[\r\n]|\Z)"
    lead = "[ \t]" if separator == " " else blank
    cell = re.compile(rf'{lead}*+(?:"((?:[^"]|"")*+)"{blank}*|([^{mark}\r\n]*)){end}')
    number, row = 1, []
    for found in cell.finditer(text):
        quoted, plain, ending = found.groups()
        if plain and plain.count('"') == 1 and plain.startswith('"'):
            raise InputError(f"row {number} has a quotation mark that is not closed.")
        row.append(plain.strip() if quoted is None else quoted.replace('""', '"'))
        if not ending.startswith(separator):
            if any(row) or (len(row) == 1 and quoted is not None):
                yield number, row
            number, row = number + 1, []


def _delimited(text: str, wanted: Collection[str]) -> tuple[Rows, str] | None:
    """The header tells the separator, as values such as commands may hold any of them."""
    for line in text.splitlines()[:50]:
        for separator in ",\t;| ":
            names = [name.strip() for name in next(csv.reader([line[:9999]], delimiter=separator))]
            if any(name in wanted for name in names):
                source.check_cells(text.count(separator) + text.count("\n"))
                # No separator splits the values of a single column.
                return list(_split(text, separator if len(names) > 1 else "\x1f")), separator
    return None


def _under_header(
    table: Rows, separator: str, wanted: Collection[str], notes: list[str]
) -> list[Values]:
    start = next(
        (k for k, (_, row) in enumerate(table) if any(c.strip() in wanted for c in row)), 0
    )
    names, found = [name.strip() for name in table[start][1]], []
    if len(named := [name for name in names if name]) > len(set(named)):
        raise InputError("two columns have the same name; give each its own.")
    width = max((k for k, name in enumerate(names) if name), default=0) + 1
    for number, row in table[start + 1 :]:
        if any(row[width:]):
            raise InputError(
                f"row {number} has more cells than the header; quote a value that holds "
                f"{separator!r}."
            )
        if row[:width] == names[:width]:  # as where two files were joined
            fate = "is passed over" if width > 1 else "is run like the others"
            notes.append(f"Row {number} of the alternatives repeats the header, and {fate}.")
            if width > 1:
                continue
        filled = itertools.zip_longest(names[:width], row[:width], fillvalue="")
        found.append({name: _as_written(cell) for name, cell in filled if name})
    return found


def _as_written(cell: Any) -> str:
    return str(getattr(cell, "written", cell))


def _as_json(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_json, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_as_json(k)}: {_as_json(x)}" for k, x in value.items()) + "}"
    return value if type(value) is numbers.Stored else json.dumps(value, ensure_ascii=False)


def _from_json(text: str) -> list[Values] | None:
    """Records, or columns by their names. Numbers keep their spelling."""
    found = records.documents(text, numbers.Stored)
    if len(found) == 1 and isinstance(found[0], dict):
        columns = [[*x.values()] if isinstance(x, dict) else x for x in found[0].values()]
        if all(isinstance(x, list) for x in columns) and len({*map(len, columns)}) == 1:
            found = [dict(zip(found[0], row, strict=True)) for row in zip(*columns, strict=True)]
    found = found[0] if len(found) == 1 and isinstance(found[0], list) else found
    if len(found) < 2 or not all(isinstance(record, dict) for record in found):
        return None
    return [
        {name: str(x) if isinstance(x, str) else _as_json(x) for name, x in record.items()}
        for record in found
    ]


def _rows(
    content: bytes, wanted: Collection[str], encoding: str | None, notes: list[str]
) -> list[Values]:
    if not formats.is_binary(content):
        text = source.decode(content, encoding, notes)
        if text.lstrip()[:1] in ("[", "{"):
            if rows := _from_json(text):
                return rows
            notes.append("In JSON of this layout, a number such as 3.10 is passed as 3.1.")
        elif delimited := _delimited(text, wanted):
            return _under_header(*delimited, wanted, notes)
    found = formats.read(content, Options(encoding=encoding), notes)
    if isinstance(found, Cells):
        table = list(zip(found.rows.tolist(), found.text.tolist(), strict=True))
        return _under_header(table, found.separator, wanted, notes)
    columns = [map(numbers.as_cell, column.cells.tolist()) for column in found.columns]
    return [
        dict(zip(found.names, map(_as_written, row), strict=True))
        for row in zip(*columns, strict=True)
    ]


def _doubt_about(rows: list[Values], wanted: Collection[str]) -> str | None:
    """A row that may be no alternative. It stays, as "mean" or nothing can be a real setting."""
    label = next(iter(rows[0]))
    for number, row in enumerate(rows, 1):
        if blank := next((name for name in row if name in wanted and not row[name]), None):
            return f"{number} has no {blank}, and gets empty text for it"
        if label not in wanted and (not row[label] or headings.is_summary(row[label])):
            return f"{number} has the {label} {row[label]!r}, and is run like the others"
    return None


def from_file(
    path: str, arguments: Sequence[str], encoding: str | None, notes: list[str]
) -> list[Values]:
    """A row for each alternative, under a header that names the placeholders. Cells stay text."""
    wanted = {name for argument in arguments for name in re.findall(r"\{([^{}]+)\}", argument)}
    try:
        if not (rows := _rows(source.read_bytes(path), wanted - {*RESERVED}, encoding, notes)):
            raise InputError("it has a header but no alternatives; add a row for each.")
        if not any(rows):
            raise InputError("its records are empty; give each a value for every placeholder.")
        for number, row in enumerate(rows, 1):
            if odd := row.keys() ^ rows[0].keys():
                raise InputError(f"only one of records 1 and {number} has {min(odd)!r}; add it.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: it nests JSON too deep; give flat records.") from None
    if doubt := _doubt_about(rows, wanted):
        notes.append(
            f"In {path}, alternative {doubt}. "
            "Delete any row that is not an alternative, such as one of totals or units."
        )
    return rows


def combined(factors: Sequence[list[Values]]) -> list[Values]:
    """Every combination of one row from each factor."""
    if not factors:
        raise InputError("Give the alternatives with --param name=a,b,c or --alternatives FILE.")
    names = [name for factor in factors for name in factor[0]]
    for name in names:
        if name in RESERVED:
            raise InputError(
                f"{{{name}}} is filled in for each run. Give that setting another name."
            )
        if names.count(name) > 1:
            raise InputError(f"{name} is given twice. List all its values once, as in {name}=a,b.")
    if (count := math.prod(map(len, factors))) > _MOST_ALTERNATIVES:
        raise InputError(f"That makes {count:,} alternatives; the most is {_MOST_ALTERNATIVES:,}.")
    rows = itertools.product(*factors)
    return [{name: value for part in parts for name, value in part.items()} for parts in rows]


def _quoted(value: str) -> str:
    return shlex.quote(value) if re.search(r"\s|^$", value) else value


def named(rows: list[Values], used: Collection[str]) -> dict[str, Values]:
    """Names hold all that the command uses, and a file's first column, which is often a label."""
    columns = list(rows[0])
    if not (passed := [name for name in columns if name in used]):
        raise InputError(
            f"The command uses none of {', '.join(columns)}. Put a placeholder in it, such as "
            f"{{{columns[0]}}}."
        )
    shown, alternatives, seen = list(dict.fromkeys([columns[0], *passed])), {}, set()
    for row in rows:
        name = " ".join(f"{column}={_quoted(row[column])}" for column in shown)
        if (values := tuple(row[column] for column in passed)) in seen or name in alternatives:
            raise InputError(
                f"{name} would run the same command as an earlier alternative. Leave it out, or "
                "give the command a placeholder that tells them apart."
            )
        seen.add(values)
        alternatives[name] = row
    return alternatives


def instances_in(path: str, encoding: str | None, notes: list[str]) -> list[str]:
    """One on each line that is not blank."""
    try:
        text = source.decode(source.read_bytes(path), encoding, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    lines = [stripped for line in re.split(r"[\r\n]", text) if (stripped := line.strip())]
    if re.search(r"(?m)^[ \t]+\S|\S[ \t]+\r?$", text):
        notes.append(f"The spaces around the instances in {path} are not passed on.")
    if not lines:
        raise InputError(f"{path} is empty. Write one instance on each line.")
    return lines
