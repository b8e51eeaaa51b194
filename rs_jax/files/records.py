"""JSON, JSON Lines and lists of dicts as named columns."""

import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rs_jax.errors import InputError
from rs_jax.files import cells, headings, numbers, source
from rs_jax.files.cells import Cells
from rs_jax.files.columns import Body, Role
from rs_jax.files.frames import from_columns
from rs_jax.files.options import Options
from rs_jax.files.tools.known import TOOLS, Tool, recognise

_DEEPEST = 20
_TOO_DEEP = f"it nests JSON more than {_DEEPEST} deep or under a long name; flatten each record."
REMARKS = r"\s*+(?:(?:```|//|#).*\s*+)*+"  # blanks, comments and a Markdown fence
_SPACE = re.compile(REMARKS)


def documents(text: str, number: Any = None) -> list[Any]:
    """The JSON values in `text`: one, or one on each line. `number` is given each number's text."""
    found, decode, at = [], json.JSONDecoder(parse_float=number, parse_int=number).raw_decode, 0
    source.check_cells(text.count(",") + text.count("[") + text.count("{"))
    try:
        while (gap := _SPACE.match(text, at)) and gap.end() < len(text):
            value, at = decode(text, gap.end())
            found.append(value)
            if type(value) not in (dict, list):
                break  # It is no record, which its reader will say.
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        raise InputError(f"it is not valid JSON ({error}); correct or delete that line.") from None
    return found


def _flat(record: Mapping[str, Any], prefix: str = "", depth: int = 1) -> dict[str, Any]:
    if depth > _DEEPEST or len(prefix) > 1000:  # Each inner field would repeat a long name.
        raise InputError(_TOO_DEEP)
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.", depth + 1)
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _check_depth(values: list[Any]) -> None:
    for _ in range(_DEEPEST):
        nested = (
            v.values() if isinstance(v, dict) else v for v in values if type(v) in (list, dict)
        )
        if not (values := list(itertools.chain.from_iterable(nested))):
            return
    raise InputError(_TOO_DEEP)


def _is_runs(values: list[Any]) -> bool:
    """Whether each record holds a list of numbers in this field."""
    if not isinstance(next((value for value in values if value is not None), None), list):
        return False
    lists = [value for value in values if value is not None]
    return all(isinstance(each, list) for each in lists) and (
        {type(cell) for each in lists for cell in each} <= {int, float, bool, type(None)}
    )


def _mean(item: Any) -> Any:
    """Of a list of numbers, or of histograms: lists of a value and its count."""
    if not isinstance(item, list):
        return item
    try:
        parts = [x if isinstance(x, list) else [(x, 1)] for x in item if x is not None]
        values, counts = np.concatenate(parts).astype(float).T
        return float(np.average(values, weights=counts))
    except (TypeError, ValueError, ArithmeticError):
        return None


def _is_average(figures: list[Any], lists: list[Any]) -> bool:
    pairs = zip((_mean([x]) for x in figures[:20]), map(_mean, lists), strict=False)
    return all(None not in (a, b) and abs(b - a) <= abs(b) / 100 for a, b in pairs)


def _with_runs(fields: dict[str, list[Any]], options: Options) -> Body | None:
    """A row for each item, if the records hold lists of results and not, say, of layer sizes."""
    lists = {name: values for name, values in fields.items() if _is_runs(values)}
    rest = {name: values for name, values in fields.items() if name not in lists}
    if not lists:
        return None
    figures = [name for name, values in rest.items() if float in set(map(type, values))]
    figures = [name for name in figures if not headings.is_parameter(name)]
    wholes = [name for name in rest if type(rest[name][0]) is int and not headings.is_label(name)]

    def holds_results(name: str) -> bool:
        is_averaged = any(_is_average(rest[figure], lists[name]) for figure in figures)
        is_whole = all(type(cell) is int for each in lists[name] for cell in each or ())
        rivals = [*figures, *wholes] if is_whole and not headings.measures(name) else figures
        is_alone = all(map(headings.is_summary, rivals)) and not headings.is_parameter(name)
        return is_averaged or is_alone or name == options.value_column

    if not (chosen := list(filter(holds_results, lists))):
        return None
    sizes = [len(each or ()) for each in lists[chosen[0]]]
    source.check_cells(sum(sizes) * len(fields))
    runs = {
        name: [cell for each in values for cell in each or ()]
        for name, values in lists.items()
        if [len(each or ()) for each in values] == sizes
    }
    each_record = from_columns(rest.items() or [("record", range(1, len(sizes) + 1))])
    beside = [c for c in each_record.columns if c.name not in figures]
    beside = [c for c in beside if not headings.is_summary(c.name)] or each_record.columns
    names = [c for c in beside if len(c.levels) == len(sizes) and not headings.is_label(c.name)]
    names.sort(key=lambda column: (not headings.is_alternative(column.name), not column.is_text))
    body = replace(each_record, columns=beside)
    body = body.with_column(names[0], role=Role.NAME) if names else body
    body = body.take(np.repeat(np.arange(len(sizes)), sizes))
    return replace(body, columns=body.columns + from_columns(runs.items()).columns)


