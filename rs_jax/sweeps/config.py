"""Check a config, and expand its lists into cells and methods."""

import itertools
import math
from collections import defaultdict
from typing import Annotated, Any, NamedTuple

import msgspec

from rs_jax import checks
from rs_jax.engine import request
from rs_jax.engine.measures import Measures
from rs_jax.errors import InputError, unknown_name
from rs_jax.sweeps.manifest import Cell, describe
from rs_jax.sweeps.parts import Part, checked_value, find_builder, takes_array
from rs_jax.sweeps.sources import Source

MOST_RUNS, MOST_BLOCKS, MOST_OBSERVATIONS = 20_000, 1_000_000, 10**13
_LIMITS = {
    "seed": (0, 2**63 - 1),
    "replications": (1, 10**8),
    "block": (1, 10**8),
    "steps": (0, 10**7),
    "budget": (1, 10**7),
    "pilot": (1, 10**6),
}
_RANGES = {"delta": (0, math.inf, "[)"), "level": (0, 1, "()"), "probability": (0, 1, "(]")}
_DEFAULTS = {"title": "", "seed": 0, "pilot": 10, "block": 500, "precision": "float64"}
_KEYS = ("title", *_LIMITS, "precision", "methods", "problem", "stop")
_KEYS += ("draws", "measures", "delta", "level", "probability")
_PRECISIONS = ("float64", "float32")
_INHERITED = ("pilot", "steps", "methods")
_INHERITED_UNLESS_TAKEN = ("budget", "delta")  # a user's problem may have arguments of these names


class Design(NamedTuple):
    """A cell, the parts to build for it, and its methods by label."""

    cell: Cell
    problem: Part
    stop: Part | None
    methods: dict[str, Part]
    names: dict[str, str]  # each label without its options

    def parts(self, label: str) -> tuple[Part, Part, Part | None]:
        return self.problem, self.methods[label], self.stop


class Sweep(NamedTuple):
    settings: dict[str, Any]  # the config with its defaults filled in
    designs: list[Design]
    measures: Measures  # without the delta, which is each cell's

    @property
    def x64(self) -> bool:
        return self.settings["precision"] == "float64"


class _Grid(NamedTuple):
    """One table of a config, whose lists are not yet multiplied out."""

    part: Part
    label: str | None
    axes: dict[str, list[Any]]
    pilots: list[int | None]

    @property
    def size(self) -> int:
        return len(self.pilots) * math.prod(map(len, self.axes.values()))

    def parts(self) -> list[Part]:
        return [
            self.part._replace(arguments=dict(zip(self.axes, values, strict=True)), pilot=pilot)
            for *values, pilot in itertools.product(*self.axes.values(), self.pilots)
        ]


