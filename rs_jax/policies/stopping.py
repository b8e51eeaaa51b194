"""Rules that end a replication once its belief is sure enough. Pass one as `simulate(stop=...)`.

Any function from a belief to a boolean is a rule. These two bound the posterior quantity from the
pairwise differences with the leader, which is cheap and errs toward sampling on.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array

from rs_jax import checks
from rs_jax.beliefs.base import AbstractBelief
from rs_jax.errors import InputError
from rs_jax.evidence.pairwise import expected_loss_bound, slepian_bound
from rs_jax.numerics.lanes import argmax, element

__all__ = ["correct_selection", "opportunity_cost"]


def _is_sure(test: Callable[[Array, Array, Array], Array], belief: AbstractBelief) -> Array:
    """`test(lead, variance, dof)` of the leader against each alternative."""
    if not hasattr(belief, "gap_uncertainty"):
        raise InputError(
            "A stopping rule needs a belief with `gap_uncertainty`; subclass rs.AbstractBelief."
        )
    checks.one_belief(belief)
    leader = argmax(belief.mean)
    answer = belief.gap_uncertainty(leader)
    if not (isinstance(answer, tuple) and len(answer) == 2):
        raise InputError("gap_uncertainty must return (squared scales, degrees of freedom).")
    is_leader = jnp.arange(len(belief.mean)) == leader
    variance = jnp.where(is_leader, 0, answer[0])
    dof = jnp.where(is_leader, jnp.inf, answer[1]).astype(variance.dtype)
    # The bounds would read a negative or NaN variance as certainty.
    return test(element(belief.mean, leader) - belief.mean, variance, dof) & (variance >= 0).all()


def _probably_good(probability: Array, delta: Array, belief: AbstractBelief) -> Array:
    def test(lead: Array, variance: Array, dof: Array) -> Array:
        return slepian_bound(lead + delta.astype(lead.dtype), variance, dof) >= probability

    return _is_sure(test, belief)


def _cheap_to_be_wrong(loss: Array, belief: AbstractBelief) -> Array:
    return _is_sure(lambda *gaps: expected_loss_bound(*gaps) <= loss, belief)


def correct_selection(probability: float, delta: float = 0.0) -> Callable[[AbstractBelief], Array]:
    """Stop when the leader is best, or within `delta` of the best, with this probability."""
    level = checks.setting("probability", probability, 0, 1)
    return Partial(_probably_good, level, checks.setting("delta", delta, 0, ends="[)"))


def opportunity_cost(loss: float) -> Callable[[AbstractBelief], Array]:
    """Stop when the expected opportunity cost of selecting the leader is at most `loss`."""
    return Partial(_cheap_to_be_wrong, checks.setting("loss", loss, 0))
