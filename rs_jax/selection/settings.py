"""What a selection was asked to do: checked, stored with its runs, and compared on resuming."""

import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np

from rs_jax import checks, methods
from rs_jax.beliefs.base import Facts
from rs_jax.engine import driving
from rs_jax.engine.driving import Stop
from rs_jax.errors import InputError
from rs_jax.policies import stopping
from rs_jax.problems.base import checked_features
from rs_jax.selection.journal import describe, rebuild

_FEWEST_ROWS, _USUAL_ROWS, _MOST_ROWS, _MOST_SCATTERED = 3, 5, 30, 100
# A belief holds K x K matrices, and the verdict factorises one.
_MOST_ALTERNATIVES = 5000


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

    def __post_init__(self) -> None:
        if not 2 <= len(self.alternatives) <= _MOST_ALTERNATIVES:
            raise InputError(
                f"Give 2 to {_MOST_ALTERNATIVES} alternatives, not {len(self.alternatives)}."
            )
        checks.whole_number("budget", self.budget, 0, 2**31 - 1)
        checks.whole_number("seed", self.seed, 0, 2**63 - 1)
        if not isinstance(self.minimize, bool | np.bool_):
            raise InputError(f"minimize must be True or False, not {self.minimize!r}.")
        if self.pilot is not None:
            checks.whole_number("pilot", self.pilot, 2)
        checks.setting("delta", self.delta, 0, ends="[)")
        self.stops()

    def stops(self) -> tuple[Stop, ...]:
        rules = []
        if self.probability is not None:
            rules.append(stopping.correct_selection(self.probability, self.delta or 0.0))
        if self.loss is not None:
            rules.append(stopping.opportunity_cost(self.loss))
        return tuple(rules)

    def stored(self) -> dict[str, Any]:
        """The settings as JSON."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        fields["alternatives"] = [describe(alternative) for alternative in self.alternatives]
        fields["features"] = None if self.features is None else self.features.tolist()
        if not isinstance(self.method, str):
            fields["method"] = None  # its parts are code, which differs between releases
        return {
            name: value.item() if isinstance(value, np.generic) else value
            for name, value in fields.items()
        }

    @classmethod
    def from_stored(
        cls, stored: dict[str, Any], path: Path, alternatives: Any, method: methods.Method | None
    ) -> Self:
        """The inverse of `stored`, given whatever a file cannot hold."""
        if method is None and not isinstance(stored.get("method"), str):
            raise InputError(
                f"{path} used a composed method. Pass it: Selector.load(path, method=...)."
            )
        try:
            if alternatives is None:
                alternatives = [rebuild(each) for each in stored["alternatives"]]
            names = as_alternatives(alternatives)
            rebuilt: dict[str, Any] = {
                "alternatives": names,
                "method": method or stored["method"],
                "features": as_features(stored["features"], len(names)),
            }
            return cls(**stored | rebuilt)
        except (KeyError, TypeError) as error:
            raise InputError(f"Line 1 of {path} is damaged: {error}.") from None

    def require_same(self, stored: dict[str, Any], path: Path) -> None:
        """Refuse a file from another selection. Going on for longer is the same selection."""
        for name, value in self.stored().items():
            if name not in ("budget", "probability", "delta", "loss") and stored.get(name) != value:
                both = f" ({stored.get(name)!r} there, {value!r} here)"
                raise InputError(
                    f"{path} is from a selection with other {name}{both * (len(both) < 100)}. "
                    "Use the same, or another path."
                )

    def pilot_plan(self, earlier: np.ndarray) -> tuple[int, list[int], bool]:
        """The pilot's size, its alternatives in order, and whether they form whole rows.

        By default it takes about a quarter of the budget. `earlier` counts a warm start's runs.
        """
        size, method = len(self.alternatives), methods.as_method(self.method)
        pilot = self.pilot or int(np.clip(self.budget // 4, 2 * _USUAL_ROWS, _MOST_SCATTERED))
        design = eqx.filter_jit(driving.pilot_design)(method, Facts(size, self.features), pilot)
        if design is not None:
            return pilot, design.tolist(), False
        if self.pilot is None:
            usual = np.clip(self.budget // (4 * size), _USUAL_ROWS, _MOST_ROWS)
            pilot = int(max(min(usual, self.budget // (2 * size)), _FEWEST_ROWS, earlier.min()))
        return pilot, list(range(size)) * pilot, True


def as_alternatives(alternatives: Any) -> tuple[Any, ...]:
    # A set's order changes between processes, which would break both the seeds and a resume.
    if isinstance(alternatives, str | bytes | Mapping | set | frozenset) or not isinstance(
        alternatives, Iterable
    ):
        raise InputError(f"alternatives must be a list, not {type(alternatives).__name__}.")
    return tuple(alternatives)


def as_features(features: Any, size: int) -> Any:
    with jax.enable_x64(True):
        return checked_features(features, np.zeros(size))