def expand(source: Source) -> Sweep:
    for key in source.settings:
        if key not in _KEYS:
            raise unknown_name("config key", key, _KEYS)
    settings: dict[str, Any] = _DEFAULTS | source.settings
    for key in ("seed", "replications", "block"):
        settings[key] = _whole(key, _required(settings, key))
    settings["title"] = checked_value("title", settings["title"], str)
    if settings["precision"] not in _PRECISIONS:
        raise unknown_name("precision", settings["precision"], _PRECISIONS)
    measures = _measures(settings)
    stops = _grids("stop", settings["stop"], source) if "stop" in settings else []

    families, runs, observations = [], 0, 0
    for table in _listed("problem", _required(settings, "problem")):
        table = _as_table("problem", table)
        own = _with_own(settings, table, source)
        size = "budget" if "budget" in own else "steps"
        problem = _grid("problem", table, source)
        pilots, budgets = (
            [_whole(key, value) for value in _listed(key, _required(own, key))]
            for key in ("pilot", size)
        )
        methods = _grids("method", _listed("methods", _required(own, "methods")), source)
        if size == "steps" and any(method.pilots != [None] for method in methods):
            raise InputError(
                "With steps, a method's own pilot would change its total of observations. Write "
                "budget in place of steps: it counts the pilot."
            )
        count = problem.size * len(pilots) * sum(method.size for method in methods)
        count *= sum(stop.size for stop in stops) or 1
        runs += count * len(budgets)
        # The pilots are added once the problems are built, and their sizes known.
        observations += count * sum(budgets) * settings["replications"]
        refuse_absurd(runs, runs * -(-settings["replications"] // settings["block"]), observations)
        families.append((problem, pilots, size, budgets, methods, _number(own, "delta")))

    designs = []
    rules: list[Part | None] = [part for stop in stops for part in stop.parts()]
    for problem, pilots, size, budgets, methods, delta in families:
        labelled, names = _labelled(methods)
        for part, pilot, steps, rule in itertools.product(
            problem.parts(), pilots, budgets, rules or [None]
        ):
            cell = Cell("", problem.label or part.name, part.scalars, pilot, steps, delta=delta)
            if size == "budget":  # the steps follow once the problem is built
                cell.budget, cell.steps = steps, 0
            if rule is not None:
                cell.stop, cell.stop_arguments = rule.name, rule.scalars
            designs.append(Design(cell, part, rule, labelled, names))
    _give_titles([design.cell for design in designs])
    return Sweep(settings, designs, measures)


def _with_own(settings: dict[str, Any], table: dict[str, Any], source: Source) -> dict[str, Any]:
    """The settings for one problem. Those that it replaces are taken out of its table."""
    problem = Part("problem", "", find_builder("problem", table["name"], source.folder), {})
    keys = *_INHERITED, *(key for key in _INHERITED_UNLESS_TAKEN if not problem.takes(key))
    own = {key: table.pop(key) for key in keys if key in table}
    for each in (settings, own):
        if {"steps", "budget"} <= each.keys():
            raise InputError("Give steps or budget, not both. budget counts the pilot too.")
    replaced = ("steps", "budget") if own.keys() & {"steps", "budget"} else ()
    return {key: value for key, value in settings.items() if key not in replaced} | own


def _measures(settings: dict[str, Any]) -> Measures:
    request.is_by_alternative(settings.get("draws", "by_step"))
    _number(settings, "probability")
    level = _number(settings, "level") or Measures().level
    measures = request.checked_measures(settings.get("measures", []), None, level)
    return measures._replace(where_possible=True)


def _number(settings: dict[str, Any], key: str) -> float | None:
    if key not in settings:
        return None
    settings[key] = checked_value(key, settings[key], float)
    checks.number_in(key, settings[key], *_RANGES[key])
    return settings[key]


def _required(settings: dict[str, Any], key: str) -> Any:
    if key not in settings:
        where = "a [problem] table" if key == "problem" else f"{key} = ... above its first table"
        either = " or budget" * (key == "steps")
        raise InputError(f"The config has no {key}{either}; add {where}.")
    return settings[key]


def _whole(key: str, value: Any) -> int:
    low, high = _LIMITS[key]
    try:
        return msgspec.convert(value, Annotated[int, msgspec.Meta(ge=low, le=high)], strict=False)
    except msgspec.ValidationError:
        raise InputError(
            f"{key} must be a whole number from {low} to {high:,}, not {value!r}."
        ) from None


def _listed(key: str, value: Any) -> list[Any]:
    if value == []:
        raise InputError(f"{key} is an empty list; give it at least one value.")
    if isinstance(value, list) and len(value) > MOST_RUNS:
        raise InputError(
            f"{key} lists {len(value):,} values, and the limit is {MOST_RUNS:,} cell-and-method "
            "pairs. Shorten it, or split the config."
        )
    return value if isinstance(value, list) else [value]


def _as_table(kind: str, entry: Any) -> dict[str, Any]:
    table = {"name": entry} if isinstance(entry, str) else entry
    if not isinstance(table, dict) or not isinstance(table.get("name"), str):
        raise InputError(f'Each {kind} needs one name, as in name = "...", but got {entry!r}.')
    return dict(table)


def _grids(kind: str, entries: Any, source: Source) -> list[_Grid]:
    grids, runs = [], 0
    for entry in _listed(kind, entries):
        grids.append(_grid(kind, _as_table(kind, entry), source))
        runs += grids[-1].size
        refuse_absurd(runs=runs)
    return grids


def _grid(kind: str, table: dict[str, Any], source: Source) -> _Grid:
    name = table.pop("name")
    label = table.pop("label", None) if kind != "stop" else None
    part = Part(kind, name, find_builder(kind, name, source.folder), {})
    axes: dict[str, list[Any]] = {}
    pilots: list[int | None] = [None]
    if kind == "method" and "pilot" in table and not part.takes("pilot"):
        pilots = [_whole("pilot", value) for value in _listed("pilot", table.pop("pilot"))]
    for key, annotation in part.annotations(table, _KEYS).items():
        values = [table[key]] if takes_array(annotation) else _listed(key, table[key])
        axes[key] = [checked_value(f"{key} of {name}", value, annotation) for value in values]
    return _Grid(part, None if label is None else checked_value("label", label, str), axes, pilots)


def _labelled(methods: list[_Grid]) -> tuple[dict[str, Part], dict[str, str]]:
    labelled, names = {}, {}
    for grid in methods:
        axes = grid.axes | ({} if grid.pilots == [None] else {"pilot": grid.pilots})
        shown = [key for key, values in axes.items() if len(values) > 1 or not grid.label]
        for part in grid.parts():
            label = describe(grid.label or part.name, {key: part.settings[key] for key in shown})
            if label in labelled:
                raise InputError(f"The method {label!r} is listed twice; remove or relabel one.")
            labelled[label], names[label] = part, grid.label or part.name
    return labelled, names


def swept_options(designs: list[Design]) -> set[str]:
    """The options in which methods of one name differ."""
    families = defaultdict(list)
    for design in {id(design.methods): design for design in designs}.values():
        for label, part in design.methods.items():
            families[design.names[label]].append(part.scalars)
    return {key for family in families.values() for key in _varied(family)}


def _varied(settings: list[dict[str, Any]]) -> set[str]:
    keys = {key for each in settings for key in each}
    return {key for key in keys if len({repr(each.get(key)) for each in settings}) > 1}


def _give_titles(cells: list[Cell]) -> None:
    """Name each cell by its problem and the settings that tell it from that problem's others."""
    families = defaultdict(list)
    for cell in cells:
        families[cell.problem].append(cell)
    titles = set()
    for problem, family in families.items():
        settings = [cell.settings() for cell in family]
        varied = _varied(settings)
        for cell, own in zip(family, settings, strict=True):
            cell.varied = [key for key in own if key in varied]
            cell.title = describe(problem, {key: own[key] for key in cell.varied})
            if cell.title in titles:
                raise InputError(
                    f"The cell {cell.title!r} appears twice. Remove the repeated value, or give "
                    "each problem its own label."
                )
            titles.add(cell.title)


def refuse_absurd(runs: int = 0, blocks: int = 0, observations: int = 0) -> None:
    """Takes the counts so far, so that a vast config is refused before all of it is read."""
    for count, most, what, fix in (
        (runs, MOST_RUNS, "cell-and-method pairs", "Its lists multiply: shorten some"),
        (observations, MOST_OBSERVATIONS, "observations", "Lower replications, steps or pilot"),
        (blocks, MOST_BLOCKS, "blocks", "Raise block or use fewer replications"),
    ):
        if count > most:
            raise InputError(
                f"The config asks for at least {count:,} {what}, and the limit is {most:,}. "
                f"{fix}, or split the config."
            )