def from_records(records: Sequence[Any], options: Options) -> Body:
    for number, record in enumerate(records, 1):
        if type(record) is not dict and not isinstance(record, Mapping):
            raise InputError(f"record {number} is {record!r:.40}; give an object for each run.")
    fields = _fields(records)
    if any(dict in set(map(type, values)) for values in fields.values()):
        fields = _fields([_flat(record) for record in records])
    source.check_cells(len(fields) * len(records), len(fields))
    for values in fields.values():
        if list in set(map(type, values)):
            _check_depth(values)
    if not recognise(list(map(str, fields))) and (body := _with_runs(fields, options)):
        return body
    return from_columns(fields.items())


def _fields(records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    names = dict.fromkeys(itertools.chain.from_iterable(records))
    source.check_cells(len(names) * len(records))
    return {name: [record.get(name) for record in records] for name in names}


def _from_object(document: dict[str, Any], options: Options) -> Cells | Body:
    values = list(document.values())
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return _from_list([document["columns"], *document["data"]], options)  # pandas' "split"
    if values and all(isinstance(value, dict) for value in values):
        if all(key.isdecimal() for key in values[0]):  # pandas' default: columns of numbered rows
            fields = _fields(values)
            return from_columns(zip(document, zip(*fields.values(), strict=True), strict=False))
        if len(values) > 1:
            key = "index" if all(map(str.isdecimal, document)) else "alternative"
            return from_records([{key: name} | each for name, each in document.items()], options)
    lists = {name: value for name, value in document.items() if isinstance(value, list) and value}
    tables = [value for value in lists.values() if isinstance(value[0], dict | list)]
    if tables and not any(name.startswith("split0_test_") for name in lists):
        return _from_list(max(tables, key=len), options)
    if lists:
        return from_columns(lists.items())
    if inner := [value for value in values if isinstance(value, dict)]:
        return _from_object(max(inner, key=len), options)
    return from_records([document], options)


def _from_list(items: list[Any], options: Options) -> Cells | Body:
    if items and all(isinstance(item, list) for item in items):
        _check_depth(items)
        return cells.from_rows(enumerate((list(map(numbers.as_cell, row)) for row in items), 1))
    if items and not any(isinstance(item, dict | list) for item in items):
        return from_columns([("", items)])
    return from_records(items, options)


def _runs_of(tool: Tool, items: list[Any], path: list[str]) -> Iterator[dict[str, list[Any]]]:
    """The columns of each list of runs at the end of the path, with the fields that describe it."""
    kept, size = "|".join(f"{tool.signature} {tool.alternative} group param.+".split()), 0
    for number, item in enumerate(items, 1):
        fields = _flat(item) if isinstance(item, dict) else {}
        runs = next((x for name, x in fields.items() if re.fullmatch(path[0], name)), None)
        runs = runs if isinstance(runs, list) and runs else [{}]  # A summary is recognised too.
        if len(path) > 1:
            yield from _runs_of(tool, runs, path[1:])
            continue
        around = {k: x for k, x in fields.items() if re.fullmatch(kept, k) and x is not runs}
        around["record"] = number
        beside = {k: x for k, x in fields.items() if isinstance(x, list) and len(x) == len(runs)}
        source.check_cells(size := size + len(runs) * (len(around) + len(beside)))
        columns = {name: list(map(_mean, each)) for name, each in beside.items()}
        columns |= {name: [value] * len(runs) for name, value in around.items()}
        if all(isinstance(run, dict) for run in runs):
            columns |= _fields(list(map(_flat, runs)))
        else:
            columns[tool.value] = list(map(_mean, runs))
        yield {name.removesuffix(".value"): each for name, each in columns.items()}


def _one_below_another(parts: list[dict[str, list[Any]]]) -> Body:
    columns: dict[str, list[Any]] = {name: [] for part in parts for name in part}
    source.check_cells(len(columns) * sum(len(part["record"]) for part in parts), len(columns))
    for part, name in itertools.product(parts, columns):
        columns[name] += part.get(name) or [None] * len(part["record"])
    return from_columns(columns.items())


def from_json(text: str, options: Options, notes: list[str]) -> Cells | Body:
    found = documents(text)
    items = found[0] if len(found) == 1 and isinstance(found[0], list) else found
    for tool in (tool for tool in TOOLS if tool.lists):
        path = tool.lists.split()
        if items and isinstance(items[0], dict) and path[0].partition(".")[0] in items[0]:
            parts = _runs_of(tool, items, path)
            if recognise(first := next(parts), [tool]):
                return _one_below_another([first, *parts])
    if items is not found or len(found) > 1:
        return _from_list(items, options)
    _check_depth(found)
    return _from_object(found[0], options)
