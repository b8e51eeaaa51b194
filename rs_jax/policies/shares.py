"""How many draws each alternative of a race should have met when the budget is spent.

A rival's share falls with its place, as in successive rejects, and with the standard errors by
which it trails. Those rest on a scatter that is partly borrowed. So a rival that looks far noisier
than the field is also promised runs, until its own scatter rules it out.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from rs_jax import kernels
from rs_jax.beliefs.standings import Standings
from rs_jax.numerics.linalg import safe_divide, safe_sqrt

# These were chosen together; docs/evidence/choices.md says on what.
_SLOPE, _FIRST_PLACE = 0.6, 2.5
_PROMISE, _WILD = 2.2, 6.0
_SUREST = 10.0  # standard errors. Beyond it, as when the winner is plain, only the place counts
_HOPE = 0.3  # standard errors that are taken off a gap before it is ranked


class Shares(NamedTuple):
    share: Float[Array, " K"]  # of the leader's draws
    promised: Float[Array, " K"]  # draws

    def draws(self, leaders: Array) -> Array:
        """For each, if the leader is to meet so many."""
        return jnp.maximum(self.share * leaders, jnp.minimum(self.promised, leaders))


def _claims(now: Standings, lots: Array) -> Array:
    error = safe_sqrt(now.gap_variance)
    # Lots part those that tie. Of many that have always passed, a few must go on to be told apart.
    hoped = now.gap - (_HOPE + lots * jnp.finfo(lots.dtype).eps ** 0.5) * error
    place = kernels.places(jnp.where(now.is_rival, hoped, jnp.inf))
    score = safe_divide(now.gap, error).clip(0, _SUREST)
    return (
        jnp.sqrt(now.draws) * jnp.exp(-_SLOPE * score) / (_FIRST_PLACE + place.astype(lots.dtype))
    )


def _promised(now: Standings) -> Array:
    """As a multiple of what equal allocation would give.

    An alternative far from the field is either hopeless or wild, and a few runs cannot tell. So its
    distance counts as scatter here.
    """
    typical = now.typical_scatter
    distance = now.gap - now.typical_gap * safe_sqrt(typical)
    feared = (now.squares + distance**2 + typical) / now.cells.clip(min=1)
    tameness = _WILD * safe_divide(typical, feared, 1.0)
    squared_score = now.draws * safe_divide(now.gap.clip(min=0) ** 2, feared)
    return _PROMISE / ((1 + tameness**2) * (1 + squared_score / 2))


def shares_of(now: Standings, each: Array, weights: Array, lots: Array) -> Shares:
    """`each` is the budget for one alternative. The leader keeps up with every rival."""
    weights = jnp.where(now.is_rival, weights, 0)
    share = weights * _claims(now, lots)
    share = jnp.where(jnp.arange(len(share)) == now.leader, 1, safe_divide(share, share.max()))
    return Shares(share, weights * each * _promised(now))
