"""Read a known tool's output by its description. What the user says overrules that."""

import re
from dataclasses import replace

import numpy as np

from rs_jax.errors import InputError
from rs_jax.files import asking, headings, patterns
from rs_jax.files.building import read_numbers
from rs_jax.files.columns import Body, Column, Role, listed
from rs_jax.files.layout import Layout, told
from rs_jax.files.options import Options
from rs_jax.files.tools.known import Tool

_NANOSECONDS = {"ns": 1, "us": 1e3, "ms": 1e6, "s": 1e9, "min": 6e10}
_TIME_UNIT = re.compile(r"(ops/)?(ns|us|ms|s|min)(/op)?")


def _without(body: Body, column: Column, mark: str, tool: Tool, notes: list[str]) -> Body:
    is_marked = [bool(re.fullmatch(mark, level, re.IGNORECASE)) for level in column.levels]
    if not (marked := np.array(is_marked)[column.codes]).any():
        return body
    field, owners = column.name, body.matching(tool.alternative or "")[:1]
    cells = listed(dict.fromkeys(cell or "empty" for cell in column.texts[marked]), 3)
    if marked.all():
        raise InputError(f"no run counts, as {field} is {cells} in all of them.")
    whose = "".join(f", of {listed(dict.fromkeys(c.texts[marked]), 3)}" for c in owners)
    notes.append(f"Left out the rows where {field} is {cells}: {marked.sum():,}{whose}.")
    return body.take(~marked)


def _unit_sizes(units: Column) -> np.ndarray:
    """Of each level, in the smallest of them."""
    found = [match for match in map(_TIME_UNIT.fullmatch, units.levels) if match]
    if len(found) < len(units.levels) or len({match[1] for match in found}) > 1:
        raise asking.which_measure(units)
    sizes = np.array([_NANOSECONDS[match[2]] for match in found])
    return sizes.max() / sizes if found[0][1] else sizes / sizes.min()  # for a rate, and a time


def _names_and_keys(body: Body, tool: Tool, options: Options) -> tuple[list[Column], list[Column]]:
    given, ignored = told(body, options), body.find(options.ignore)

    def varied(fields: list[Column]) -> list[Column]:
        return [c for c in fields if len(c.levels) > 1 and c not in ignored + given.names]

    keys = given.keys or varied(body.matching(tool.key, Role.KEY) + body.matching("", Role.BATCH))
    declared, fields = body.matching("", Role.NAME), body.matching(tool.alternative or "")
    if tool.alternative is None:  # Someone may have joined several files, and added their names.
        fields = [column for column in body.columns if headings.is_sure_alternative(column.name)]
    runs = patterns.groups(keys, np.zeros(len(body.rows), int))
    own = patterns.telling_apart(varied(fields), runs)
    if not own or patterns.telling_apart(varied(declared), patterns.groups(own)):
        # Files' names and NetLogo's settings come first, unless the tool's own names say it all.
        first = varied(declared)
        own = first + patterns.telling_apart(own, patterns.groups(first, runs))
    if not (names := given.names or own) and tool.alternative is None:
        raise InputError(f"it is {tool.name} of one alternative; {asking.ONE_FILE_EACH}.")
    if not (names := names or fields[:1] or body.matching("params")):
        raise InputError("no setting seems to vary; vary one, or give it as --name-column.")
    settings = body.matching(headings.PARAMETER) + fields + declared
    if factors := patterns.telling_apart(settings, patterns.groups(names + keys + ignored)):
        raise asking.second_factor(names, factors)
    return names, keys


def layout_of(body: Body, tool: Tool, options: Options, notes: list[str]) -> tuple[Body, Layout]:
    """The rows that count, and their layout."""
    ignored = [column.name for column in body.find(options.ignore) + body.find(options.name_column)]
    overruled = ignored + [column.name for column in body.find(list(options.conditions))]
    for field, mark in tool.not_counted.items():
        if (marks := body.get(field)) and field not in overruled:
            body = _without(body, marks, mark, tool, notes)
    values = [c.name for c in body.matching(tool.value, Role.RESULT) if c.has_numbers]
    asked = [column.name for column in told(body, options).results]
    choice = asked or [name for name in values if name not in ignored]
    names = _names_and_keys(body, tool, options)[0] if choice else []
    if not choice or (tool.for_runs and patterns.is_unique(patterns.groups(names))):
        advice = tool.for_runs or "run each alternative several times"
        raise InputError(f"it is {tool.name}, without repeated runs to compare; {advice}.")
    for column in body.matching(tool.measure) if choice[0] in values else ():
        if column.name not in ignored and len({*column.levels} - {""}) > 1:
            raise asking.which_measure(column)
    if len(choice) > 1:
        offered = listed(choice, 12)
        raise InputError(f"it is {tool.name}; choose the value with --value-column ({offered}).")
    if np.isnan((result := body.one(choice[0], "--value-column")).figures).any():
        body = _without(body, result, r"|\?|nan?", tool, notes)
    result, unit = body.one(choice[0], "--value-column"), tool.unit if choice[0] in values else ""
    for units in body.matching(unit)[:1]:
        sizes = _unit_sizes(units) if len(units.levels) > 1 else np.ones(1)
        cells = read_numbers(body, [result], options)[:, 0] * sizes[units.codes]
        result, unit = replace(result, cells=cells), units.levels[sizes.argmin()]
    return body, Layout([result], *_names_and_keys(body, tool, options), unit=unit)
