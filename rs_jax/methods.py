"""A method is a prior, an update and a policy. Here they are composed and named."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from rs_jax import checks
from rs_jax.beliefs import rules, updates
from rs_jax.beliefs.base import TileUpdate
from rs_jax.beliefs.field import FieldPrior, field_leader, field_update
from rs_jax.beliefs.independent import IndependentBelief, independent_update
from rs_jax.beliefs.kalman import KalmanBelief, KnownCovariancePrior, kalman_update
from rs_jax.beliefs.linear import LinearPrior
from rs_jax.beliefs.metamodel import KernelPrior
from rs_jax.beliefs.niw import NormalInverseWishart, RoundBelief, round_update
from rs_jax.beliefs.paired import PairedBelief, paired_update
from rs_jax.beliefs.race import RacePrior, race_leader, race_update
from rs_jax.errors import InputError, unknown_name
from rs_jax.policies.bandits import aoap, top_two_expected_improvement, ucb_e
from rs_jax.policies.combined import best_survivor, combined_prior, combined_update, second_stage
from rs_jax.policies.elimination import Elimination, UnsharedElimination
from rs_jax.policies.independent import (
    TwoStagePrior,
    follow_plan,
    independent_knowledge_gradient,
    planned_update,
    sequential_information,
    sequential_ocba,
)
from rs_jax.policies.knowledge_gradient import KnowledgeGradient
from rs_jax.policies.lookahead import Lookahead
from rs_jax.policies.paired import PairedLookahead
from rs_jax.policies.race import Race
from rs_jax.policies.rounds import FullRounds, equal_allocation
from rs_jax.policies.screening import (
    MemberRounds,
    ScreeningPrior,
    kim_nelson_prior,
    kim_nelson_update,
    screened_update,
)
from rs_jax.policies.thompson import top_two_thompson


def largest_mean(belief: Any) -> Array:
    return belief.mean.argmax()


class Method(eqx.Module):
    """How to start, learn, sample and select. All four parts are pure functions; larger is better.

    - `prior(pilot)` turns a [n, K] table into a belief: a pytree with a `mean` attribute, [K].
    - `update(belief, k, y)` returns the belief after observing `y` of alternative `k`. Beside a
      policy that shares draws, it takes the keyword `same_draw` too.
    - `policy(belief, progress, key)` returns the next alternative's index, or a `Choice`. An
      `AbstractRoundPolicy` hands out many observations at once.
    - `select(belief)` returns the final pick, by default the largest mean.

    >>> greedy = Method.named("moment").replace(policy=lambda belief, _, key: belief.mean.argmax())
    """

    prior: Callable[..., Any]
    update: Callable[..., Any]
    policy: Callable[..., Any]
    select: Callable[[Any], Array] = largest_mean

    def __check_init__(self) -> None:
        for part in ("prior", "update", "policy", "select"):
            if not callable(getattr(self, part)):
                raise InputError(
                    f"A method's {part} must be a function, not {getattr(self, part)!r}."
                )

    @staticmethod
    def named(name: str, /, **options: Any) -> "Method":
        """A built-in method, with its options. "Which method" in the manual lists the names.

        Keyword Args:
            shrinkage: For "kl", "moment" and their kin: from 0, the default, to 1. If the pilot has
                no more rows than there are alternatives, try 0.3. It does not always help.
            lookahead: For "kalman" (4) and "paired" (0.5). An alternative is valued as if it were
                to get this many times the remaining budget.
            share_draws: For "halving" and "successive_rejects": False gives every run its own draw.
            exploration: For "ucb_e" (1), which runs the largest mean + w sqrt(exploration / n).
                Here w is twice the pooled standard deviation.
            probability: For "kn" and "combined" (0.95): the chance of choosing the best.
            delta: For those two: the lead of the best at which that holds. Left unset, it is the
                pilot's typical standard error of a gap, and nothing is guaranteed.

        "kernel" and "linear" take the options of `rs.KernelPrior` and `rs.LinearPrior`.

        >>> shrunk = Method.named("moment", shrinkage=0.3)
        """
        if name not in METHODS:
            raise unknown_name("method", name, METHODS)
        known = inspect.signature(METHODS[name]).parameters
        for option in options.keys() - known:
            raise unknown_name(f"option of {name}", option, known)
        return METHODS[name](**options)

    @staticmethod
    def from_rule(
        rule: rules.Rule | str, *, shrinkage: float = 0.0, scored_as: rules.Rule | str | None = None
    ) -> "Method":
        """The paper's method with your update rule, and the knowledge gradient that it implies.

        Args:
            rule: A function of `(K, count, dof, variance, surprise)` that returns an `rs.Change`.
                Its damping may not depend on `surprise`, unless `scored_as` is given.
            shrinkage: From 0 to 1; see `NormalInverseWishart.from_samples`.
            scored_as: Choose by this other rule's knowledge gradient: a function, or a name such
                as "moment".

        >>> def plain(K, count, dof, variance, surprise):
        ...     grown = variance + surprise**2 / K
        ...     return rules.Change(damping=count + 1, residual=1, variance=grown, dof=dof + 1 / K)
        >>> belief = NormalInverseWishart([0.0, 0.0], [[2.0, 1.0], [1.0, 2.0]], count=3, dof=6)
        >>> Method.from_rule(plain).update(belief, 0, 4.0).scale.round(6).tolist()
        [[10.0, 5.0], [5.0, 4.0]]
        """
        shrinkage = checks.setting("shrinkage", shrinkage, 0, 1, "[]")
        scoring = updates.as_rule(rule if scored_as is None else scored_as)
        if isinstance(scoring, updates.CheckedRule):
            _try_out(scoring)
        return Method(
            _prior(NormalInverseWishart, shrinkage=shrinkage),
            updates.RuleUpdate(updates.as_rule(rule), scoring),
            KnowledgeGradient(scoring),
        )

    def replace(self, **parts: Callable[..., Any]) -> Self:
        """This method with some of its four parts exchanged.

        A knowledge gradient depends on the update. If the new update is one of the paper's, or
        comes from `from_rule`, the policy changes to match. Otherwise you get a warning.
        """
        current = {part: getattr(self, part) for part in ("prior", "update", "policy", "select")}
        for part in parts.keys() - current:
            raise unknown_name("part of a method", part, current)
        if "policy" not in parts and parts.get("update", self.update) is not self.update:
            parts["policy"] = _policy_for(parts["update"], self.policy)
        return type(self)(**current | parts)


def _try_out(rule: rules.Rule) -> None:
    """Refuse a rule that cannot be scored now, and not only when a method first runs."""
    try:
        jax.eval_shape(functools.partial(updates.damping, rule, 3), *np.ones(3, np.float32))
    except InputError:
        raise
    except Exception:
        pass  # it may have been written for another K, and is checked again with that


def _policy_for(update: Any, policy: Callable[..., Any]) -> Callable[..., Any]:
    """What becomes of a policy when its method gets another update."""
    if isinstance(policy, KnowledgeGradient) and (rule := updates.scoring_rule(update)) is not None:
        return KnowledgeGradient(rule)
    if policy is independent_knowledge_gradient or isinstance(
        policy, KnowledgeGradient | Lookahead | PairedLookahead
    ):
        warnings.warn(
            "This method's knowledge gradient still has the slopes of the update that you "
            "replaced. Method.from_rule gives a rule its own. To keep these, or use others, pass "
            "policy= to replace as well.",
            stacklevel=3,
        )
    return policy


def as_method(method: str | Method) -> Method:
    if isinstance(method, str):
        return Method.named(method)
    if not isinstance(method, Method):
        raise InputError(
            f"method must be a name or an rs.Method, not {method!r}. For an update rule, use "
            "rs.Method.from_rule."
        )
    return method


def name_of(method: str | Method) -> str | None:
    """None for a method that is composed, or has options other than the defaults."""
    if isinstance(method, str):
        return method
    return next((name for name, build in METHODS.items() if eqx.tree_equal(build(), method)), None)


def _from_samples(belief: Any, pilot: Array, **options: Any) -> Any:
    return belief.from_samples(pilot, **options)


def _prior(belief: type, **options: Any) -> Partial:
    return Partial(_from_samples, belief, **options)


def _paper(rule: rules.Rule, scored_as: rules.Rule | None = None) -> Callable[..., Method]:
    def build(*, shrinkage: float = 0.0) -> Method:
        return Method.from_rule(rule, shrinkage=shrinkage, scored_as=scored_as)

    return build


def _independent(policy: Callable[..., Any]) -> Callable[[], Method]:
    return lambda: Method(_prior(IndependentBelief), independent_update, policy)


def _two_stage(linear: bool) -> Callable[[], Method]:
    return lambda: Method(TwoStagePrior(linear), planned_update, follow_plan)


def _kalman(*, lookahead: float = 4.0) -> Method:
    policy = Lookahead(checks.setting("lookahead", lookahead, 0, ends="[)"))
    return Method(_prior(KalmanBelief), kalman_update, policy)


def _paired(*, lookahead: float = 0.5) -> Method:
    policy = PairedLookahead(checks.setting("lookahead", lookahead, 0, ends="[)"))
    return Method(_prior(PairedBelief), paired_update, policy)


def _metamodel(prior: type) -> Callable[..., Method]:
    @functools.wraps(prior, assigned=(), updated=())  # so that its options are the prior's
    def build(**options: Any) -> Method:
        return _kalman().replace(prior=prior(**options))

    return build


def _indifference_zone(prior: Callable[..., Any], *parts: Any) -> Callable[..., Method]:
    def build(*, probability: float = 0.95, delta: float | None = None) -> Method:
        level = checks.setting("probability", probability, 0.5, 1)
        zone = checks.setting("delta", delta, 0)
        return Method(Partial(prior, probability=level, delta=zone), *parts)

    return build


def _elimination(halves: bool) -> Callable[..., Method]:
    def build(*, share_draws: bool = True) -> Method:
        checks.true_or_false("share_draws", share_draws)
        policy = (Elimination if share_draws else UnsharedElimination)(np.asarray(halves))
        return Method(FieldPrior(), TileUpdate(field_update), policy, field_leader)

    return build


def _ucb_e(*, exploration: float = 1.0) -> Method:
    return _independent(Partial(ucb_e, checks.setting("exploration", exploration, 0)))()


METHODS: dict[str, Callable[..., Method]] = {
    "conjugate": lambda: Method(_prior(RoundBelief), round_update, FullRounds()),
    "kl": _paper(rules.kl),
    "kl_exact": _paper(rules.kl_exact, scored_as=rules.kl),
    "moment": _paper(rules.moment),
    "moment_kl": _paper(rules.moment_kl),
    "moment_kl_corrected": _paper(rules.moment_kl_corrected),
    "kalman": _kalman,
    "paired": _paired,
    "kernel": _metamodel(KernelPrior),
    "linear": _metamodel(LinearPrior),
    "equal": _independent(equal_allocation),
    "independent_kg": _independent(independent_knowledge_gradient),
    "correlated_kg": lambda: Method(KnownCovariancePrior(), kalman_update, Lookahead(np.zeros(()))),
    "ocba": _independent(sequential_ocba),
    "ll": _independent(Partial(sequential_information, True)),
    "zero_one": _independent(Partial(sequential_information, False)),
    "ll_two_stage": _two_stage(linear=True),
    "zero_one_two_stage": _two_stage(linear=False),
    "screened_rounds": lambda: Method(ScreeningPrior(), screened_update, MemberRounds()),
    "top_two_thompson": _independent(top_two_thompson),
    "kn": _indifference_zone(kim_nelson_prior, kim_nelson_update, MemberRounds()),
    "combined": _indifference_zone(combined_prior, combined_update, second_stage, best_survivor),
    "race": lambda: Method(RacePrior(), TileUpdate(race_update), Race(), race_leader),
    "halving": _elimination(halves=True),
    "successive_rejects": _elimination(halves=False),
    "ucb_e": _ucb_e,
    "top_two_ei": _independent(top_two_expected_improvement),
    "aoap": _independent(aoap),
}
