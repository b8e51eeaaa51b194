"""Polynomials and logarithms in the forms that XLA's CPU compiler vectorises."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import lax
from jaxtyping import Array

LOG_2 = float(np.log(2))


def polynomial(coefficients: Sequence[Any], x: Array) -> Array:
    """Estrin's scheme: its short dependency chains run about twice as fast as Horner's."""
    terms: list[Any] = [
        np.asarray(c, x.dtype) if isinstance(c, int | float) else c for c in coefficients
    ]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        # `lax` traces several times faster than the operators do.
        terms = [lax.add(low, lax.mul(high, x)) for low, high in pairs] + terms[
            len(terms) // 2 * 2 :
        ]
        x = lax.mul(x, x)
    return terms[0]


def fast_log(x: Array, less_one: Array | None = None) -> Array:
    """log(x) to rounding for normal positive x, without a derivative. XLA's own is a scalar call.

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
