"""What a verdict is asked, and which model of the results it may assume."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rs_jax import checks
from rs_jax.errors import InputError, unknown_name
from rs_jax.runs.table import VALUE

_MODELS = ("normal", "binomial", "poisson", "bootstrap")
# Posterior draws times alternatives: what is drawn unasked, and the most that may be asked for.
_USUAL_VALUES, _MOST_VALUES = 10_000_000, 100_000_000


@dataclass(frozen=True, kw_only=True)
class Goal:
    """The options of these names in `compare` and `Selector`. The last four say when to stop."""

    objective: str = VALUE  # the output that is judged
    minimize: bool = False
    level: float = 0.95
    delta: float | None = None
    standard: float | None = None
    bounds: bool = False
    wins: bool = False
    probability: float | None = None
    loss: float | None = None
    cost: float | None = None
    guarantee: bool = False

    def __post_init__(self) -> None:
        checks.true_or_false("minimize", self.minimize)
        checks.number_in("level", self.level, 0, 1)
        if self.standard is not None:
            checks.number_in("standard", self.standard)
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

    @classmethod
    def of_selection(cls, settings: Mapping[str, Any]) -> Self:
        """From a Selector's settings, live or stored."""
        names = "minimize", "delta", "probability", "loss", "cost", "guarantee"
        return cls(**{name: settings[name] for name in names if name in settings})

    @property
    def sign(self) -> int:
        return -1 if self.minimize else 1

    @property
    def has_target(self) -> bool:
        return bool(self.probability or self.loss or self.cost or self.guarantee)

    @property
    def allowed_error(self) -> float:
        return 1 - float(self.probability or 0.95)

    @property
    def wanted(self) -> float:
        """The probability that would settle the choice."""
        return float(self.probability or self.level)


@dataclass(frozen=True, kw_only=True)
class Model:
    """`compare`'s options of these names. The `functional` is that of a quantile too."""

    name: str | None = None
    prior: Any = None
    noise_variance: Any = None
    functional: Any = None
    quantity: str = "mean"
    seed: int = 0
    draws: int | None = None

    def __post_init__(self) -> None:
        checks.whole_number("seed", self.seed, 0, 2**63 - 1)
        if self.draws is not None:
            checks.whole_number("draws", self.draws, 100)
        if self.name is not None and self.name not in _MODELS:
            raise unknown_name("model", self.name, _MODELS)
        if isinstance(self.prior, str) and self.prior != "reference":
            raise unknown_name("prior", self.prior, ["reference"])
        if self.name == "bootstrap" and self.prior is not None:
            raise InputError("The bootstrap takes no prior; leave it out.")
        if self.name not in (None, "normal") and self.noise_variance is not None:
            raise InputError(f"The {self.name} model takes no noise_variance; leave it out.")

    @property
    def is_default(self) -> bool:
        return self.name is None and self.prior is None and self.noise_variance is None

    @property
    def is_rate(self) -> bool:
        return self.name in ("binomial", "poisson")

    @property
    def has_only_data(self) -> bool:
        """With given knowledge or a count model, equal results need not mean one system."""
        has_prior = not isinstance(self.prior, str | None)
        return not (self.is_rate or has_prior or self.noise_variance is not None)

    def draw_count(self, size: int, usual: int = 100_000) -> int:
        if self.draws is None:
            return min(usual, _USUAL_VALUES // size)
        return checks.whole_number("draws", self.draws, 100, _MOST_VALUES // size)


def as_deterministic(deterministic: Any, names: Sequence[Any]) -> np.ndarray:
    """Which alternatives are declared to give one result, from True, False or a list of them."""
    if isinstance(deterministic, bool | np.bool_):
        return np.full(len(names), deterministic)
    if isinstance(deterministic, str | dict) or not isinstance(deterministic, Iterable):
        raise InputError(
            "deterministic must be True, False or a list of alternatives, such as "
            f"[{deterministic!r:.60}]."
        )
    mask, texts = np.zeros(len(names), bool), {str(name): k for k, name in enumerate(names)}
    for wanted in deterministic:
        if str(wanted) not in texts:
            raise InputError(f"deterministic names {wanted!r:.80}, which is not an alternative.")
        mask[texts[str(wanted)]] = True
    return mask
