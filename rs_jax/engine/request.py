"""The checks that `simulate` and `rollout` share."""

import inspect
import itertools
import traceback
import warnings
from typing import Any

import jax

from rs_jax import checks, methods
from rs_jax.beliefs.updates import scoring_rule
from rs_jax.engine import driving
from rs_jax.engine.measures import NAMES, READ_FROM_BELIEF, Measures
from rs_jax.engine.step import facts_of
from rs_jax.errors import InputError, unknown_name
from rs_jax.methods import Method
from rs_jax.policies.knowledge_gradient import KnowledgeGradient
from rs_jax.policies.stopping import trusts_belief
from rs_jax.problems.base import AbstractProblem

MOST = 2**31 - 2**20  # indices are int32, and the last block is padded
OVERCONFIDENT = (
    "This stopping rule trusts the belief, and rules such as kl, moment and moment_kl make it "
    "overconfident: they stop too soon, and are right much less often than they state. Compare "
    "the rate of correct selection with the target, or use rs.stopping.guaranteed or kalman."
)
_DRAWS = ("by_step", "by_alternative")


def checked_stop(stop: Any) -> driving.Stop | None:
    if stop is not None and not callable(stop):
        raise InputError(f"stop must be a function of the belief, as in rs.stopping, not {stop!r}.")
    return stop


def checked(
    problem: Any, method: Any, stop: Any, steps: Any, pilot: Any, budget: Any = None
) -> tuple[Method, int, int]:
    """The method, the steps and the pilot of a sound request."""
    if not isinstance(problem, AbstractProblem):
        raise InputError(
            "problem must come from rs.problems, such as replay(table); got "
            f"{type(problem).__name__}."
        )
    if getattr(problem.mean, "ndim", None) != 1 or problem.mean.dtype.kind not in "fV":
        raise InputError(
            f"A problem's mean must be an array of K floats, not {problem.mean!r:.60}. For a batch "
            "of problems, map rs.rollout with jax.vmap."
        )
    checks.full_precision("The problem", problem.mean)
    if checks.is_traced(steps, pilot, budget):
        raise InputError("steps, budget and pilot fix shapes, so they must be static under jit.")
    if (steps is None) == (budget is None):
        raise InputError(
            "Give either steps, the observations after the pilot, or budget, which counts the "
            "pilot's too."
        )
    checked_stop(stop)
    method = methods.as_method(method)
    pilot = checked_pilot(method, pilot)
    if budget is not None:
        steps = steps_left(problem, method, pilot, checks.whole_number("budget", budget, 1, MOST))
    return method, checks.whole_number("steps", steps, 0, MOST), pilot


def fewest_pilot_rows(method: Method) -> int:
    """A user's prior may need no variance."""
    return 1 if driving.is_users(method.prior) else driving.fewest_pilot_rows(method)


def checked_pilot(method: Method, pilot: Any) -> int:
    pilot = checks.whole_number("pilot", pilot, 1, MOST)
    if pilot == 1 and fewest_pilot_rows(method) > 1:
        raise InputError(
            "pilot must be at least 2 for this method, which estimates variances from it. race, "
            "halving and successive_rejects take a pilot of 1."
        )
    return pilot


def steps_left(problem: AbstractProblem, method: Method, pilot: int, budget: int) -> int:
    """What the pilot leaves of a budget."""
    spent = pilot  # single observations if the prior designs them, and otherwise rows
    if jax.eval_shape(lambda: driving.pilot_design(method, facts_of(problem), pilot)) is None:
        spent *= len(problem.mean)
    if spent > budget:
        raise InputError(
            f"A pilot of {pilot:,} takes {spent:,} observations, and budget is {budget:,}. The "
            "budget counts the pilot, so raise it or lower the pilot."
        )
    return budget - spent


def is_by_alternative(draws: Any) -> bool:
    if not isinstance(draws, str) or draws not in _DRAWS:
        raise unknown_name("kind of draws", draws, _DRAWS)
    return draws == "by_alternative"


def checked_measures(names: Any, delta: Any, level: Any) -> Measures:
    names = list(names) if isinstance(names, list | tuple | set | frozenset) else [names]
    for name in names:
        if not isinstance(name, str) or name not in NAMES:
            raise unknown_name("measure", name, NAMES)
    checks.number_in("level", level, 0, 1)
    if delta is not None:
        checks.number_in("delta", delta, 0, ends="[)")
    asked = tuple(name for name in NAMES if name in names)
    return Measures(asked, None if delta is None else float(delta), float(level))


def fitted_to(measures: Measures, belief: Any) -> Measures:
    """Without the measures that this belief cannot give, if they may be left out."""
    lacking = [
        name
        for name in measures.names
        if name in READ_FROM_BELIEF and not callable(getattr(belief, READ_FROM_BELIEF[name], None))
    ]
    if lacking and not measures.where_possible:
        raise InputError(
            f"To measure {lacking[0]}, give {type(belief).__name__} the method "
            f"`{READ_FROM_BELIEF[lacking[0]]}`, as the built-in beliefs have it."
        )
    return measures._replace(names=tuple(name for name in measures.names if name not in lacking))


def is_overconfident(method: Method, stop: Any) -> bool:
    """Whether a run would stop on the word of one of the rules for single observations."""
    is_rule = scoring_rule(method.update) or isinstance(method.policy, KnowledgeGradient)
    return trusts_belief(stop) and bool(is_rule)


def warn_if_overconfident(method: Method, stop: Any) -> None:
    if is_overconfident(method, stop):
        # Python shows a warning once for a line, so it must be the user's. Equinox adds frames.
        here = inspect.currentframe()
        names = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(here))
        inside = itertools.takewhile(lambda name: name.startswith(("rs_jax.", "equinox.")), names)
        warnings.warn(OVERCONFIDENT, stacklevel=1 + len(list(inside)))
