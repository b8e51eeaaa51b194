"""What a selection was asked to do: checked, stored with its runs, and compared on resuming."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import equinox as eqx
import numpy as np

from rs_jax import checks, methods
from rs_jax.beliefs.base import Facts
from rs_jax.compiling.small import small_work
from rs_jax.engine import driving
from rs_jax.errors import InputError
from rs_jax.problems.base import checked_features
from rs_jax.selecting.alternative_json import describe, rebuild
from rs_jax.selecting.looks import Target
from rs_jax.selecting.pilot import Design, FixedRows, Pilot

_FEWEST_ROWS, _USUAL_ROWS, _MOST_ROWS, _MOST_SCATTERED = 3, 5, 30, 100
_ROWS_BEFORE_ROUNDS = 1
# For a method that chooses one run at a time: its belief may hold K x K matrices.
_MOST_ALTERNATIVES = 5000
_STOPPING = "budget", "probability", "delta", "loss", "cost", "guarantee"
_MAY_CHANGE = *_STOPPING, "value_range", "deterministic"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    alternatives: tuple[Any, ...]
    budget: int
    seed: int
    minimize: bool
    method: str | methods.Method
    pilot: int | None
    probability: float | None
    delta: float | None
    loss: float | None
    features: Any
    instances: Sequence[Any] | None = None
    cost: float | None = None
    guarantee: bool = False
    value_range: tuple[float, float] | None = None
    deterministic: bool | Sequence[int] = False  # all, none, or these positions
    program: Any = None  # what `rs-jax select` runs

    def __post_init__(self) -> None:
        size, method = len(self.alternatives), methods.as_method(self.method)
        if size > _MOST_ALTERNATIVES and not driving.in_rounds(method):
            raise InputError(
                f"This method takes 2 to {_MOST_ALTERNATIVES} alternatives, not {size}. "
                'method="race" takes millions.'
            )
        checks.whole_number("budget", self.budget, 0, 2**31 - 1)
        checks.whole_number("seed", self.seed, 0, 2**63 - 1)
        checks.true_or_false("minimize", self.minimize)
        fewest = driving.fewest_pilot_rows(method)
        if self.pilot is not None:
            checks.whole_number("pilot", self.pilot, fewest)
        if self.list_length is not None and self.list_length < (self.pilot or fewest):
            raise InputError(
                f"instances must hold at least the pilot's {self.pilot or fewest}, not "
                f"{self.list_length}."
            )
        checks.setting("delta", self.delta, 0, ends="[)")
        checks.setting("probability", self.probability, 0, 1)
        checks.setting("loss", self.loss, 0)
        checks.setting("cost", self.cost, 0)
        if not isinstance(self.guarantee, bool | np.bool_):
            raise InputError(
                f"guarantee must be True or False, not {self.guarantee!r}. Its level is "
                "`probability`."
            )
        if self.guarantee and (self.loss or self.cost):
            other = "loss" if self.loss else "cost"
            raise InputError(
                f"A guarantee is about `probability` and `delta`. Leave out `{other}`."
            )

    @property
    def list_length(self) -> int | None:
        return None if self.instances is None else len(self.instances)

    @property
    def follows_list(self) -> bool:
        """Whether every alternative's n-th run has the n-th seed of one list."""
        needs_pairs = self.guarantee or self.value_range is not None or self.instances is not None
        return needs_pairs or driving.follows_list(methods.as_method(self.method))

    @property
    def target(self) -> Target:
        probability = self.probability or (0.95 if self.guarantee else None)
        level, delta, loss = (x and float(x) for x in (probability, self.delta, self.loss))
        return Target(level, delta, loss, bool(self.guarantee), self.cost and float(self.cost))

    @functools.cached_property
    def is_deterministic(self) -> np.ndarray:
        mask = np.full(len(self.alternatives), self.deterministic is True)
        mask[[] if isinstance(self.deterministic, bool) else self.deterministic] = True
        return mask

    def of_only(self, places: Sequence[int]) -> Self:
        """The same selection among the alternatives at these places."""
        fixed = np.flatnonzero(self.is_deterministic[places]).tolist()
        return dataclasses.replace(
            self,
            alternatives=tuple(self.alternatives[k] for k in places),
            features=None if self.features is None else np.asarray(self.features)[places],
            deterministic=self.deterministic is True or fixed or False,
        )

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
        """The settings as JSON."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        fields["alternatives"] = [describe(alternative) for alternative in self.alternatives]
        fields["features"] = None if self.features is None else self.features.tolist()
        if self.instances is not None:
            fields["instances"] = [describe(instance) for instance in self.instances]
        if not isinstance(self.method, str):
            fields["method"] = None  # its parts are code, which differs between releases
        return {
            name: value.item() if isinstance(value, np.generic) else value
            for name, value in fields.items()
        }

    @classmethod
    def from_stored(
        cls,
        stored: dict[str, Any],
        path: Path,
        alternatives: Any,
        method: methods.Method | None,
        instances: Any = None,
    ) -> Self:
        """The inverse of `stored`, given whatever a file cannot hold."""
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

    def require_same(self, stored: dict[str, Any], path: Path) -> None:
        """Refuse a file from another selection. Going on for longer is the same selection.

        The alternatives, and their features, are for the caller to match.
        """
        ours = self.stored() | {"features": self.features is not None}
        stored = stored | {"features": stored.get("features") is not None}
        if ours["program"] != stored.get("program"):
            line = (stored.get("program") or {}).get("line", "a Python function")
            raise InputError(
                f"{path} holds the results of another program: {line}\n"
                "Use the same, or another path."
            )
        for name, value in ours.items():
            if name not in (*_MAY_CHANGE, "alternatives") and stored.get(name) != value:
                both = f" ({stored.get(name)!r} there, {value!r} here)"
                raise InputError(
                    f"{path} is from a selection with other {name}{both * (len(both) < 100)}. "
                    "Use the same, or another path."
                )

    @small_work()
    def pilot_plan(self, earlier: int = 0) -> tuple[int, Pilot]:
        """The pilot's rows, or its runs if they are scattered; and its cells.

        By default it takes one row before rounds, and otherwise about a quarter of the budget.
        `earlier` is the fewest runs that a warm start has of any alternative.
        """
        size, method = len(self.alternatives), methods.as_method(self.method)
        most = self.list_length or np.inf
        usual = np.clip(self.budget // 4, 2 * _USUAL_ROWS, _MOST_SCATTERED)
        pilot = self.pilot or int(min(usual, most))
        facts = Facts(size, self.features)
        if driving.in_rounds(method):
            if driving.pilot_design(method, facts, pilot) is not None:
                raise InputError("A round policy needs a prior whose pilot is whole rows.")
            pilot = self.pilot or _ROWS_BEFORE_ROUNDS
            return pilot, FixedRows(size, pilot)
        if (design := eqx.filter_jit(driving.pilot_design)(method, facts, pilot)) is not None:
            return pilot, Design(size, design.tolist(), in_rows=False)
        if self.pilot is None and self.deterministic is True:
            pilot = int(min(2, most))
        elif self.pilot is None:
            usual = np.clip(self.budget // (4 * size), _USUAL_ROWS, _MOST_ROWS)
            rows = max(min(usual, self.budget // (2 * size)), _FEWEST_ROWS, earlier)
            pilot = int(min(rows, most))
        return pilot, Design(size, list(range(size)) * pilot, in_rows=True)


def as_alternatives(alternatives: Any, name: str = "alternatives") -> tuple[Any, ...]:
    # A set's order changes between processes, which would break both the seeds and a resume.
    if isinstance(alternatives, str | bytes | Mapping | set | frozenset) or not isinstance(
        alternatives, Iterable
    ):
        raise InputError(f"{name} must be a list, not {type(alternatives).__name__}.")
    return tuple(alternatives)


def as_instances(instances: Any) -> tuple[Any, ...] | None:
    if hasattr(instances, "columns"):  # iterating over a data frame gives its column names
        raise InputError(
            "instances must be a list, not a data frame. Pass its rows, as "
            'frame.to_dict("records") gives them.'
        )
    return None if instances is None else as_alternatives(instances, "instances")


def as_features(features: Any, size: int) -> Any:
    with small_work():
        return checked_features(features, np.zeros(size))
