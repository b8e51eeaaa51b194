"""Tail loss and tail probability of the Student t and the normal, in logs and without `betainc`.

With w = 1/dof, both are a power of (1 + w z^2) times a smooth, bounded function of
(z / (z + 2), 1 / (dof + 1)). That function is tabulated once as a polynomial in both variables,
so the degrees of freedom may differ from element to element and may be infinite.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike
from numpy.polynomial import chebyshev

from rs_jax.numerics.polynomial import polynomial

_KNEE = 2.0
# Terms in (z, dof), for relative errors of about 1e-10, 2e-7 and 4e-5.
_DOUBLE, _SINGLE, ROUGH_TERMS = (28, 16), (18, 10), (12, 6)
ROUGH_REACH = 1e15


def _density_at_zero(w: np.ndarray) -> np.ndarray:
    log_gamma = np.vectorize(math.lgamma)
    return np.exp(log_gamma(0.5 / w + 0.5) - log_gamma(0.5 / w)) * np.sqrt(w / np.pi)


def _tail_average(integrand: Callable[..., np.ndarray], z: np.ndarray, w: np.ndarray) -> np.ndarray:
    """E integrand(m(Y) / z^2) for a unit exponential Y, by the trapezoid rule in log Y.

    Substituting y = log((1 + w t^2) / (1 + w z^2)) / (2 w) turns both tail integrals over t into
    this form, with m(y) = (1 - exp(-2 w y)) / w. No step subtracts nearly equal numbers.
    """
    spacing = 0.25
    y = np.exp(np.arange(-72.0, 4.0, spacing))
    m = -np.expm1(-2 * w[..., None] * y) / w[..., None]
    return integrand(m / z[..., None] ** 2) @ (spacing * y * np.exp(-y))


def _smooth_loss(z: np.ndarray, w: np.ndarray) -> np.ndarray:
    share = w + (1 - w) * _tail_average(lambda x: -np.expm1(-0.5 * np.log1p(x)), z, w)
    return _density_at_zero(w) * share * (1 + z * z) / (1 + w * z * z)


def _smooth_probability(z: np.ndarray, w: np.ndarray) -> np.ndarray:
    mills = _tail_average(lambda x: (1 + x) ** -0.5, z, w) / z
    return _density_at_zero(w) * mills * np.sqrt(1 + z * z)


@functools.cache
def _table(smooth: Callable[..., np.ndarray], terms: tuple[int, int]) -> np.ndarray:
    """Power-series coefficients of the Chebyshev interpolant on [-1, 1]^2."""
    x, v = (chebyshev.chebpts1(count) for count in terms)
    table = smooth((_KNEE * (1 + x) / (1 - x))[:, None], ((1 + v) / (3 - v))[None, :])
    for nodes in (x, v):
        table = np.linalg.solve(np.vander(nodes, increasing=True), table).T
    return table


def _terms(dtype: Any) -> tuple[int, int]:
    return _DOUBLE if dtype == jnp.float64 else _SINGLE


def loss_table(dtype: Any, terms: tuple[int, int] | None = None) -> np.ndarray:
    """Coefficient [i, j] multiplies (1 - 4 / (z + 2))^i ((3 w - 1) / (1 + w))^j."""
    return _table(_smooth_loss, terms or _terms(dtype)).astype(dtype)


def dof_position(w: Any) -> Any:
    """A table's second variable at w = 1 / dof: -1 for the normal, and 1 at one degree."""
    return (3 * w - 1) / (1 + w)


def _series(smooth: Callable[..., np.ndarray], w: Array) -> Array:
    """The coefficients in z at this w, along a new leading axis."""
    table, v = _table(smooth, _terms(w.dtype)).astype(w.dtype), dof_position(w)
    powers = jnp.stack([v**power for power in range(table.shape[1])])
    return jnp.tensordot(table, powers, 1, precision="highest")


