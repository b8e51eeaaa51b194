"""The logarithm as arithmetic on a float's bits, which a compiler can vectorise."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from rs_jax.numerics.polynomial import polynomial

LOG_2 = float(np.log(2))


def fast_log(x: Array, less_one: Array | None = None) -> Array:
    """log(x) to rounding for normal positive x.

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


def log_of_any(x: Array, less_one: Array | None = None) -> Array:
    """`fast_log`, with the answers of `jnp.log` at zero, below it, at infinity and for NaN."""
    is_ordinary = (x > 0) & (x < np.inf)
    special = lax.select(x == 0, jnp.full_like(x, -np.inf), lax.select(x < 0, x * np.nan, x))
    return lax.select(is_ordinary, fast_log(x, less_one), special)
