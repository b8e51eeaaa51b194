"""What each column is, in a table that no known tool wrote. What is not plain is asked."""

from dataclasses import dataclass, field

from rs_jax.errors import InputError
from rs_jax.files import asking, by_row, headings, long, measures, patterns, wide
from rs_jax.files.asking import Doubt
from rs_jax.files.columns import Body, Column, Role, listed
from rs_jax.files.kinds import Kinds, classify, holds_states, names_runs
from rs_jax.files.options import Options


@dataclass(frozen=True)
class Layout:
    """With no `names`, each column of `results` is an alternative. The rest are set aside."""

    results: list[Column]
    names: list[Column] = field(default_factory=list)
    keys: list[Column] = field(default_factory=list)
    by_row: bool = False
    unit: str = ""


def told(body: Body, options: Options) -> Layout:
    """As much of a long table's layout as the options give."""
    names, keys = body.find(options.name_column), body.find(options.pair_by)
    if options.value_column is None:
        return Layout([], names, keys)
    if (result := body.one(options.value_column, "--value-column")) in names + keys:
        raise InputError(f"--value-column names {result}, which another option names too.")
    return Layout([result], names, keys)


def decide(body: Body, columns: list[Column], options: Options) -> Layout:
    """The role of each of these columns, or a `Doubt`."""
    is_picked = options.columns is not None
    if not options.by_row and (is_picked or all(c.role is Role.RESULT for c in columns)):
        measures.check_flags(columns)
        return Layout(columns)
    given = told(body, options)
    kinds = classify(body.columns if is_picked else columns)
    declared = [column for column in columns if column.role is Role.NAME]
    is_open = not options.says_long and not declared
    if options.by_row or (is_open and by_row.goes_by_row(kinds, columns)):
        runs = columns
        if not is_picked:
            runs = by_row.run_columns(kinds, columns, given.names + given.keys)
        return _by_row(kinds, runs, given.names or by_row.row_names(kinds, runs), given.keys)
    kinds = kinds.without(given.keys)
    if names := given.names or declared or long.find_names(kinds, given.results):
        names = given.names or sorted(names, key=columns.index)
        return _long(kinds.without(names + given.results), names, given, options)
    numbers = wide.without_dates_and_totals(kinds.numbers)
    if is_open and any(column.has_faults for column in numbers):
        return Layout(numbers)  # The faulty cell is the thing to report.
    if names := long.numbered_names(kinds, numbers, given.results):
        return _long(kinds.without(names + given.results), names, given, options)
    if options.says_long:
        raise Doubt("say which column names the alternatives with --name-column.")
    wide.check(kinds, numbers)
    return Layout(numbers)


def _by_row(kinds: Kinds, runs: list[Column], names: list[Column], keys: list[Column]) -> Layout:
    if names and not patterns.is_unique(codes := patterns.groups(names)):
        rest = kinds.without(runs + names + keys)
        keys = keys or long.find_keys(rest, codes, 0)
        if factors := long.find_factors(rest.without(keys), codes, keys, runs[0]):
            raise asking.second_factor(names, factors)
    measures.check_flags(runs)
    return Layout(runs, names, keys, by_row=True)


def _long(kinds: Kinds, names: list[Column], given: Layout, options: Options) -> Layout:
    codes = patterns.groups(names)
    measures.check_rows(kinds.texts, given.results or kinds.numbers, codes)
    keys = given.keys or long.find_keys(kinds, codes, 0 if given.results else 1)
    rest = kinds.without(keys)
    choice = rest.numbers + [column for column in rest.flags if not holds_states(column)]
    choice = given.results or [c for c in choice if not headings.is_parameter(c.name)]
    if given.names or all(headings.is_alternative(column.name) for column in names):
        choice = [column for column in choice if headings.is_value(column.name)] or choice
    result = choice[0] if len(choice) == 1 else None
    factors = long.find_factors(rest.without([result]), codes, keys, result)
    words = [c for c in keys if c in kinds.texts and not names_runs(c) and not given.keys]
    # Two words are a setting sooner than a pair of runs, and a few on own scales are measures.
    if words == keys != [] and len(keys[0].levels) == 2:
        factors = keys + factors
    factors = factors or [c for c in words if result and measures.has_own_scales(c, result)]
    is_search = not given.names and any(headings.is_parameter(c.name) for c in names)
    is_single = not keys and patterns.is_unique(patterns.groups(names + factors))
    if factors:
        end = " As a setting, it leaves one result each and nothing to compare." * is_single
        raise Doubt(f"{asking.second_factor(names, factors)}{end}")
    if is_search and patterns.is_unique(codes):
        raise Doubt(f"each setting of {listed(names)} has one result, and nothing to compare.")
    if result is None:
        raise Doubt(f"if {listed(names)} names the alternatives, {asking.which_value(choice)}.")
    return Layout([result], names, keys)
