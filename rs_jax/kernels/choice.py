"""The candidate with the largest expected gain."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from rs_jax.compiling.forms import kernel
from rs_jax.kernels.all_at_once import all_at_once
from rs_jax.kernels.best_first import best_first
from rs_jax.numerics.envelope import log_gains

# Far less than the error of a score in float64, and far more than its rounding.
_HANDICAP = 2.0**-44


@kernel(cpu=best_first, gpu=all_at_once, outline=lambda *_, **__: jnp.int32(0))
def _best_gain(mean: Array, covariances: Array, variances: Array, dof: Array, **_: bool) -> Array:
    return lax.argmax(log_gains(mean, covariances, variances, dof), 0, jnp.int32)


def best_gain(
    mean: Float[Array, " K"],
    covariances: Float[Array, "M K"],
    variances: Float[Array, " M"],
    dof: Float[Array, " #M"],
    *,
    is_covariance: bool = False,
) -> Int[Array, ""]:
    """The first of M candidate observations that raises the expected best mean most.

    The arguments are those of `log_gains`. Each later candidate has a slight handicap, so that in
    float64 a tie goes to the first however a platform rounds. `is_covariance` promises a symmetric,
    positive semi-definite matrix, of which a tuned form may then read only a few rows.
    """
    handicaps = (1 + _HANDICAP * np.arange(len(variances))).astype(variances.dtype)
    return _best_gain(mean, covariances, variances * handicaps, dof, is_covariance=is_covariance)
