"""Kernels on vectors and matrices: the tuned form first, then its definition."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from rs_jax.compiling import lanes
from rs_jax.compiling.forms import kernel
from rs_jax.compiling.hints import as_one_kernel, stored


@kernel(cpu=lanes.diagonal, gpu=lanes.diagonal)
def diagonal(matrix: Float[Array, "K K"]) -> Float[Array, " K"]:
    return jnp.diagonal(matrix)


def _rank_one_on_cpu(matrix: Array, keep: Array, weight: Array, direction: Array) -> Array:
    def halves() -> tuple[Array, Array]:
        # Two vectors that differ at most in sign save a load for each element of the matrix.
        size = jnp.where(weight == 0, 1, jnp.abs(weight))
        half = stored(stored(jnp.sqrt(size))[None] * direction)
        return stored(weight / size)[None] * half, half

    left, right = as_one_kernel(halves)
    return stored(keep)[None, None] * matrix + stored(left)[:, None] * right[None]


@kernel(cpu=_rank_one_on_cpu)
def rank_one(matrix: Array, keep: Array, weight: Array, direction: Array) -> Array:
    """keep * matrix + weight * direction direction^T, exactly symmetric if `matrix` is."""
    return keep * matrix + weight * jnp.outer(direction, direction)
