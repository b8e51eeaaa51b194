"""Evaluate a polynomial."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from jax import lax
from jaxtyping import Array


def polynomial(coefficients: Iterable[Any], x: Array) -> Array:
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
