"""The knowledge gradient over observations on common random numbers.

Alternative j can be observed in three ways: alone on a new draw, on a new draw after the leader,
or on the current draw. Each j takes the way that says most about its gap to the leader, and the
knowledge gradient then chooses among the K. Where sharing a draw does not help, as with
independent or negatively correlated noise, this falls back to observing alone.
"""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from rs_jax.beliefs.paired import MEMORY, PairedBelief, combine_rows, entries
from rs_jax.numerics.best_gain import best_gain
from rs_jax.numerics.hints import stored
from rs_jax.numerics.lanes import diagonal, element, lanes_last, peak, positions, take_row
from rs_jax.numerics.linalg import safe_divide
from rs_jax.policies.base import AbstractPolicy, Choice, Progress
from rs_jax.policies.lookahead import batch_size

_ALONE, _AFTER_LEADER, _SAME_DRAW = range(3)


@lanes_last
def _candidates(
    belief: PairedBelief, on_draw: Array, batch: Array, may_pair: Array
) -> tuple[Array, ...]:
    """The arguments of `best_gain` after the mean; each candidate's way; and the leader."""
    draw, per_batch = belief.draw, stored(1 / batch)[None]
    leader = peak(belief.mean)[1]
    is_leader = positions(on_draw) == leader[None]
    runner_up = peak(jnp.where(is_leader, -jnp.inf, belief.mean))[1]
    own, own_noise = diagonal(belief.covariance), diagonal(belief.noise)
    lead, lead_noise = (stored(take_row(x, leader)) for x in (belief.covariance, belief.noise))
    lead_own, lead_own_noise = (stored(take_row(x, leader))[None] for x in (lead, lead_noise))
    beta = stored(safe_divide(lead_noise, lead_own_noise))
    seen_noise = draw.on_values - draw.on_means

    # The variance of a batch's surprise. A pair costs two, so its batch is half as long.
    alone = own + own_noise * per_batch
    pair = (
        own - 2 * beta * lead + beta**2 * lead_own + 2 * (own_noise - beta * lead_noise) * per_batch
    )
    same = (
        own
        + own_noise
        + combine_rows(draw.on_means, draw.on_means)
        - combine_rows(draw.on_values, draw.on_values)
    )
    same -= (own_noise - combine_rows(draw.on_noise, draw.on_noise)) * (1 - per_batch)

    # Its covariance with j's gap to the leader, or with the leader's gap to the runner-up.
    rival = jnp.where(
        is_leader[None], entries(draw.on_means, runner_up), entries(draw.on_means, leader)
    )
    alone_gap = own - jnp.where(is_leader, stored(take_row(lead, runner_up))[None], lead)
    pair_gap = own - lead - beta * (lead - lead_own)
    same_gap = alone_gap - combine_rows(draw.on_means - rival, seen_noise)

    alone_worth = safe_divide(alone_gap**2, alone)
    is_open = ~on_draw & (draw.size <= MEMORY)[None]
    # A draw that holds only the leader is already the first half of every pair.
    may_pair = stored(may_pair & ((draw.size > 1) | ~take_row(on_draw, leader)))[None] & ~is_leader
    way = jnp.where(
        may_pair & (safe_divide(pair_gap**2, pair) > alone_worth), jnp.int32(_AFTER_LEADER), _ALONE
    )
    way = stored(
        jnp.where(is_open & (safe_divide(same_gap**2, same) >= alone_worth), _SAME_DRAW, way)
    )

    seen_noise = stored(jnp.where((way == _SAME_DRAW)[None], seen_noise, 0))
    beta = stored(jnp.where(way == _AFTER_LEADER, beta, 0))
    matrix = belief.covariance - beta[:, None] * lead[None]
    matrix -= combine_rows(seen_noise[:, :, None], draw.on_means[:, None])
    # Doubling a pair's variance charges it for its second observation, which lets a draw grow.
    variance = jnp.where(way == _SAME_DRAW, same, jnp.where(way == _AFTER_LEADER, 2 * pair, alone))
    inflation, dof = (
        jnp.where(way == _ALONE, rows[0], rows[1])
        for rows in (belief.inflation, belief.inflation_dof)
    )
    return stored(matrix), safe_divide(variance, inflation), dof, way, leader


class PairedLookahead(AbstractPolicy):
    """`Lookahead` for a belief that can share draws."""

    lookahead: ArrayLike
    shares_draws: ClassVar[bool] = True

    def __call__(self, belief: PairedBelief, progress: Progress, key: PRNGKeyArray) -> Choice:
        batch = batch_size(self.lookahead, progress, belief.mean)
        *lines, ways, leader = _candidates(belief, progress.on_draw, batch, progress.remaining > 1)
        best = best_gain(belief.mean, *lines)
        way = element(ways, best)
        return Choice(jnp.where(way == _AFTER_LEADER, leader, best), way == _SAME_DRAW)
