"""Rules that end a replication once its belief is sure enough. Pass one as `simulate(stop=...)`.

Any function from a belief to a boolean is a rule. Three of these bound a posterior quantity from
the pairwise differences with the leader, which is cheap, and as honest as the belief is.
`guaranteed` reads the observations instead.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike

from rs_jax import checks
from rs_jax.beliefs.base import AbstractBelief
from rs_jax.errors import InputError
from rs_jax.evidence import batches
from rs_jax.evidence.pairwise import expected_loss_bound, slepian_bound
from rs_jax.numerics.linalg import safe_divide, safe_sqrt
from rs_jax.numerics.tail import log_tail_loss
from rs_jax.policies.guaranteed import Guaranteed

__all__ = ["correct_selection", "guaranteed", "opportunity_cost", "sampling_cost"]

_FARTHEST = 1e6  # standard errors; a ratio of tail losses needs each to be finite


def _gaps(belief: AbstractBelief, leader: Array) -> tuple[Array, Array, Array]:
    """The leader's lead over each alternative, with its squared scale and degrees of freedom."""
    answer = belief.gap_uncertainty(leader)
    if not (isinstance(answer, tuple) and len(answer) == 2):
        raise InputError("gap_uncertainty must return (squared scales, degrees of freedom).")
    is_leader = jnp.arange(len(belief.mean)) == leader
    variance = jnp.where(is_leader, 0, answer[0])
    dof = jnp.where(is_leader, jnp.inf, answer[1]).astype(variance.dtype)
    return belief.mean[leader] - belief.mean, variance, dof


def stated_probability(belief: AbstractBelief, pick: Array) -> Array:
    """The probability that `pick` is best, as `correct_selection` reckons it."""
    return slepian_bound(*_gaps(belief, pick))


def _is_sure(test: Callable[[Array, Array, Array], Array], belief: AbstractBelief) -> Array:
    """`test(lead, variance, dof)` of the leader against each alternative."""
    if not hasattr(belief, "gap_uncertainty"):
        raise InputError(
            "A stopping rule needs a belief with `gap_uncertainty`; subclass rs.AbstractBelief."
        )
    checks.one_belief(belief)
    lead, variance, dof = _gaps(belief, jnp.argmax(belief.mean))
    # The bounds would read a negative or NaN variance as certainty.
    return test(lead, variance, dof) & (variance >= 0).all()


def _probably_good(probability: Array, delta: Array, belief: AbstractBelief) -> Array:
    def test(lead: Array, variance: Array, dof: Array) -> Array:
        return slepian_bound(lead + delta.astype(lead.dtype), variance, dof) >= probability

    return _is_sure(test, belief)


def _cheap_to_be_wrong(loss: Array, belief: AbstractBelief) -> Array:
    return _is_sure(lambda *gaps: expected_loss_bound(*gaps) <= loss, belief)


def _no_batch_pays(cost: Array, belief: AbstractBelief) -> Array:
    def test(lead: Array, variance: Array, dof: Array) -> Array:
        count = getattr(belief, "count", None)
        if count is None or callable(count):
            raise InputError(
                "sampling_cost needs a belief with a `count`: how many observations its knowledge "
                "of each mean is worth."
            )
        count = jnp.broadcast_to(jnp.asarray(count, lead.dtype), lead.shape)
        own = safe_divide(getattr(belief, "noise_variance", 1.0), count)
        leader = jnp.argmax(belief.mean)
        share = safe_divide(own, own + own[leader], 0.5)
        spread, dof = safe_sqrt(variance), jnp.broadcast_to(dof, lead.shape)
        score = safe_divide(lead, spread).clip(max=_FARTHEST)
        perfect = spread * jnp.exp(log_tail_loss(score, dof)) / cost.astype(lead.dtype)
        runs = batches.batch_sizes(perfect)
        # To a mean that is known as from `count` runs, n more reveal n / (count + n) of its part.
        by_rival = share[None] * runs / (count[None] + runs)
        by_leader = (1 - share[None]) * runs / (count[leader] + runs)
        of_both, of_one = (
            perfect[None] * batches.share_of_value(revealed, score, dof, log_tail_loss)
            for revealed in (by_rival + by_leader, jnp.maximum(by_rival, by_leader))
        )
        return (batches.best_returns(of_both, runs, runs)[0] <= 1) & (of_one <= runs).all()

    return _is_sure(test, belief)


def trusts_belief(stop: object) -> bool:
    return getattr(stop, "func", None) in (_probably_good, _cheap_to_be_wrong, _no_batch_pays)


def correct_selection(probability: float, delta: float = 0.0) -> Callable[[AbstractBelief], Array]:
    """Stop when the leader is best, or within `delta` of the best, with this probability.

    That is the belief's own probability. Under `kl`, `moment` and `moment_kl` it is far too high,
    and stopping on it warns. `guaranteed` holds under any method.
    """
    level = checks.setting("probability", probability, 0, 1)
    return Partial(_probably_good, level, checks.setting("delta", delta, 0, ends="[)"))


def opportunity_cost(loss: float) -> Callable[[AbstractBelief], Array]:
    """Stop when the expected opportunity cost of selecting the leader is at most `loss`."""
    return Partial(_cheap_to_be_wrong, checks.setting("loss", loss, 0))


def sampling_cost(cost: float) -> Callable[[AbstractBelief], Array]:
    """Stop when no batch of further observations is expected to repay its price.

    `cost` is one observation's, in the units of the means. A batch is any number of observations
    of one alternative, or as many each of the leader and some rivals. The belief needs a `count`,
    and its `noise_variance` is used if it has one.
    """
    if cost is None:
        raise InputError("sampling_cost needs the cost of one observation.")
    return Partial(_no_batch_pays, checks.setting("cost", cost, 0))


def guaranteed(
    probability: float = 0.95,
    delta: float = 0.0,
    *,
    value_range: ArrayLike | None = None,
    allocate: bool = True,
) -> Guaranteed:
    """Stop when a test that holds at any stopping time puts the pick within `delta` of the best.

    A replication stops on a worse pick with probability at most 1 - `probability`, if the
    differences between alternatives are normal or, with a `value_range`, if every observation lies
    in it. The rule reads no belief, and keeps K x K running sums.

    Args:
        allocate: Let the rule choose the observations after the pilot, and the pick, as
            `select_best(guarantee=True)` does. Otherwise the method does, and a method that
            drops a rival too soon never stops.
    """
    if probability is None or not isinstance(allocate, bool):
        raise InputError("guaranteed needs a probability, and True or False for allocate.")
    if not checks.is_traced(value_range) and value_range is not None:
        value_range = np.array(checks.as_range(value_range))
    return Guaranteed(
        checks.setting("probability", probability, 0, 1),
        checks.setting("delta", 0.0 if delta is None else delta, 0, ends="[)"),
        value_range,
        allocate,
    )
