"""Zhang and Song's approximate updates of a normal-inverse-Wishart belief on one observation.

Every rule is the same rank-one step with its own three scalars. With q = count, b = dof,
d = y - mean[k], c = column k of the scale B, and P = c c^T / B[k, k]:

    mean' = mean + c d / (D B[k, k])        B' = alpha (B - P) + beta P

Reference: Zhang and Song, "Moment matching based conjugacy approximation for Bayesian ranking
and selection". docs/mathematics.md lists the scalars.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from rs_jax import checks
from rs_jax.beliefs.niw import NormalInverseWishart
from rs_jax.numerics.hints import as_one_kernel, stored
from rs_jax.numerics.lanes import element, lanes_last, positions, take_row
from rs_jax.numerics.linalg import add_multiple, rank_one, safe_divide


class _Step(NamedTuple):
    damping: Array  # D
    alpha: Array
    variance: Array  # B'[k, k], which is beta B[k, k] but stays finite when B[k, k] is zero
    added_dof: Array | float


_Rule = Callable[[NormalInverseWishart, Array, Array], _Step]


def kl_damping(belief: NormalInverseWishart, added_dof: Array | float | None = None) -> Array:
    added_dof = 1 / len(belief.mean) if added_dof is None else added_dof
    return 1 + belief.count * (belief.dof + added_dof) / (belief.marginal_dof + added_dof)


def _kl(
    belief: NormalInverseWishart, variance: Array, surprise: Array, added_dof: Array | None = None
) -> _Step:
    added = 1 / len(belief.mean) if added_dof is None else added_dof
    q, b, damping = belief.count, belief.dof, kl_damping(belief, added)
    new_variance = (b + added) / (b + 1) * (variance + q * surprise**2 / damping)
    return _Step(damping, (b + added) / b, new_variance, added)


def _trigamma(x: Array) -> Array:
    """To 1e-13. `jax.scipy.special.polygamma` would dominate the bisection's time."""
    inverse = 1 / (x + 10)
    bernoulli = jnp.array([5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6], x.dtype)
    tail = inverse + inverse**2 / 2 + inverse**3 * jnp.polyval(bernoulli, inverse**2)
    return tail + sum(1 / (x + shift) ** 2 for shift in range(10))


def _kl_exact(belief: NormalInverseWishart, variance: Array, surprise: Array) -> _Step:
    size, q, b = len(belief.mean), belief.count, belief.dof

    def slope(added: Array) -> Array:
        """Twice the divergence's derivative in the added degrees of freedom."""
        step = _kl(belief, variance, surprise, added)
        move = surprise / step.damping
        spread = variance + q * move**2 + (surprise - move) ** 2
        trigammas = _trigamma((b + added - jnp.arange(size, dtype=b.dtype)) / 2)
        fit = safe_divide(spread, step.variance, 1.0) + (size - 1) * b / (b + added) - size
        return fit + (added * trigammas.sum() - trigammas[-1]) / 2

    def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        middle, radius = state
        return middle - jnp.sign(lax.stop_gradient(slope(middle))) * radius / 2, radius / 2

    half = jnp.full_like(b, 0.5)
    root = lax.stop_gradient(lax.fori_loop(0, 22, halve, (half, half))[0])
    # One Newton step doubles the digits, and carries the root's derivative in the inputs.
    value, derivative = jax.jvp(slope, (root,), (jnp.ones_like(root),))
    root -= safe_divide(value, lax.stop_gradient(derivative))
    return _kl(belief, variance, surprise, jnp.clip(root, 0, 1))


def _moment(belief: NormalInverseWishart, variance: Array, surprise: Array) -> _Step:
    size, q, b = len(belief.mean), belief.count, belief.dof
    spread = variance + q * surprise**2 / (q + 1)
    growth = (q + 1 / size) * (b + 1 / size - size - 1) / (b - size)
    alpha = growth * (1 / q + safe_divide(spread, variance, 1.0) / ((q + 1) * (b - size)))
    return _Step(q + 1, alpha, growth * spread / (q + 1), 1 / size)


def _moment_kl(belief: NormalInverseWishart, variance: Array, surprise: Array) -> _Step:
    size, q, b = len(belief.mean), belief.count, belief.dof
    new_q, new_b = q + 1 / size, b + 1 / size
    spread = variance + q * surprise**2 / (q + 1)
    new_variance = new_q * (new_b - size + 1) * spread / ((b + 1) * (q + 1))
    return _Step(q + 1, new_b * new_q / (b * q), new_variance, 1 / size)


def _moment_kl_corrected(belief: NormalInverseWishart, variance: Array, surprise: Array) -> _Step:
    size, q, b = len(belief.mean), belief.count, belief.dof
    step = _moment_kl(belief, variance, surprise)
    trace_term = (size - 1) * (q + 1 / size) / (q * (b + 1))
    return step._replace(variance=step.variance + trace_term * variance)


