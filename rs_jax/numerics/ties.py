"""Values that differ only by rounding, made equal, so that every platform ranks them alike.

Identical alternatives have equal means, but reach them by different sums. float32 has no digits to
spare for this, and is left as it is.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

_ROUNDING = 2.0**-46


def tied_at(top: Float[Array, ""], values: Float[Array, " K"]) -> Float[Array, " K"]:
    """`values`, with those that are within rounding of their largest, `top`, made equal."""
    return jnp.minimum(values, top - _ROUNDING * jnp.abs(top))
