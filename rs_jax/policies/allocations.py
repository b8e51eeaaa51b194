"""How to split more observations among independent alternatives. Larger means are better.

Each function takes the sample means, sample variances and counts so far, and returns whole
numbers of further observations. All work under `jit` and `vmap`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from rs_jax import checks
from rs_jax.beliefs.independent import IndependentBelief
from rs_jax.errors import InputError
from rs_jax.numerics.linalg import safe_divide, safe_sqrt
from rs_jax.numerics.tail import log_density

__all__ = ["ll", "ocba", "zero_one"]


def gaps_to_leader(mean: Array) -> tuple[Array, Array]:
    leader = jnp.argmax(mean)
    return leader, mean[leader] - mean


def _or_equal(weights: Array) -> Array:
    """With no variance anywhere no observation is worth anything, and any split will do."""
    return jnp.where(weights.sum() > 0, weights, 1)


def ocba_weights(belief: IndependentBelief) -> Float[Array, " K"]:
    """Chen's ratios: variance / gap^2 for a rival, and the leader balances them all."""
    leader, gaps = gaps_to_leader(belief.mean)
    rival = jnp.arange(len(gaps)) != leader
    # Relative to the nearest rival, so that a tie takes all the weight and nothing overflows.
    closeness = jnp.where(
        rival, safe_divide(jnp.where(rival, gaps, jnp.inf).min(), gaps, 1.0) ** 2, 0
    )
    noise = safe_divide(belief.noise_variance, belief.noise_variance.max())
    lead = safe_sqrt(noise[leader] * jnp.sum(noise * closeness**2))
    return _or_equal(jnp.where(rival, noise * closeness, lead))


def log_information(
    belief: IndependentBelief, leader: Array, linear: bool, dof: Array | None = None
) -> Array:
    """Chick and Inoue's sqrt(variance * eta) in logs, up to a constant, for linear or 0-1 loss.

    The degrees of freedom are Welch's by default.
    """
    variance, welch_dof = belief.gap_uncertainty(leader)
    dof = welch_dof if dof is None else dof
    open_question = variance > 0
    per_spread = lax.rsqrt(jnp.where(open_question, variance, 1))
    z = (belief.mean[leader] - belief.mean) * per_spread
    # At a tie the formula for 0-1 loss is zero, though no comparison is more open; keep it in play.
    factor = (dof + z**2) / (dof - 1) if linear else jnp.maximum(z, 1e-3) * per_spread
    log_eta = jnp.log(factor * per_spread) + log_density(z, dof)
    log_eta = jnp.where(open_question, log_eta, -jnp.inf)
    log_eta = jnp.where(jnp.arange(len(z)) == leader, jax.nn.logsumexp(log_eta), log_eta)
    weights = (jnp.log(belief.noise_variance) + log_eta) / 2
    # With no variance anywhere, any split will do.
    return jnp.where(weights.max() == -jnp.inf, 0, weights)


def information_weights(belief: IndependentBelief, linear: bool, dof: Array | None = None) -> Array:
    logs = log_information(belief, belief.mean.argmax(), linear, dof)
    return jnp.exp(logs - logs.max())


class _Shares(NamedTuple):
    in_play: Array
    more: Array


def _real_allocation(weights: Array, counts: Array, budget: Array, costs: Array) -> Array:
    """Totals in proportion to `weights`; one that already has more than its share drops out."""

    def share_out(state: _Shares) -> _Shares:
        in_play = state.in_play & (state.more >= 0)
        total = budget + jnp.sum(jnp.where(in_play, counts * costs, 0))
        unit = safe_divide(total, jnp.sum(jnp.where(in_play, weights * costs, 0)))
        return _Shares(in_play, jnp.where(in_play, unit * weights - counts, 0))

    start = share_out(_Shares(jnp.ones(len(counts), bool), jnp.zeros_like(counts)))
    return lax.while_loop(lambda state: jnp.any(state.more < 0), share_out, start).more


