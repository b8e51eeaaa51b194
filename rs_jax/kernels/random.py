"""Random numbers that stay quick to compile and to run under `vmap` on the CPU.

`jax.random` hashes with a loop of several kernels there, and LLVM takes seconds over it when the
last axis is short. The CPU's form is the same Threefry-2x32 hash, written out.
"""

import functools
import statistics
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from rs_jax.compiling.forms import kernel
from rs_jax.compiling.hints import as_one_kernel, stored
from rs_jax.numerics.logarithm import fast_log
from rs_jax.numerics.polynomial import polynomial

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
# The quantile is fitted for depths -log(4 u (1 - u)) up to the most that 52 random bits reach.
_DEEPEST, _KNEE = 36.1, 12.0
# Each proposal is accepted 97 times in 100 or more, so all fail less than once in a million.
_PROPOSALS = 4
_MIXING_NORMALS = 3 * _PROPOSALS + 2


def _threefry(words: Sequence[Array], shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The hash of counters 0, 1, ... (Salmon et al. 2011), as two [*shape, lanes] arrays."""
    counters = lax.broadcasted_iota(jnp.uint32, shape + words[0].shape, 0) if shape else 0
    shape += words[0].shape
    first, second = (jnp.broadcast_to(word, shape) for word in words)
    schedule = (first, second, first ^ second ^ _PARITY)
    left, right = first, second + counters
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            left = lax.add(left, right)
            high = lax.shift_left(right, np.uint32(bits))
            low = lax.shift_right_logical(right, np.uint32(32 - bits))
            right = lax.bitwise_xor(lax.bitwise_or(high, low), left)
        left = lax.add(left, schedule[group % 3])
        right = lax.add(lax.add(right, schedule[(group + 1) % 3]), np.uint32(group))
    return left, right


@functools.cache
def _quantile_table(terms: int) -> list[float]:
    """ndtri(u) / (2 u - 1) as a polynomial in a position that falls from 1 to -1 with the depth."""
    nodes = np.polynomial.chebyshev.chebpts1(terms)
    depth = _DEEPEST * (1 - nodes) / (2 + (1 + nodes) * _DEEPEST / _KNEE)
    centred = np.sqrt(-np.expm1(-depth))
    quantiles = np.vectorize(statistics.NormalDist().inv_cdf)(np.exp(-depth) / (2 + 2 * centred))
    return np.linalg.solve(np.vander(nodes, increasing=True), -quantiles / centred).tolist()


def normal_quantile(unit: Array) -> Array:
    """The inverse of the normal distribution function, to 1e-12 in float64.

    It is one polynomial with no branch, where `erf_inv` has three and a scalar logarithm.
    """
    depth = -fast_log(4 * unit * (1 - unit))
    position = (_DEEPEST - depth * (2 + _DEEPEST / _KNEE)) / (_DEEPEST + depth * (_DEEPEST / _KNEE))
    return (2 * unit - 1) * polynomial(
        _quantile_table(28 if unit.dtype == np.float64 else 16), position
    )


def _joined(halves: tuple[Array, Array], dtype: np.dtype) -> Array:
    (left, right), wide = halves, dtype.itemsize == 8
    return left.astype(jnp.uint64) << 32 | right.astype(jnp.uint64) if wide else left ^ right


def _unit(raw: Array, dtype: np.dtype) -> Array:
    """The middles of equal cells of (0, 1), so neither end can occur."""
    info = np.finfo(dtype)
    mantissa = raw >> (info.bits - info.nmant) | np.ones((), dtype).view(raw.dtype)
    return lax.bitcast_convert_type(mantissa, dtype) - (1 - float(info.eps) / 2)


def _draw_on_cpu(*words: Array, shape: tuple[int, ...], dtype: np.dtype, normal: bool) -> Array:
    def draw() -> Array:
        raw = stored(_joined(_threefry(words, shape), dtype))
        if dtype.kind == "u":
            return raw
        return stored(normal_quantile(_unit(raw, dtype))) if normal else _unit(raw, dtype)

    return as_one_kernel(draw)


@kernel(cpu=_draw_on_cpu, outline=lambda *_, shape, dtype, normal: jnp.zeros(shape, dtype))
def _draw(*words: Array, shape: tuple[int, ...], dtype: np.dtype, normal: bool) -> Array:
    """The hashes of 0, 1, ... under the key's two words, as words, uniforms or normals."""
    key = jax.random.wrap_key_data(jnp.stack(words), impl="threefry2x32")
    with jax.threefry_partitionable(True):
        raw = jax.random.bits(key, shape, f"uint{8 * dtype.itemsize}")
    if dtype.kind == "u":
        return raw
    return jax.scipy.special.ndtri(_unit(raw, dtype)) if normal else _unit(raw, dtype)


def _numbers(key: PRNGKeyArray, count: int | None, dtype: Any, normal: bool = False) -> Array:
    """`count` numbers, or a scalar if it is None: indexing one out would cost two transposes."""
    shape = () if count is None else (count,)
    return _draw(*jnp.unstack(_words(key)), shape=shape, dtype=np.dtype(dtype), normal=normal)


def _words(key: PRNGKeyArray) -> Array:
    words = jax.random.key_data(key)
    return words if words.shape == (2,) else jax.random.bits(key, (2,), jnp.uint32)


def bits(key: PRNGKeyArray, count: int) -> Array:
    """`count` random 32-bit words."""
    return _numbers(key, count, np.uint32)


def uniform(key: PRNGKeyArray, count: int | None, dtype: Any) -> Array:
    """`count` uniform numbers strictly between 0 and 1."""
    return _numbers(key, count, dtype)


def normal(key: PRNGKeyArray, count: int | None, dtype: Any) -> Array:
    """`count` standard normal numbers."""
    return _numbers(key, count, dtype, normal=True)


def _unit_gamma(normals: Array, shape: Array) -> Array:
    """Gamma(shape, rate shape) draws [shapes, n] by Marsaglia and Tsang's method, without a loop.

    `jax.random.gamma` takes seconds to compile. Here every shape also uses the same normals, so
    the tails of correlated alternatives swell together and their shared noise still cancels.
    """
    proposals = normals[:_PROPOSALS]
    exponentials = (normals[_PROPOSALS::2] ** 2 + normals[_PROPOSALS + 1 :: 2] ** 2) / 2
    d = shape[:, None] + 2 / 3  # For shape + 1; the last factor brings it back to shape.
    cube = jnp.ones_like(d)
    for x, e in zip(proposals[:, None], exponentials[:-1, None], strict=True):
        v = (1 + x / jnp.sqrt(9 * d)) ** 3
        cube = jnp.where((v > 0) & (-e < x * x / 2 + d * (1 - v + jnp.log(jnp.abs(v)))), v, cube)
    return d * cube * jnp.exp(-exponentials[-1:] / shape[:, None]) / shape[:, None]


def student_deviations(key: Array, factor: Array, dof: Array, count: int) -> Float[Array, "K n"]:
    """Draws of a centred t whose scale is factor factor^T."""
    rows = factor.shape[1] + _MIXING_NORMALS
    normals = normal(key, rows * count, factor.dtype).reshape(rows, count)
    dof = jnp.atleast_1d(dof)
    gamma = _unit_gamma(normals[:_MIXING_NORMALS], jnp.where(jnp.isinf(dof), 1, dof / 2))
    stretch = jnp.where(jnp.isinf(dof)[:, None], 1, lax.rsqrt(gamma))
    return stretch * jnp.matmul(factor, normals[_MIXING_NORMALS:], precision=lax.Precision.HIGHEST)


def sibling(key: PRNGKeyArray, index: Array | int) -> PRNGKeyArray:
    """Another independent key, without hashing: Threefry's streams differ for any two keys."""
    # An odd multiplier scatters small indices far from the neighbouring keys that the engine uses.
    offset = (jnp.asarray(index).astype(jnp.uint32) + 1) * np.uint32(0x9E3779B9)
    words = _words(key)
    return jax.random.wrap_key_data(
        words + offset * np.array([1, 3], np.uint32), impl="threefry2x32"
    )
