"""The race: all the alternatives run along one list of draws, and each waits once it has its share.

After each round, what is left of the budget is shared out as if for good. But a round goes only
one cell further than anyone has been, so nearly all of that plan is revised before it is spent.
Nobody is dropped: one that waits catches up on the same draws if it comes back into question.
"""

from dataclasses import replace

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, PRNGKeyArray

from rs_jax import kernels
from rs_jax.beliefs.cells import CELLS, Cells
from rs_jax.beliefs.independent import FEWEST_DOF
from rs_jax.beliefs.race import RaceBelief
from rs_jax.beliefs.standings import Standings, standings
from rs_jax.policies.base import AbstractRoundPolicy, Progress
from rs_jax.policies.shares import Shares, shares_of

_BISECTIONS = 14
_LAST_RESORT = 1e-9  # the weight of one whose next cell the budget cannot pay for


def _leaders_draws(shares: Shares, count: Array, step: tuple[Array, ...], budget: Array) -> Array:
    """The most that the budget can pay for, along with the others' shares of them.

    `step` has the middle and the end of each one's next cell, and the end of the list. If no cell
    can be paid for, this is the least that starts one.
    """
    middle, end, list_length = step

    def runs(log_draws: Array) -> Array:
        draws = jnp.minimum(shares.draws(jnp.exp(log_draws)), list_length)
        return jnp.where(draws > middle, jnp.maximum(draws, end) - count, 0).sum()

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        is_paid = runs(between := (ends[0] + ends[1]) / 2) <= budget
        return jnp.where(is_paid, between, ends[0]), jnp.where(is_paid, ends[1], between)

    most = jnp.log(2 * (count.max() + budget))
    low, high = lax.fori_loop(0, _BISECTIONS, halve, (jnp.zeros_like(most), most))
    return jnp.exp(jnp.where(runs(low) > 0, low, high))


def _with_new_cell(table: Cells, front: Array, goal: Array, paid_for: Array) -> tuple[Array, Cells]:
    """Its end. Cells grow by one factor, so that the last would end at the leader's `goal`."""
    start, cells_left = table.edges[front].astype(goal.dtype), CELLS - front
    end = jnp.minimum(start * (goal / start) ** (1 / cells_left.clip(min=1)) + 0.5, 2.0**30)
    end = jnp.where(cells_left > 1, jnp.minimum(end.astype(jnp.int32), paid_for), paid_for)
    # Runs that a stopping rule added, or that the budget cut short, may already lie in the cell.
    end = end.clip(table.count.max() + 1, table.list_length)
    end = jnp.where(table.whole.max() > front, table.edges.at[front + 1].get(mode="clip"), end)
    return end, replace(table, edges=table.edges.at[front + 1].set(end))


def _next_round(table: Cells, now: Standings, remaining: Array, lots: Array) -> tuple[Array, Cells]:
    """Each alternative's runs, and the table with the cell that they open."""
    edges, count, budget, list_length = (
        each.astype(lots.dtype) for each in (table.edges, table.count, remaining, table.list_length)
    )
    is_behind = now.cells < now.front
    next_edge = jnp.where(is_behind, edges.at[now.cells + 1].get(mode="clip"), count.max() + 1)
    weights = jnp.where(next_edge - count > budget, _LAST_RESORT, jnp.ones_like(count))
    each = (budget + count.sum()) / (now.is_rival.sum() + 1)
    shares = shares_of(now, each, jnp.where(count < list_length, weights, 0), lots)
    middle = jnp.where(count < list_length, (now.draws + next_edge) / 2, jnp.inf)
    goal = _leaders_draws(shares, count, (middle, next_edge, list_length), budget)

    draws, cell = shares.draws(goal), jnp.arange(CELLS)[:, None]
    is_wanted = (cell < now.front) & ((edges[:-1] + edges[1:])[:, None] / 2 < draws[None])
    reached = jnp.where(is_wanted, table.edges[1:, None], 0).max(axis=0)
    goes_on = draws > jnp.minimum((edges[now.front] + count.max() + 1) / 2, middle[now.leader])
    goes_on &= (goes_on & now.is_rival & (count < list_length)).any()
    goes_on &= edges[now.front] < list_length
    catching_up = jnp.where(goes_on, 0, (reached - table.count).clip(min=0))
    pool = remaining - catching_up.sum() + jnp.where(goes_on, table.count, 0).sum()
    paid_for = (pool // goes_on.sum().clip(min=1)).astype(jnp.int32)
    end, opened = _with_new_cell(table, now.front, goal, paid_for)
    runs = jnp.where(goes_on, end - table.count, catching_up)
    return runs, replace(table, edges=jnp.where(goes_on.any(), opened.edges, table.edges))


class Race(AbstractRoundPolicy):
    def __call__(
        self, belief: RaceBelief, progress: Progress, key: PRNGKeyArray
    ) -> tuple[Int[Array, " K"], RaceBelief]:
        lots = kernels.random.uniform(key, len(belief.mean), jnp.float32).astype(belief.mean.dtype)
        now = standings(belief.table, belief.leader, lots)
        runs, table = _next_round(belief.table, now, progress.remaining, lots)
        dof = jnp.maximum(now.cells - 1, FEWEST_DOF).astype(lots.dtype)
        return runs, RaceBelief(now.mean, now.gap_variance, dof, now.leader, table, belief.pilot)