def _rounded(more: Array, budget: Array, costs: Array) -> Array:
    """Round down, then spend what is left on the largest shortfalls that it can pay for."""

    def affordable(whole: Array) -> Array:
        return costs <= budget - jnp.sum(whole * costs) + 4 * jnp.finfo(costs.dtype).eps * budget

    def add_one(whole: Array) -> Array:
        return whole.at[jnp.argmax(jnp.where(affordable(whole), more - whole, -jnp.inf))].add(1)

    return lax.while_loop(lambda whole: affordable(whole).any(), add_one, jnp.floor(more))


@jax.jit(static_argnames="linear")
def two_stage(belief: IndependentBelief, budget: Array, costs: Array, linear: bool) -> Array:
    dof = jnp.minimum(belief.noise_dof, belief.noise_dof[jnp.argmax(belief.mean)])
    weights = information_weights(belief, linear, dof) / jnp.sqrt(costs)
    more = _real_allocation(weights, belief.count, budget, costs)
    return _rounded(more, budget, costs).astype(jnp.int32)


def _checked(
    mean: ArrayLike,
    noise_variance: ArrayLike,
    sample_counts: ArrayLike,
    budget: ArrayLike,
    cost: ArrayLike | None,
) -> tuple[IndependentBelief, Array, Array]:
    mean = checks.float_array("mean", mean, 1)
    if len(mean) < 2:
        raise InputError(f"An allocation needs at least 2 alternatives, but mean has {len(mean)}.")
    columns = []
    given = {
        "noise_variance": noise_variance,
        "sample_counts": sample_counts,
        "cost": 1 if cost is None else cost,
    }
    for name, values in given.items():
        column = checks.float_array(name, values, dtype=mean.dtype)
        if column.shape not in ((), mean.shape):
            raise InputError(f"{name} must be one number or {len(mean)}, not shape {column.shape}.")
        checks.number_in(
            f"Each of {name}", column.min(), 0, ends="[)" if name == "noise_variance" else "()"
        )
        columns.append(jnp.broadcast_to(column, mean.shape))
    checks.number_in("budget", budget, 0, 1 / float(jnp.finfo(mean.dtype).eps) / 16, "[)")
    return IndependentBelief(mean, *columns[:2]), jnp.asarray(budget, mean.dtype), columns[2]


def ocba(
    mean: ArrayLike, noise_variance: ArrayLike, sample_counts: ArrayLike, budget: ArrayLike
) -> Int[Array, " K"]:
    """Optimal computing budget allocation (Chen and Lee 2010) of `budget` more observations.

    Shares are rounded down, and the leader takes the remainder.

    >>> means = [-1.2, -2.1, -3.4, -4.87, -6.05]
    >>> ocba(means, [3.3, 2, 4.5, 5.3, 6.9], [12, 6, 5, 5, 4], 100).tolist()
    [48, 38, 11, 2, 1]
    """
    belief, total, costs = _checked(mean, noise_variance, sample_counts, budget, None)
    whole = jnp.floor(_real_allocation(ocba_weights(belief), belief.count, total, costs))
    return whole.at[jnp.argmax(belief.mean)].add(jnp.floor(total) - whole.sum()).astype(jnp.int32)


def ll(
    mean: ArrayLike,
    noise_variance: ArrayLike,
    sample_counts: ArrayLike,
    budget: ArrayLike,
    *,
    cost: ArrayLike | None = None,
) -> Int[Array, " K"]:
    """The second stage of LL(B), which lowers the expected opportunity cost (Chick and Inoue 2001).

    An observation of alternative k uses `cost[k]` of the `budget`; by default, 1.
    """
    return two_stage(*_checked(mean, noise_variance, sample_counts, budget, cost), linear=True)


def zero_one(
    mean: ArrayLike,
    noise_variance: ArrayLike,
    sample_counts: ArrayLike,
    budget: ArrayLike,
    *,
    cost: ArrayLike | None = None,
) -> Int[Array, " K"]:
    """The second stage of 0-1(B), which raises the probability of correct selection.

    The arguments are those of `ll`.
    """
    return two_stage(*_checked(mean, noise_variance, sample_counts, budget, cost), linear=False)
