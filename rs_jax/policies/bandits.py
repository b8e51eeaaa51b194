"""Three rules for independent alternatives. Sample variances stand in for known ones."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from rs_jax import kernels
from rs_jax.beliefs.independent import IndependentBelief
from rs_jax.numerics.linalg import safe_divide, safe_sqrt
from rs_jax.numerics.tail import log_tail_loss, rough_log_tail_loss
from rs_jax.policies.allocations import gaps_to_leader
from rs_jax.policies.base import Progress


def ucb_e(
    exploration: ArrayLike, belief: IndependentBelief, progress: Progress, key: PRNGKeyArray
) -> Array:
    """Observe the largest mean + width sqrt(exploration / count).

    Audibert, Bubeck and Munos (2010) have results between 0 and 1, and a width of 1. Here it is
    twice the pooled standard deviation, which is that width where such results scatter most.
    """
    pooled = (belief.noise_variance * (belief.count - 1)).sum() / (belief.count - 1).sum()
    return jnp.argmax(belief.mean + 2 * safe_sqrt(exploration * pooled / belief.count))


def _log_improvement(shortfall: Array, variance: Array, rough: bool) -> Array:
    """log E max(X, 0) for X ~ N(-shortfall, variance)."""
    spread, loss = safe_sqrt(variance), rough_log_tail_loss if rough else log_tail_loss
    return jnp.log(spread) + loss(jnp.abs(safe_divide(shortfall, spread)), jnp.inf)


def _log_improvement_over(shortfall: Array, variance: Array, first: Array, rough: bool) -> Array:
    """The same for a shortfall of either sign, and with `first` left out."""
    beyond = _log_improvement(shortfall, variance, rough)
    whole = jnp.where(shortfall < 0, jnp.log(jnp.abs(shortfall) + jnp.exp(beyond)), beyond)
    return jnp.where(jnp.arange(len(whole)) == first, -jnp.inf, whole)


@jax.jit
def top_two_expected_improvement(
    belief: IndependentBelief, progress: Progress, key: PRNGKeyArray
) -> Array:
    """Half of the time the largest expected improvement over the best mean, and otherwise the
    largest over that alternative (Qin, Klabjan and Russo 2017)."""
    mean, variance = belief.mean, belief.noise_variance / belief.count
    first = kernels.best_score(_log_improvement, mean[mean.argmax()] - mean, variance)
    apart = mean[first] - mean, variance + variance[first]
    second = kernels.best_score(_log_improvement_over, *apart, first)
    return jnp.where(kernels.random.uniform(key, None, mean.dtype) < 0.5, first, second)


@jax.jit
def aoap(belief: IndependentBelief, progress: Progress, key: PRNGKeyArray) -> Array:
    """Observe the alternative that most raises the smallest squared z of the leader against a
    rival, were the means to stay (Peng, Chong, Chen and Fu 2018)."""
    leader, gaps = gaps_to_leader(belief.mean)
    index = jnp.arange(len(gaps))
    now, after = (belief.noise_variance / (belief.count + more) for more in (0, 1))

    def squared_z(own: Array, leaders: Array) -> Array:
        z = safe_divide(gaps**2, own + leaders[leader], jnp.inf)
        return jnp.where(index == leader, jnp.inf, z)

    # Only the leader and its closest rival can raise the smallest.
    rival = jnp.argmax(-squared_z(now, now))
    by_rival = squared_z(jnp.where(index == rival, after, now), now).min()
    by_leader = squared_z(now, after).min()
    # Equal means leave both at zero, and then the larger fall in variance decides.
    falls_more = (now - after)[leader] >= (now - after)[rival]
    return jnp.where((by_leader > by_rival) | ((by_leader == by_rival) & falls_more), leader, rival)
