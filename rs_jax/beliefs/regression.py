"""Conditioning normal means on scattered observations, and maximising their likelihood."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rs_jax import checks
from rs_jax.beliefs.kernels import unit_box
from rs_jax.errors import InputError
from rs_jax.numerics.linalg import centre, gram, safe_divide

_FIT_STEPS, _LEARNING_RATE = 80, 0.3
_LOG_LIMIT = 12.0  # a fitted scale stays within this many e-folds of its starting value


class Data(NamedTuple):
    """Observations in standard units, as m averages: one for each, or for each alternative."""

    points: Float[Array, "K d"]  # every alternative's features, on [-1, 1]
    feature_scale: Float[Array, " d"]
    offset: Array
    scale: Array
    alternatives: Int[Array, " m"]
    counts: Float[Array, " m"]
    averages: Float[Array, " m"]
    scatter: Array  # the sum of squares about those averages
    size: int


def checked_points(features: Any, dtype: Any = None) -> tuple[Array, Array]:
    """`unit_box` of a table with a row for each alternative, or of one number for each."""
    if features is None:
        raise InputError(
            "This prior needs the alternatives' coordinates. Pass features=, or use another method."
        )
    table = checks.float_array("features", features)
    if table.ndim not in (1, 2) or table.size == 0:
        raise InputError(f"features needs a row for each alternative, not shape {table.shape}.")
    points, scale = unit_box(table.reshape(len(table), -1))
    return points.astype(dtype or table.dtype), scale.astype(dtype or table.dtype)


def checked_data(features: Any, alternatives: Any, values: Any) -> Data:
    values = checks.float_array("values", values, 1)
    points, feature_scale = checked_points(features, values.dtype)
    size, total = len(values), len(points)
    if size < 2:
        raise InputError(f"A metamodel needs at least 2 observations, but values has {size}.")
    index: Any = (jnp if checks.is_traced(alternatives) else np).asarray(alternatives)
    if index.shape != values.shape or not jnp.issubdtype(index.dtype, jnp.integer):
        raise InputError(
            f"alternatives must hold a whole-number index for each of the {size} values, not "
            f"{index.dtype} with shape {index.shape}."
        )
    if not checks.is_traced(index) and not 0 <= index.min() <= index.max() < total:
        raise InputError(f"alternatives must be row numbers of features, from 0 to {total - 1}.")
    return _standardised(points, feature_scale, index, values)


@eqx.filter_jit
def _standardised(points: Array, feature_scale: Array, index: Array, values: Array) -> Data:
    size, total = len(values), len(points)
    offset, deviations = (part[..., 0] for part in centre(values[:, None]))
    largest = jnp.abs(deviations).max()  # dividing by it first keeps the squares in range
    spread = jnp.sqrt(jnp.mean(safe_divide(deviations, largest, 1.0) ** 2))
    scale = jnp.where(largest > 0, largest * spread, 1)
    standard, index = deviations / scale, jnp.asarray(index, jnp.int32)
    units = points, feature_scale, offset, scale
    if size <= total:
        return Data(*units, index, jnp.ones_like(values), standard, jnp.zeros_like(scale), size)
    counts = jnp.zeros(total, values.dtype).at[index].add(1)
    averages = safe_divide(jnp.zeros_like(counts).at[index].add(standard), counts)
    scatter = jnp.sum((standard - averages[index]) ** 2)
    return Data(*units, jnp.arange(total, dtype=jnp.int32), counts, averages, scatter, size)


def _inverse_factor_on_cpu(matrix: Array) -> Array:
    # Column by column: a matrix solve would wake BLAS's threads, which stall on busy cores.
    factor, identity = jnp.linalg.cholesky(matrix), jnp.eye(len(matrix), dtype=matrix.dtype)
    return jax.lax.map(
        lambda column: jax.scipy.linalg.solve_triangular(factor, column, lower=True), identity
    ).T


@jax.custom_jvp
def _inverse_factor(matrix: Array) -> Array:
    """The inverse of the matrix's Cholesky factor."""
    if jax.default_backend() == "cpu":
        # Batched LAPACK calls from several threads can deadlock XLA's pool, so none is batched.
        return jax.custom_batching.sequential_vmap(_inverse_factor_on_cpu)(matrix)
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(matrix), identity, lower=True)


@_inverse_factor.defjvp
def _inverse_factor_change(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = _inverse_factor(*primals)
    change = _times(_times(inverse, tangents[0]), inverse.T)
    lower = (
        jnp.tri(len(inverse), dtype=inverse.dtype) - jnp.eye(len(inverse), dtype=inverse.dtype) / 2
    )
    return inverse, -_times(lower * change, inverse)


def _times(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


class Conditioned(NamedTuple):
    whitener: Float[Array, "m m"]  # makes the averages independent, of variance 1
    noise: Array
    squares: Array  # y' Cov(y)^-1 y over the single observations
    log_determinant: Array  # of Cov(y)


def condition(data: Data, covariance: Float[Array, "m m"], noise: Array) -> Conditioned:
    """Condition on the data, given the prior covariance C of the means behind its averages.

    Factoring I + W^(1/2) C W^(1/2), with W = counts / noise, needs no inverse of C, which is
    singular at duplicate coordinates, and gives no weight to an alternative never observed.
    """
    # Noise smaller than the covariance's rounding error would make the factorisation fail.
    noise = noise + 4 * jnp.finfo(noise.dtype).eps * jnp.sum(data.counts * covariance.diagonal())
    roots = jnp.sqrt(data.counts) * jax.lax.rsqrt(noise)
    identity = jnp.eye(len(roots), dtype=roots.dtype)
    inverse = _inverse_factor(identity + covariance * jnp.outer(roots, roots))
    whitener = inverse * roots[None]
    squares = jnp.sum(_times(whitener, data.averages) ** 2) + data.scatter / noise
    log_determinant = data.size * jnp.log(noise) - 2 * jnp.log(inverse.diagonal()).sum()
    return Conditioned(whitener, noise, squares, log_determinant)


def posterior(
    data: Data, covariance: Float[Array, "K K"], noise: Array
) -> tuple[Array, Array, Conditioned]:
    """The mean and covariance of all K means, in the units of the observations."""
    rows = covariance[data.alternatives]
    known = condition(data, rows[:, data.alternatives], noise)
    explained = _times(known.whitener, rows)
    mean = _times(_times(known.whitener, data.averages), explained)
    left = covariance - gram(explained)
    left = (left + left.T) / 2 - jnp.diag(jnp.minimum(left.diagonal(), 0))
    return data.offset + data.scale * mean, data.scale**2 * left, known


def maximise(objective: Callable[[Array], Array], start: Array) -> Array:
    """The best point of a short run of Adam. A fixed length suits `vmap`."""
    import optax  # slow to import, and only these priors need it

    # Short memories let the steps recover after the first, steep gradients.
    schedule = optax.cosine_decay_schedule(_LEARNING_RATE, _FIT_STEPS, alpha=0.02)
    optimiser = optax.adam(schedule, b1=0.7, b2=0.9)

    def step(carry: tuple[Array, Any], _: None) -> tuple[tuple[Array, Any], tuple[Array, Array]]:
        point, state = carry
        value, gradient = jax.value_and_grad(objective)(point)
        change, state = optimiser.update(-gradient, state)
        moved = jnp.clip(point + change, start - _LOG_LIMIT, start + _LOG_LIMIT)
        return (moved.astype(point.dtype), state), (point, value)

    points, values = jax.lax.scan(step, (start, optimiser.init(start)), length=_FIT_STEPS)[1]
    return points[jnp.nanargmax(values)]
