"""Moments, factors and rank-one steps that stay finite when a covariance is singular."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from rs_jax.numerics.hints import as_one_kernel, stored
from rs_jax.numerics.lanes import diagonal, lanes_last


def safe_divide(numerator: Array | float, denominator: Array, otherwise: float = 0.0) -> Array:
    """The quotient where the denominator is positive, with finite gradients everywhere."""
    positive = denominator > jnp.finfo(denominator.dtype).tiny
    return jnp.where(positive, numerator / jnp.where(positive, denominator, 1), otherwise)


def safe_sqrt(values: Array) -> Array:
    """The square root, with zero value and gradient where rounding left nothing positive."""
    return jnp.where(values > 0, jnp.sqrt(jnp.where(values > 0, values, 1)), 0)


def centre(samples: Float[Array, "n K"]) -> tuple[Float[Array, " K"], Float[Array, "n K"]]:
    """Column means and deviations. A constant column gets deviations of exactly zero."""
    shifted = samples - samples[:1]
    offset = shifted.mean(axis=0)
    return samples[0] + offset, shifted - offset[None]


def gram(deviations: Float[Array, "n K"]) -> Float[Array, "K K"]:
    # GPUs multiply float32 at reduced precision by default, which would lose small contrasts.
    return jnp.matmul(deviations.T, deviations, precision=lax.Precision.HIGHEST)


def covariance_factor(covariance: Float[Array, "K K"]) -> tuple[Array, Array]:
    """F with F F^T = covariance, singular or not, and the standard deviations."""
    # NumPy does the same without a compilation when the matrix is concrete.
    xp: Any = jnp if isinstance(covariance, jax.core.Tracer) else np
    spread = xp.sqrt(xp.diagonal(covariance).clip(min=0))
    unit = xp.where(spread > 0, spread, 1)
    values, vectors = xp.linalg.eigh(xp.asarray(covariance) / xp.outer(unit, unit))
    root = (vectors * xp.sqrt(values.clip(min=0))[None]) @ vectors.T
    return jnp.asarray(spread[:, None] * root), jnp.asarray(spread)


variances = lanes_last(lambda matrix: diagonal(matrix))


@lanes_last
def add_multiple(vector: Array, weight: Array, direction: Array) -> Array:
    """vector + weight * direction."""
    return stored(vector + stored(weight)[None] * direction)


@lanes_last
def rank_one(matrix: Array, keep: Array, weight: Array, direction: Array) -> Array:
    """keep * matrix + weight * direction direction^T, exactly symmetric if `matrix` is."""

    def halves() -> tuple[Array, Array]:
        # Two vectors that differ at most in sign save a load for each element of the matrix.
        size = lax.stop_gradient(jnp.where(weight == 0, 1, jnp.abs(weight)))
        half = stored(stored(jnp.sqrt(size))[None] * direction)
        return stored(weight / size)[None] * half, half

    left, right = as_one_kernel(halves)
    return stored(keep)[None, None] * matrix + stored(left)[:, None] * right[None]
