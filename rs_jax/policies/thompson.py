"""Top-two Thompson sampling (Russo 2016), on normal approximations of the posteriors."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PRNGKeyArray

from rs_jax.beliefs.independent import IndependentBelief
from rs_jax.kernels import random
from rs_jax.numerics.linalg import safe_divide, safe_sqrt
from rs_jax.numerics.tail import log_tail_probability
from rs_jax.policies.base import Progress

_MOST_ATTEMPTS = 64


def _normal_beyond(threshold: Array, unit: Array) -> Array:
    """A standard normal given that it exceeds `threshold`; Rayleigh's tail where ndtr runs out."""
    exact = -jax.scipy.special.ndtri(unit * jax.scipy.special.ndtr(-jnp.minimum(threshold, 8)))
    return jnp.where(threshold < 8, exact, jnp.sqrt(threshold**2 - 2 * jnp.log(unit)))


def challenger(mean: Array, variance: Array, first: Array, key: PRNGKeyArray) -> Array:
    """The best of a posterior draw, given that it is not `first`.

    Redrawing until that happens takes without bound once the belief is sure. So a draw that fails
    is pushed into the event by Karp and Luby's scheme: pick a rival by its chance of beating
    `first`, condition on that, and accept with probability 1 / (the number that beat it).
    """
    size, spread = len(mean), safe_sqrt(variance)
    index, own = jnp.arange(size), variance[first]
    apart = safe_sqrt(variance + own)
    z = safe_divide(mean[first] - mean, apart)
    log_chance = jnp.where(
        (index != first) & (apart > 0), log_tail_probability(z, jnp.inf), -jnp.inf
    )
    running = jnp.cumsum(
        jnp.where(log_chance > -jnp.inf, jnp.exp(log_chance - log_chance.max()), 0)
    )

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count = state[0]
        # The first half of the numbers tries a plain draw and the second a conditioned one.
        standard = random.normal(random.sibling(key, 2 * count), 2 * size, mean.dtype)
        pick, depth, accept = random.uniform(random.sibling(key, 2 * count + 1), 3, mean.dtype)
        plain, draw = jnp.argmax(mean + spread * standard[:size]), mean + spread * standard[size:]
        rival = jnp.minimum(jnp.sum(running < pick * running[-1]), size - 1).astype(jnp.int32)
        scale = apart[rival]
        wanted = (_normal_beyond(z[rival], depth) - z[rival]) * scale
        push = safe_divide(wanted - draw[rival] + draw[first], scale**2)
        draw = draw + push * jnp.where(
            index == rival, variance, jnp.where(index == first, -variance, 0)
        )
        ahead = jnp.sum(draw > draw[first])
        best = jnp.argmax(jnp.where(index == first, -jnp.inf, draw))
        return (
            count + 1,
            jnp.where(plain != first, plain, best).astype(first.dtype),
            (plain != first) | (accept * ahead < 1),
        )

    def unfinished(state: tuple[Array, ...]) -> Array:
        return ~state[2] & (state[0] < _MOST_ATTEMPTS)

    start: tuple[Array, ...] = (jnp.int32(0), first, jnp.array(False))
    return lax.while_loop(unfinished, attempt, start)[1]


@jax.jit
def top_two_thompson(belief: IndependentBelief, progress: Progress, key: PRNGKeyArray) -> Array:
    """Observe a posterior draw's best half of the time, and otherwise a challenger to it."""
    variance = belief.noise_variance / belief.count
    standard = random.normal(key, len(variance) + 1, variance.dtype)
    first = jnp.argmax(belief.mean + safe_sqrt(variance) * standard[1:])
    return jnp.where(standard[0] > 0, first, challenger(belief.mean, variance, first, key))
