"""What a selection was asked to do: checked, stored with its runs, and compared on resuming."""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from rs_jax import checks, methods
from rs_jax.compiling.small import small_work
from rs_jax.engine import driving
from rs_jax.errors import InputError
from rs_jax.problems.base import checked_features
from rs_jax.runs.alternatives import describe, rebuild
from rs_jax.runs.journal import Checkpoint
from rs_jax.runs.table import SECONDS, VALUE, Conditions
from rs_jax.verdicts.goal import QUESTION, Goal
from rs_jax.verdicts.verdict import call_text

MOST_RUNS = 2**31 - 1
RUNS_IN_A_TIME_LIMIT = 20_000_000  # the budget if none is given, lest quick runs fill the memory
# For a method that chooses one run at a time: its belief may hold K x K matrices.
_MOST_STEPWISE = 5000
# Of alternatives or instances. An iterator shows its length only by being stored.
_LONGEST_LIST, _LONGEST_ITERATOR = 100_000_000, 10_000_000
TO_KEEP_RUNS = "A selection at another path can start from this file, given as observations."
_MAY_CHANGE = {"budget", "probability", "delta", "loss", "cost", "guarantee", "value_range"}
_MAY_CHANGE |= {
    "deterministic",
    "alternatives",
    "seeds",
    "budget_in",
    "time_limit",
    "baseline",
    *QUESTION,
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    alternatives: tuple[Any, ...]
    budget: Any  # in runs, or in `budget_in`
    seed: int
    minimize: Any
    method: str | methods.Method
    pilot: int | None
    probability: float | None
    delta: Any
    loss: float | None
    features: Any
    instances: Sequence[Any] | None = None
    cost: float | None = None
    guarantee: bool = False
    value_range: tuple[float, float] | None = None
    deterministic: bool | Sequence[int] = False  # all, none, or these positions
    objective: Any = None
    subject_to: Any = None
    choose: int | None = None
    budget_in: str | None = None
    time_limit: float | None = None
    baseline: int | None = None  # its position
    seeds: str = "hashed"  # or "stepped", if it began before checkpoint format 3
    program: Any = None  # what `rs-jax select` runs

    def __post_init__(self) -> None:
        size, method = len(self.alternatives), methods.as_method(self.method)
        if size > _MOST_STEPWISE and not driving.in_rounds(method):
            raise InputError(
                f"This method takes 2 to {_MOST_STEPWISE} alternatives, not {size}. "
                'method="race" takes millions.'
            )
        if self.budget_in is None:
            checks.whole_number("budget", self.budget, 0, MOST_RUNS)
        elif isinstance(self.budget_in, str) and self.budget_in:
            checks.number_in("budget", self.budget, 0, checks.LARGEST_RESULT)
        else:
            raise InputError(
                f'budget_in must be an output\'s name or "seconds", not {self.budget_in!r:.80}.'
            )
        checks.setting("time_limit", self.time_limit, 0)
        checks.whole_number("seed", self.seed, 0, 2**63 - 1)
        fewest = driving.fewest_pilot_rows(method)
        if self.pilot is not None:
            checks.whole_number("pilot", self.pilot, fewest, MOST_RUNS)
        if self.instances is not None and len(self.instances) < (self.pilot or fewest):
            raise InputError(
                f"instances must hold at least the pilot's {self.pilot or fewest}, not "
                f"{len(self.instances)}."
            )
        self._settle_goal(Goal.of_selection(vars(self)))  # which checks the rest

    def _settle_goal(self, goal: Goal) -> None:
        """Keep the question as plain data, and refuse what does not work with it."""
        vars(self).update(
            objective=None if goal.objective == VALUE else goal.objective,
            minimize=goal.minimize,
            subject_to=goal.subject_to or None,
            choose=None if goal.choose == 1 else goal.choose,
            delta=dict(zip(goal.objectives, goal.deltas.tolist(), strict=True))
            if isinstance(goal.delta, Mapping)
            else goal.delta,
        )
        goal.require_choice_among(len(self.alternatives))
        goal.refuse_unless_plain(value_range=self.value_range)
        if not self.by_margins:
            return
        name, cause = methods.name_of(self.method), goal.widened_by or "budget_in"
        refused = {"features": self.features is not None, "cost": self.cost is not None}
        refused[f"method={name!r}" if name else "A composed method"] = name not in ("race", "equal")
        for option in filter(refused.get, refused):
            raise InputError(
                f"{option} does not work with {cause}, whose runs are chosen by their margins. "
                "Leave one of them out."
            )

    @property
    def has_budget(self) -> bool:
        """Whether the user gave one, and not only a time limit."""
        return self.time_limit is None or self.budget != RUNS_IN_A_TIME_LIMIT

    @property
    def by_margins(self) -> bool:
        """The methods know of one output, one best and runs of one price. Margins do the rest."""
        return self.budget_in is not None or not self.goal.is_plain

    @functools.cached_property
    def needed_outputs(self) -> tuple[str, ...]:
        """What every result must have. The seconds are measured if it does not give them."""
        return tuple(x for x in (*self.goal.outputs, self.budget_in) if x and x != SECONDS)

    @functools.cached_property
    def goal(self) -> Goal:
        return Goal.of_selection(vars(self))

    @functools.cached_property
    def conditions(self) -> Conditions:
        return Conditions.of_selection(vars(self))

    def with_more(self, alternatives: Sequence[Any], features: Sequence[Any]) -> Self:
        """`features` has a row for each new alternative, or None if the selection has none."""
        names, table = (*self.alternatives, *alternatives), self.features
        width = 0 if table is None else table.shape[1]
        for row in features:
            if (0 if row is None else np.size(row)) != width:
                wanted = f"{width} for each alternative" if width else "none"
                raise InputError(f"This selection's features are {wanted}, not {row!r:.80}.")
        if table is not None:
            table = as_features([*table.tolist(), *map(np.ravel, features)], len(names))
        return dataclasses.replace(self, alternatives=names, features=table)

    def stored(self) -> dict[str, Any]:
        """The settings as JSON. A composed method is code, which differs between releases."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        fields["alternatives"] = [describe(alternative) for alternative in self.alternatives]
        fields["features"] = None if self.features is None else self.features.tolist()
        if self.instances is not None:
            fields["instances"] = [describe(instance) for instance in self.instances]
        fields["method"] = methods.name_of(self.method)
        return {
            name: value.item() if getattr(value, "shape", None) == () else value
            for name, value in fields.items()
        }

    @classmethod
    def from_stored(cls, file: Checkpoint, alternatives: Any, method: Any, instances: Any) -> Self:
        """The inverse of `stored`, given whatever a file cannot hold."""
        stored, path = file.settings, file.name
        if method is None and not isinstance(stored.get("method"), str):
            raise InputError(
                f"{path} used a composed method. Pass it: Selector.load(path, method=...)."
            )
        try:
            if alternatives is None:
                alternatives = [rebuild(each) for each in stored["alternatives"]]
            if instances is None and stored.get("instances") is not None:
                instances = [rebuild(each, "instances") for each in stored["instances"]]
            names = as_alternatives(alternatives)
            rebuilt: dict[str, Any] = {
                "alternatives": names,
                "method": method or stored["method"],
                "features": as_features(stored["features"], len(names)),
                "instances": as_instances(instances),
                "value_range": checks.as_range(stored.get("value_range")),
            }
            return cls(**stored | rebuilt)
        except (KeyError, TypeError) as error:
            raise InputError(f"Line 1 of {path} is damaged: {error}.") from None

    def recipe(self) -> tuple[str, ...]:
        """The call that makes this selection."""
        options = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        options["baseline"] = None if self.baseline is None else self.alternatives[self.baseline]
        options["budget"] = self.budget if self.has_budget else None
        given = {
            name: value
            for name, value in options.items()
            if value is not None and value is not False and name not in ("program", "seeds")
        }
        return (
            call_text("select_best", "simulator", given),
            "# Earlier observations, workers or batches change which runs are made.",
        )

    def require_same(self, file: Checkpoint) -> None:
        """Refuse a file from another selection. Going on for longer is the same selection.

        The alternatives, and their features, are for the caller to match.
        """
        ours = self.stored() | {"features": self.features is not None}
        stored: dict[str, Any] = file.settings | {
            "features": file.settings.get("features") is not None
        }
        if ours["program"] != stored.get("program"):
            line = (stored.get("program") or {}).get("line", "a Python function")
            raise InputError(
                f"{file.name} holds the results of another program: {line}\n"
                "Use the same, or another path."
            )
        if not isinstance(self.method, str) and None in (ours["method"], stored.get("method")):
            del ours["method"]  # a composed method cannot be compared
        if self.pilot is None:
            del ours["pilot"]
        # Another question may be asked of the runs, but a direction that flips is likely a slip.
        is_same = ours["objective"] == stored.get("objective")
        may_change = _MAY_CHANGE - {"minimize"} if is_same else _MAY_CHANGE
        for name, value in ours.items():
            if name not in may_change and stored.get(name) != value:
                both = f" ({stored.get(name)!r} there, {value!r} here)"
                raise InputError(
                    f"{file.name} is from a selection with other {name}{both * (len(both) < 100)}. "
                    f"Use the same, or another path. {TO_KEEP_RUNS}"
                )


def _as_tuple(items: Any, name: str, most: float = math.inf) -> tuple[Any, ...]:
    """A list that is too long, or longer than a budget of `most` allows, is never stored."""
    # A set's order changes between processes, which would break both the seeds and a resume.
    if isinstance(items, str | bytes | Mapping | set | frozenset) or not isinstance(
        items, Iterable
    ):
        raise InputError(f"{name} must be a list, not {type(items).__name__}.")
    try:
        length = operator.length_hint(items)
    except OverflowError:
        length = _LONGEST_LIST + 1
    longest = _LONGEST_LIST if length else _LONGEST_ITERATOR
    if length <= min(longest, most):
        items = tuple(itertools.islice(items, int(min(longest, most)) + 1))
        length = len(items)
    if length > longest:
        raise InputError(f"{name} holds more than {longest:,}, which is the most. Give fewer.")
    if length > most:
        raise InputError(f"budget must be at least {length}, to run each of the {name} once.")
    return items


def as_budget(budget: Any, budget_in: Any, time_limit: Any) -> Any:
    if budget is None and (time_limit is None or budget_in is not None):
        raise InputError(f"Give a budget{'' if budget_in else ', a time_limit, or both'}.")
    return RUNS_IN_A_TIME_LIMIT if budget is None else budget


def as_alternatives(alternatives: Any, budget: Any = None) -> tuple[Any, ...]:
    """With a `budget`, each must be paid for, though a short list is left for later checks."""
    most = math.inf if budget is None else checks.whole_number("budget", budget, 0, MOST_RUNS)
    return _as_tuple(alternatives, "alternatives", max(most, 10 * _MOST_STEPWISE))


def as_instances(instances: Any) -> tuple[Any, ...] | None:
    if hasattr(instances, "columns"):  # iterating over a data frame gives its column names
        raise InputError(
            "instances must be a list, not a data frame. Pass its rows, as "
            'frame.to_dict("records") gives them.'
        )
    return None if instances is None else _as_tuple(instances, "instances")


def as_features(features: Any, size: int) -> Any:
    with small_work():
        return checked_features(features, np.zeros(size))
