"""Kernels on vectors and matrices: the tuned form first, then its definition."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from rs_jax.compiling import lanes
from rs_jax.compiling.forms import kernel
from rs_jax.compiling.hints import as_one_kernel, stored
from rs_jax.numerics.polynomial import polynomial

LOG_2 = float(np.log(2))


@kernel(cpu=lambda values, index: stored(lanes.take_row(values, index)))
def row(values: Array, index: Int[Array, ""]) -> Array:
    """Entry `index` of a vector, or that row of a matrix. The index must be in range."""
    return lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False)


@kernel(cpu=lambda matrix, index: stored(lanes.take_column(matrix, index)))
def column(matrix: Array, index: Int[Array, ""]) -> Array:
    return lax.dynamic_index_in_dim(matrix, index, 1, False, allow_negative_indices=False)


@kernel(cpu=lanes.diagonal, gpu=lanes.diagonal)
def diagonal(matrix: Float[Array, "K K"]) -> Float[Array, " K"]:
    return jnp.diagonal(matrix)


def _argmax_on_cpu(values: Array) -> Array:
    if len(values) <= lanes.UNROLLED:
        return lanes.peak(values)[1]
    return as_one_kernel(lambda: lanes.peak(values)[1])


@kernel(cpu=_argmax_on_cpu)
def argmax(values: Float[Array, " K"]) -> Int[Array, ""]:
    """The first index of the largest value. With a NaN among them, it is some index."""
    return lax.argmax(values, 0, jnp.int32)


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


def fast_log(x: Array, less_one: Array | None = None) -> Array:
    """log(x) to rounding for normal positive x. XLA's own is a scalar call.

    If x - 1 is known better than x is, pass it as `less_one`.
    """
    info = np.finfo(x.dtype)
    whole = np.dtype(f"uint{info.bits}").type

    def bits_of(value: float) -> Any:
        return np.array(value, x.dtype).view(whole)

    # Adding 1 - sqrt(1/2) in bits makes the exponent step where the mantissa reaches sqrt(2).
    bits = lax.bitcast_convert_type(x, whole) + (bits_of(1) - bits_of(0.5**0.5))
    mantissa = (bits & whole(2**info.nmant - 1)) + bits_of(0.5**0.5)
    rest = lax.bitcast_convert_type(mantissa, x.dtype) - 1
    # AVX2 cannot convert 64-bit integers, so the exponent is read off a float's last digits.
    octave = lax.bitcast_convert_type(bits >> whole(info.nmant) | bits_of(2.0**info.nmant), x.dtype)
    octave -= 2.0**info.nmant + info.maxexp - 1
    if less_one is not None:
        rest = lax.select(octave == 0, less_one, rest)
    ratio = rest / (2 + rest)
    odd_terms = [2 / (2 * n + 1) for n in range(10 if info.bits == 64 else 4)]
    return octave * LOG_2 + ratio * polynomial(odd_terms, ratio * ratio)


@kernel(cpu=fast_log)
def log(x: Array) -> Array:
    """The logarithm of positive, normal numbers."""
    return jnp.log(x)