@lanes_last
def regression_on(matrix: Array, k: Array) -> tuple[Array, Array]:
    """matrix[k] / matrix[k, k] and matrix[k, k]. With no variance, k moves only itself."""
    column = stored(take_row(matrix, k))
    variance = stored(jnp.maximum(take_row(column, k), 0))
    slopes = column * stored(safe_divide(1.0, variance))[None]
    return stored(jnp.where(positions(column) == k[None], 1, slopes)), variance


def _apply(rule: _Rule, belief: NormalInverseWishart, k: Array, y: Array) -> NormalInverseWishart:
    direction, variance = regression_on(belief.scale, k)
    predicted = element(belief.mean, k)

    def scalars() -> tuple[Array, ...]:
        surprise = y - predicted
        step = rule(belief, variance, surprise)
        move, weight = surprise / step.damping, step.variance - step.alpha * variance
        return (
            move,
            step.alpha,
            weight,
            belief.count + 1 / len(belief.mean),
            belief.dof + step.added_dof,
        )

    move, keep, weight, count, dof = as_one_kernel(scalars)
    mean = add_multiple(belief.mean, move, direction)
    return NormalInverseWishart(mean, rank_one(belief.scale, keep, weight, direction), count, dof)


@functools.partial(jax.jit, static_argnums=0)
def _rank_one_step(
    rule: _Rule, belief: NormalInverseWishart, k: Array, y: Array
) -> NormalInverseWishart:
    # A traced index cannot be refused, so it must at least not give a plausible belief.
    return _apply(rule, belief, k, jnp.where((k >= 0) & (k < len(belief.mean)), y, jnp.nan))


_NUMBERED = {
    "kl": _kl,
    "moment": _moment,
    "moment_kl": _moment_kl,
    "moment_kl_corrected": _moment_kl_corrected,
}


def rule_number(name: str) -> np.ndarray:
    return np.array(list(_NUMBERED).index(name), np.int32)


def numbered_damping(number: ArrayLike, belief: NormalInverseWishart) -> Array:
    return jnp.where(number == rule_number("kl"), kl_damping(belief), belief.count + 1)


@functools.partial(jax.jit, inline=True)
def _numbered_step(
    number: Array, belief: NormalInverseWishart, k: Array, y: Array
) -> NormalInverseWishart:
    def chosen(belief: NormalInverseWishart, variance: Array, surprise: Array) -> _Step:
        steps = [rule(belief, variance, surprise) for rule in _NUMBERED.values()]
        scalars = list(zip(*steps, strict=True))[:3]
        damping, alpha, new_variance = (lax.select_n(number, *options) for options in scalars)
        return _Step(damping, alpha, new_variance, 1 / len(belief.mean))

    return _apply(chosen, belief, k, y)


def numbered_update(
    number: Array, belief: NormalInverseWishart, k: Array, y: Array
) -> NormalInverseWishart:
    """The rule with this traced number. They differ in scalars, so they share a compilation."""
    checks.one_belief(belief, NormalInverseWishart)
    return _numbered_step(number, belief, *checks.observation(k, y, belief.mean))


def kl_update(
    belief: NormalInverseWishart, k: ArrayLike, y: ArrayLike, *, exact: bool = False
) -> NormalInverseWishart:
    """The belief closest in Kullback-Leibler divergence after observing `y` of alternative `k`.

    `dof` grows by 1 / K, or with `exact` by the amount in [0, 1] that minimises the divergence.
    """
    checks.one_belief(belief, NormalInverseWishart)
    return _rank_one_step(
        _kl_exact if exact else _kl, belief, *checks.observation(k, y, belief.mean)
    )


def moment_update(belief: NormalInverseWishart, k: ArrayLike, y: ArrayLike) -> NormalInverseWishart:
    """The belief that matches the posterior's moments after observing `y` of alternative `k`.

    It needs dof + 1 / K > K + 1, which every prior from a pilot meets.

    >>> belief = NormalInverseWishart([0.0, 0.0], [[2.0, 1.0], [1.0, 2.0]], count=3, dof=6)
    >>> moment_update(belief, 0, 4.0).mean.tolist()
    [1.0, 0.5]
    """
    checks.one_belief(belief, NormalInverseWishart)
    size = len(belief.mean)
    checks.number_in("For the moment rule, dof", belief.dof, size + 1 - 1 / size)
    return _rank_one_step(_moment, belief, *checks.observation(k, y, belief.mean))


def moment_kl_update(
    belief: NormalInverseWishart, k: ArrayLike, y: ArrayLike, *, corrected: bool = False
) -> NormalInverseWishart:
    """Match the mean's moment and minimise the divergence for the covariance.

    The default is the paper's Proposition 3 as printed. Its derivation drops a trace term, so it
    is not the minimiser; `corrected` restores the term.
    """
    checks.one_belief(belief, NormalInverseWishart)
    rule = _moment_kl_corrected if corrected else _moment_kl
    return _rank_one_step(rule, belief, *checks.observation(k, y, belief.mean))
