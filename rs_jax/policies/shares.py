"""How many draws each alternative of a race should have met when the budget is spent.

A rival's share has two parts. One follows the odds that it is better than the leader. The other
follows its place, as in successive rejects, and decides when all the odds are small. Both trust a
scatter that is partly borrowed. So a rival that looks far noisier than the field is also promised
some of what equal allocation would give it, until its own scatter rules it out.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from rs_jax import kernels
from rs_jax.beliefs.standings import Standings
from rs_jax.numerics.linalg import safe_divide, safe_sqrt

# These were chosen together; docs/methods.md says on what.
_ODDS_SLOPE, _DRAWS_POWER = 2.0, 0.6
_BY_PLACE, _PLACE_POWER = 0.1, 0.8
_PROMISE, _WILD, _WILD_POWER, _WILD_SLOPE, _CENTRE = 1.8, 6.0, 1.5, 0.5, 1.2
_TWIN_SHARE = 0.1  # twins may yet differ on a rare draw, so they are slowed and not stopped


class Shares(NamedTuple):
    share: Float[Array, " K"]  # of the leader's draws
    promised: Float[Array, " K"]  # draws

    def draws(self, leaders: Array) -> Array:
        """For each, if the leader is to meet so many."""
        return jnp.maximum(self.share * leaders, jnp.minimum(self.promised, leaders))


def _by_odds(now: Standings, each: Array) -> Array:
    """A normal's odds fall about exponentially with its score."""
    score = safe_divide(now.gap.clip(min=0), safe_sqrt(now.gap_variance))
    return jnp.exp(_DRAWS_POWER * jnp.log(now.draws / each) - _ODDS_SLOPE * score)


def _by_place(now: Standings) -> Array:
    ahead = kernels.places(jnp.where(now.is_rival, now.gap, jnp.inf)).astype(now.gap.dtype)
    return _BY_PLACE * jnp.exp(-_PLACE_POWER * jnp.log(1 + ahead / 1.5))


def _promised(now: Standings, each: Array) -> Array:
    """An alternative far from the field is either hopeless or wild, and a few runs cannot tell.

    So its distance counts as scatter here.
    """
    typical = now.typical_scatter
    distance = now.gap - _CENTRE * now.typical_gap * safe_sqrt(typical)
    feared = (now.squares + distance**2 + typical) / now.cells.clip(min=1)
    tameness = _WILD * safe_divide(typical, feared, 1.0)
    squared_score = now.draws * safe_divide(now.gap.clip(min=0) ** 2, feared)
    return _PROMISE * each / ((1 + tameness**_WILD_POWER) * (1 + _WILD_SLOPE * squared_score))


def shares_of(now: Standings, each: Array, weights: Array) -> Shares:
    """`each` is the budget for one alternative. The leader keeps up with every rival."""
    weights = jnp.where(now.is_rival, weights * now.may_differ.clip(min=_TWIN_SHARE), 0)
    share = weights * (_by_odds(now, each) + _by_place(now))
    share = jnp.where(jnp.arange(len(share)) == now.leader, 1, safe_divide(share, share.max()))
    return Shares(share, weights * _promised(now, each))
