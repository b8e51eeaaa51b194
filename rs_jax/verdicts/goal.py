"""What a verdict is asked, and which model of the results it may assume."""

import contextlib
import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rs_jax import checks
from rs_jax.errors import InputError, unknown_name
from rs_jax.runs.alternatives import place_of
from rs_jax.runs.table import VALUE

if TYPE_CHECKING:
    from rs_jax.goals.constraints import Constraint

QUESTION = "objective", "minimize", "subject_to", "choose"
_MODELS = ("normal", "binomial", "poisson", "bootstrap")
# Posterior draws times alternatives: what is drawn unasked, and the most that may be asked for.
_USUAL_VALUES, _MOST_VALUES = 10_000_000, 100_000_000


def _output_names(option: str, given: Any) -> tuple[str, ...]:
    names = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(name, str) and name for name in names) or len({*names}) < len(names):
        raise InputError(
            f"{option} must be an output's name, or a list of different ones, not {given!r:.80}."
        )
    return names


@dataclass(frozen=True, kw_only=True)
class Goal:
    """The options of these names in `compare` and `Selector`. The last four say when to stop.

    With one objective, `objective` ends up as a name, `minimize` as a bool and `delta` as a number.
    """

    objective: Any = None  # the output that is judged, or several
    minimize: Any = False  # for all of them, or the names of those to minimise
    subject_to: Any = None
    choose: int | None = None
    level: float = 0.95
    delta: Any = None  # for all the objectives, or by name
    standard: float | None = None
    bounds: bool = False
    wins: bool = False
    probability: float | None = None
    loss: float | None = None
    cost: float | None = None
    guarantee: bool = False

    def __post_init__(self) -> None:
        self._settle_question()
        checks.number_in("level", self.level, 0, 1)
        if self.standard is not None:
            checks.number_in("standard", self.standard)
        for delta in self.delta.values() if isinstance(self.delta, Mapping) else [self.delta]:
            checks.setting("delta", delta, 0, ends="[)")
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
        self.refuse_unless_plain(
            standard=self.standard,
            **{name: vars(self)[name] for name in ("bounds", "wins", "loss", "cost", "guarantee")},
        )

    def _settle_question(self) -> None:
        """Check what is asked, and put it in one form."""
        objectives = _output_names("objective", VALUE if self.objective is None else self.objective)
        if not objectives:
            raise InputError("objective is an empty list; name at least one output.")
        if isinstance(self.minimize, list | tuple) or (
            isinstance(self.minimize, str) and self.objective not in (None, VALUE)
        ):
            lowered = _output_names("minimize", self.minimize)
        else:
            checks.true_or_false("minimize", self.minimize)
            lowered = objectives * bool(self.minimize)
        by_name = self.delta if isinstance(self.delta, Mapping) else None
        for option, names in (("minimize", lowered), ("delta", by_name or ())):
            for name in set(names) - set(objectives):
                raise unknown_name(f"objective in {option}:", name, objectives)
        choose = 1 if self.choose is None else checks.whole_number("choose", self.choose, 1)
        if choose > 1 and len(objectives) > 1:
            raise InputError(
                "choose does not work with several objectives, whose answer is the whole Pareto "
                "set. Leave it out, or make all but one objective a constraint."
            )
        settled: dict[str, Any] = {"objective": objectives, "minimize": lowered, "choose": choose}
        if len(objectives) == 1:
            settled |= {"objective": objectives[0], "minimize": bool(lowered)}
            settled["delta"] = self.delta if by_name is None else by_name.get(objectives[0])
        vars(self).update(settled, subject_to=tuple(map(str, self.constraints)))

    @classmethod
    def of_selection(cls, settings: Mapping[str, Any]) -> Self:
        """From a Selector's settings, live or stored."""
        names = *QUESTION, "delta", "probability", "loss", "cost", "guarantee"
        return cls(**{name: settings[name] for name in names if name in settings})

    @functools.cached_property
    def constraints(self) -> "tuple[Constraint, ...]":
        if self.subject_to is None or (type(self.subject_to) is tuple and not self.subject_to):
            return ()
        from rs_jax.goals.constraints import as_constraints

        return as_constraints(self.subject_to)

    @property
    def objectives(self) -> tuple[str, ...]:
        return (self.objective,) if isinstance(self.objective, str) else self.objective

    @functools.cached_property
    def outputs(self) -> tuple[str, ...]:
        """All that it is about, the objectives first."""
        return tuple(dict.fromkeys([*self.objectives, *(c.output for c in self.constraints)]))

    def is_lowered(self, output: str) -> bool:
        """Whether less of this output is better, or else safer under its first constraint."""
        if output not in self.objectives:
            return next(each.is_upper for each in self.constraints if each.output == output)
        return self.minimize if isinstance(self.minimize, bool) else output in self.minimize

    @property
    def deltas(self) -> np.ndarray:
        """The shortfall that does not matter in each objective."""
        is_named = isinstance(self.delta, Mapping)
        given = (self.delta.get(name) if is_named else self.delta for name in self.objectives)
        return np.array([each or 0 for each in given], float)

    @functools.cached_property
    def widened_by(self) -> str:
        """The option, if any, that asks for more than the one best mean."""
        options = {"several objectives": len(self.objectives) > 1, "subject_to": self.subject_to}
        options["choose"] = self.choose != 1
        return next((name for name, is_set in options.items() if is_set), "")

    @property
    def is_plain(self) -> bool:
        return not self.widened_by

    def refuse_unless_plain(self, **options: Any) -> None:
        for name, value in options.items():
            if not (self.is_plain or value is None or value is False or value is np.False_):
                raise InputError(
                    f"{name} is for the one best mean, and does not work with {self.widened_by}. "
                    "Leave one of them out."
                )

    def require_choice_among(self, size: int) -> None:
        most = size - (not self.subject_to)
        if self.choose and self.choose > max(most, 1):
            raise InputError(
                f"choose is {self.choose}, but there are {size} alternatives. Make it at most "
                f"{max(most, 1)}."
            )

    @property
    def sign(self) -> int:
        return -1 if self.is_lowered(self.objectives[0]) else 1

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


def baseline_in(names: Sequence[Any], baseline: Any) -> int:
    """Its place, by its value or else by its text, as a file's names are text."""
    if (place := place_of(names, baseline)) is not None:
        return place
    texts = [str(name) for name in names]
    if str(baseline) in texts:
        return texts.index(str(baseline))
    if isinstance(baseline, int | float | list | tuple):  # 2 for 2.0, or a list for an array's row
        for place, name in enumerate(names):
            with contextlib.suppress(ValueError, TypeError):
                if np.array_equal(name, baseline):
                    return place
    raise unknown_name("alternative for the baseline:", str(baseline), texts)