def _log_spread(z: Array, w: Array) -> Array:
    """log(1 + w z^2) / w, which is z^2 for the normal."""
    x = w * z * z
    small = x < (0.01 if x.dtype == jnp.float64 else 0.1)
    series = polynomial([(-1) ** n / (n + 1) for n in range(7)], jnp.where(small, x, 0))
    return jnp.where(small, z * z * series, jnp.log(1 + x) / jnp.where(small, 1, w))


def _position(z: Array) -> Array:
    return 1 - 2 * _KNEE / (z + _KNEE)


def _prepare(z: ArrayLike, dof: ArrayLike) -> tuple[Array, Array]:
    dtype = jnp.result_type(z, float)
    z, w = jnp.asarray(z, dtype), 1 / jnp.asarray(dof, dtype)
    rank = max(z.ndim, w.ndim)
    return jnp.array(z, ndmin=rank), jnp.array(w, ndmin=rank)


def _squarable(z: Array) -> Array:
    return jnp.minimum(z, float(jnp.finfo(z.dtype).max) ** 0.5 / 4)


def tail_loss_parts(z: Array, w: Array, series: Any) -> tuple[Array, Array]:
    """E max(T - z, 0) as exp(first) * second, so that a sum needs no logarithm for each term.

    `series` is `loss_table` summed over its powers at this w = 1 / dof.
    """
    z, terms = _squarable(z), series if isinstance(series, list) else jnp.unstack(series)
    factor = polynomial(terms, _position(z)) * ((1 + w * z * z) / ((1 + z * z) * (1 - w)))
    return (w - 1) / 2 * _log_spread(z, w), factor


@jax.jit
def log_tail_loss(z: ArrayLike, dof: ArrayLike) -> Array:
    """log E max(T - z, 0) for z >= 0 and T a standard t on dof > 1; `inf` is the normal."""
    z, w = _prepare(z, dof)
    exponent, factor = tail_loss_parts(z, w, _series(_smooth_loss, w))
    return jnp.where(z == jnp.inf, -jnp.inf, exponent + jnp.log(factor))


@jax.jit
def log_tail_probability(z: ArrayLike, dof: ArrayLike) -> Array:
    """log P(T > z) for any real z and T a standard t on dof >= 1; `inf` is the normal."""
    z, w = _prepare(z, dof)
    distance = jnp.where(z < 0, -z, z)
    finite = _squarable(distance)
    smooth = polynomial(jnp.unstack(_series(_smooth_probability, w)), _position(finite))
    factor = smooth * jnp.sqrt((1 + w * finite**2) / (1 + finite**2))
    upper = jnp.where(distance == jnp.inf, -jnp.inf, jnp.log(factor) - _log_spread(finite, w) / 2)
    return jnp.where(z < 0, jnp.log1p(-jnp.exp(upper)), upper)


def rough_log_tail_loss(z: Array, dof: Array | float) -> Array:
    """`log_tail_loss` to 4e-5, in a third of the arithmetic and with no table in memory.

    It is NaN for a z so large that float32 could overflow.
    """
    w, table = 1 / dof, loss_table(np.float64, ROUGH_TERMS)
    v = dof_position(w)
    is_fixed = isinstance(dof, float)
    series = [float(np.polyval(row[::-1], v)) if is_fixed else polynomial(row, v) for row in table]
    exponent, factor = tail_loss_parts(z, jnp.asarray(w, z.dtype), series)
    return jnp.where(z < ROUGH_REACH, exponent + jnp.log(factor), jnp.nan)


def log_density(z: Array, dof: Array) -> Array:
    """The log density of a standard t on dof >= 1; `inf` is the normal."""
    z, w = _prepare(z, dof)
    # At z = 0 the smooth part of the loss is the density.
    series = np.polynomial.polynomial.polyval(-1, _table(_smooth_loss, _terms(w.dtype)))
    at_zero = polynomial(series, dof_position(w))
    return jnp.log(at_zero) - (1 + w) / 2 * _log_spread(_squarable(jnp.abs(z)), w)
