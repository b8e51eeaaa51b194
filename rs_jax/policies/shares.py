"""How a race divides what is left of the budget among its contenders.

Successive rejects gives the contender in place r a share of 1 / r, whatever the evidence. The
knowledge gradient follows the evidence, and is lost when a few draws have understated a scatter.
A share here is their product, plus a part of the first as a floor.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from rs_jax.beliefs.chain import Chain
from rs_jax.beliefs.contenders import places_by
from rs_jax.numerics.linalg import safe_divide

# These were chosen together, on synthetic problems; see docs/methods.md.
_REVEALED = 0.6  # the part of a gap's standard deviation that more runs are taken to reveal
_ALONE = 0.4  # how far a contender is valued as if no other were run with it
_SIZE_POWER, _PART_POWER = 0.3, 0.3  # the weight of a gap's size, and of a contender's part in it
_GAIN_POWER, _PLACE_POWER, _BY_GAIN = 0.75, 1.05, 0.2
_FLOOR, _FLOOR_POWER, _PLACE_OFFSET = 0.4, 0.9, 0.5
_PRIOR_DOF = 3.0
_COPY_SHARE = 0.1
_NO_GAIN = -1e4


def _log_gain(part: Array, whole: Array, gap: Array, dof: Array) -> Array:
    """The worth of learning about `part` of a gap's variance, up to a constant.

    The knowledge gradient is s (dof + z^2) pdf(z) / (dof - 1) less a tail, for a move s and
    z = gap / s. This keeps that first term, and tempers the powers of s.
    """
    tiny = jnp.finfo(part.dtype).tiny
    fraction = safe_divide(part, whole).clip(min=1e-12)
    squared_z = safe_divide(gap**2, _REVEALED**2 * whole * (1 + _ALONE * (fraction - 1)))
    tail = (1 - dof) / 2 * jnp.log(1 + (squared_z / dof).clip(max=1e30))
    size = _SIZE_POWER / 2 * jnp.log(whole.clip(min=tiny))
    return jnp.where(part > tiny, size + _PART_POWER * jnp.log(fraction) + tail, _NO_GAIN)


def _log_gains(chain: Chain, leader: Array, is_rival: Array) -> Float[Array, " P"]:
    """A contender of the head can move every gap to the leader, and any other only its own."""
    shared, own = chain.gap_parts(leader)
    whole, gap = shared.sum(axis=1) + own, chain.mean[leader] - chain.mean
    dof = _PRIOR_DOF + jnp.minimum(chain.draws, chain.draws[leader]).astype(gap.dtype)
    on_each = _log_gain(shared.T, whole[None], gap[None], dof[None])
    # Rivals that move together must not add up, so this is nearly the largest.
    of_head = jax.nn.logsumexp(4 * jnp.where(is_rival[None], on_each, _NO_GAIN), axis=1) / 4
    return jnp.concatenate([of_head, _log_gain(own, whole, gap, dof)[len(of_head) :]])


def _log_place(values: Array, is_rival: Array) -> Array:
    """Zero for the first rival."""
    place = places_by(jnp.where(is_rival, values, -jnp.inf)).astype(values.dtype)
    return jnp.log1p(place / (2 - _PLACE_OFFSET))


def shares_of(chain: Chain, leader: Array, is_twin: Bool[Array, " P"]) -> Float[Array, " P"]:
    """Each contender's draws at the end, up to a factor. The leader keeps up with every rival."""
    is_leader = jnp.arange(len(chain.mean)) == leader
    is_rival = ~is_leader & ~is_twin & (chain.draws > 0)
    gains = _log_gains(chain, leader, is_rival)
    gains = (gains - jnp.where(is_rival, gains, _NO_GAIN).max()).clip(max=0)
    by_mean, by_gain = _log_place(chain.mean, is_rival), _log_place(gains, is_rival)
    place = by_mean + _BY_GAIN * (by_gain - by_mean)
    shares = jnp.exp(_GAIN_POWER * gains - _PLACE_POWER * place)
    shares += _FLOOR * jnp.exp(-_FLOOR_POWER * by_mean)
    most = jnp.where(is_rival, shares, _FLOOR).max()
    # Twins may yet differ on a rare draw, so they are slowed and not stopped.
    return jnp.where(
        is_leader, most, jnp.where(is_twin, _COPY_SHARE * shares.clip(max=most), shares)
    )
