"""Quantiles of the t, and the constants of indifference-zone procedures. All may be traced."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array

from rs_jax.numerics.roots import rising_root
from rs_jax.numerics.tail import log_tail_probability

_NODES, _NEGLIGIBLE = 128, 1e-15
_LOWEST_LOG, _LOG_RANGE = -1.0, 40.0


def _where_error_falls_to(alpha: Array, error: Callable[[Array], Array]) -> Array:
    def constant(position: Array) -> Array:
        return jnp.exp(_LOWEST_LOG + _LOG_RANGE * position)

    return constant(rising_root(lambda position: alpha - error(constant(position)), like=alpha))


@jax.jit
def student_quantile(tail: Array, dof: Array) -> Array:
    """The t that a standard t exceeds with probability `tail`, up to 1/2. Each dof is 1 or more."""

    def excess(position: Array) -> Array:
        return jnp.log(tail) - log_tail_probability(jnp.sinh(_LOG_RANGE * position), dof)

    return jnp.sinh(_LOG_RANGE * rising_root(excess, like=dof))


def _any_of(rivals: int, chance: Array) -> Array:
    return -jnp.expm1(rivals * jnp.log1p(-chance))


def screening_quantile(size: int, dof: int, alpha: Array) -> Array:
    """The t quantile at (1 - alpha)^(1 / (size - 1)), for alpha up to 1/4."""
    return _where_error_falls_to(
        alpha, lambda t: _any_of(size - 1, jnp.exp(log_tail_probability(t, dof)))
    )


def rinott(size: int, dof: int, alpha: Array) -> Array:
    """Rinott's h, for alpha up to 1/4: with X and Y chi-square on `dof`,

    1 - alpha = E_Y [E_X Phi(h / sqrt(dof / X + dof / Y))]^(size - 1).
    """
    from scipy import special

    # The trapezoid rule in log X holds down to one degree of freedom, where h is far out.
    ends = special.gammaincinv(dof / 2, _NEGLIGIBLE), special.gammainccinv(dof / 2, _NEGLIGIBLE)
    halves = np.geomspace(*ends, _NODES)
    weights = special.softmax(dof / 2 * np.log(halves) - halves).astype(alpha.dtype)
    slopes = ((dof / 2 * (1 / halves[:, None] + 1 / halves[None])) ** -0.5).astype(alpha.dtype)

    def error(h: Array) -> Array:
        one_rival = (ndtr(-h * slopes) * weights[None]).sum(axis=1)
        return (_any_of(size - 1, one_rival) * weights).sum()

    return _where_error_falls_to(alpha, error)
