"""The race: narrow a large field by its means, then run the contenders along one list of draws.

After each round the contenders' covariance is learnt anew, and what is left of the budget is
shared out as if for good. But a round goes only one cell further than anyone has been, so nearly
all of that plan is revised before it is spent. A contender that has had its share waits, and
catches up on the same draws if it comes back into question.
"""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, PRNGKeyArray

from rs_jax import kernels
from rs_jax.beliefs.chain import Chain, fit_chain
from rs_jax.beliefs.contenders import Contenders, inverse_order
from rs_jax.beliefs.independent import FEWEST_DOF
from rs_jax.beliefs.race import MOST_CONTENDERS, RaceBelief
from rs_jax.numerics.linalg import safe_divide
from rs_jax.policies.base import AbstractRoundPolicy, Progress
from rs_jax.policies.elimination import rejects_round
from rs_jax.policies.shares import shares_of

_TWIN_DRAWS = 20  # equal results on so many draws make two contenders twins
_CATCH_UP = 3  # the most by which a round multiplies a contender's draws


def _narrow(belief: RaceBelief, remaining: Array, key: PRNGKeyArray) -> RaceBelief:
    """Successive rejects, dropping a quarter at a time, until the survivors fit the table."""
    lots = kernels.random.bits(key, len(belief.mean))
    field, alive = belief.field.ranked(lots), belief.field.alive.sum(dtype=jnp.int32)
    most = jnp.where(field.draws > field.pilot, alive - alive // 4, alive)
    survivors, more = rejects_round(field, remaining, most, MOST_CONTENDERS + 1)
    best = kernels.in_order(field.alive, field.mean, lots >> 1)[:MOST_CONTENDERS]
    field = field.narrowed(lots, jnp.maximum(survivors, MOST_CONTENDERS), field.draws + more)

    edges = jnp.stack([0 * field.draws, field.draws])
    sums = field.total[best][None]
    table = Contenders.from_cells(field.origin[best], sums, edges, remaining, field.list_length)
    places = jnp.where(more > 0, MOST_CONTENDERS, jnp.arange(MOST_CONTENDERS, dtype=jnp.int32))
    return replace(belief.from_field(field), table=table, place=belief.place.at[best].set(places))


def _final_draws(shares: Array, count: Array, remaining: Array) -> Array:
    """Draws in proportion to `shares` that use up the budget. Whoever has more keeps them."""
    is_short = shares > 0
    for _ in range(4):
        pool = remaining + jnp.where(is_short, count, 0).sum()
        draws = shares * (pool / jnp.where(is_short, shares, 0).sum().clip(min=1e-30))
        is_short = draws >= 0.9999 * count
    return draws


def _next_cells(table: Contenders, shares: Array, remaining: Array) -> Int[Array, " P"]:
    """The cells that each contender should have met after this round."""
    cells, count = table.cells, table.count.astype(shares.dtype)
    draws = _final_draws(shares, count, remaining.astype(shares.dtype))
    middles = (table.edges[:-1] + jnp.diff(table.edges) // 2).astype(shares.dtype)[:, None]
    wanted = (middles + 0.5 <= jnp.minimum(draws, _CATCH_UP * count + 1)[None]).sum(axis=0)
    # Whoever is furthest short always moves, or rounding could leave the round empty.
    shortness = safe_divide(shares, count)
    is_furthest = (shares > 0) & (shortness >= 0.999 * shortness.max())
    most = jnp.minimum(cells.max() + 1, len(table.sums))
    return jnp.maximum(wanted, cells + is_furthest).clip(max=most).astype(jnp.int32)


def _runs_to(table: Contenders, cells: Array, remaining: Array) -> tuple[Array, Contenders]:
    """The runs that reach those cells. A new cell is narrowed to what the budget can pay for."""
    front, edges = table.cells.max(), table.edges
    start, end = edges[front], edges.at[front + 1].get(mode="clip")
    catching_up = (edges[jnp.minimum(cells, front)] - table.count).clip(min=0)
    goes_on = cells > front
    width = (remaining - catching_up.sum()) // goes_on.sum().clip(min=1)
    # Runs that a stopping rule has added may already lie in the new cell.
    end = jnp.maximum(start + width, table.count.max()).clip(max=end).astype(jnp.int32)
    edges = jnp.where(goes_on.any() & (end > start), edges.at[front + 1].set(end), edges)
    runs = jnp.where(goes_on, end - table.count, catching_up)
    return runs.astype(jnp.int32), replace(table, edges=edges)


def _contest(belief: RaceBelief, earlier_mean: Array, remaining: Array) -> tuple[Any, ...]:
    """The contenders' runs and their table, then the fit and its leader's place in the chain."""
    table, list_length = belief.table, belief.field.list_length
    chain = fit_chain(table, earlier_mean, list_length)
    is_twin = chain.is_copy & (chain.draws >= _TWIN_DRAWS)
    leader = jnp.where(is_twin, -jnp.inf, chain.mean).argmax().astype(jnp.int32)
    place = inverse_order(chain.order)
    has_room = (table.count > 0) & (table.count < list_length)
    shares = jnp.where(has_room, shares_of(chain, leader, is_twin)[place], 0)
    # One draw says nothing of the scatter, so a second comes first, for as many as can afford it.
    second_cell = table.cells + (has_room & (place < jnp.maximum(remaining // 3, 2)))
    cells = jnp.where(table.cells.max() < 2, second_cell, _next_cells(table, shares, remaining))
    runs, table = _runs_to(table, cells, remaining)
    # The last run or two, too few to give a cell, go to the best that has room.
    best_open = jnp.where(has_room, chain.mean[place], -jnp.inf).argmax()
    runs = jnp.where(runs.any(), runs, jnp.zeros_like(runs).at[best_open].set(remaining))
    return runs, table, chain, leader


def _with_chain(belief: RaceBelief, members: Array, chain: Chain, leader: Array) -> RaceBelief:
    """Those outside the table keep their distance from the contenders' average."""
    members, (shared, own) = members[chain.order], chain.gap_parts(leader)
    drift = (chain.mean - belief.mean[members]).mean()
    dof = jnp.maximum(jnp.minimum(chain.draws, chain.draws[leader]) - 1, FEWEST_DOF)
    return replace(
        belief,
        mean=(belief.mean + drift).at[members].set(chain.mean),
        gap_variance=belief.gap_variance.at[members].set(shared.sum(axis=1) + own),
        gap_dof=belief.gap_dof.at[members].set(dof.astype(own.dtype)),
        leader=members[leader],
    )


class Race(AbstractRoundPolicy):
    def __call__(
        self, belief: RaceBelief, progress: Progress, key: PRNGKeyArray
    ) -> tuple[Int[Array, " K"], RaceBelief]:
        size, remaining = len(belief.mean), progress.remaining

        def contest(belief: RaceBelief) -> tuple[Array, RaceBelief]:
            everyone = jnp.arange(size, dtype=jnp.int32)
            members = jnp.zeros_like(belief.table.count).at[belief.place].set(everyone)
            runs, table, chain, leader = _contest(belief, belief.mean[members], remaining)
            belief = _with_chain(replace(belief, table=table), members, chain, leader)
            return jnp.zeros_like(everyone).at[members].set(runs), belief

        if size <= MOST_CONTENDERS:
            return contest(belief)

        def is_wide(belief: RaceBelief) -> Array:
            return belief.place.min() == MOST_CONTENDERS

        belief = lax.cond(is_wide(belief), lambda: _narrow(belief, remaining, key), lambda: belief)
        field = belief.field
        runs = jnp.where(field.alive, field.draws - field.pilot - progress.sample_counts, 0)
        return lax.cond(is_wide(belief), lambda: (runs, belief), lambda: contest(belief))
