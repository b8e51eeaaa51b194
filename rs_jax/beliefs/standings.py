"""Who leads a race, and how far behind each rival is.

This is the verdict's model (`verdicts/field.py`) on sums of draws. The leader has the best mean of
those that have run most. A rival is paired with it on the rival's own draws, and where those are
few, the field lends it a typical scatter and a typical gap. See docs/reference/mathematics.md.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from rs_jax.beliefs.cells import Cells
from rs_jax.numerics.linalg import safe_divide, safe_sqrt

_BORROWED_DOF = 6.0
_PRIOR_RUNS = 3.0
_HOPELESS = 3.0  # standard deviations: one that is further behind says no more of the field


class Standings(NamedTuple):
    """Scatters are variances of one draw's difference from the leader."""

    leader: Int[Array, ""]
    is_rival: Bool[Array, " K"]
    front: Int[Array, ""]  # the cells that the leader and at least one rival have met
    cells: Int[Array, " K"]  # those of them that each has met
    draws: Float[Array, " K"]  # in those cells
    mean: Float[Array, " K"]
    gap: Float[Array, " K"]
    gap_variance: Float[Array, " K"]
    squares: Float[Array, " K"]  # of the differences about their mean, with cells - 1 dof
    typical_scatter: Float[Array, ""]
    typical_gap: Float[Array, ""]  # in standard deviations


def _front(cells: Array) -> Array:
    """The second largest. Whoever is ahead alone has nobody to be compared with there."""
    most = cells.max()
    return jnp.where((cells == most).sum() > 1, most, jnp.where(cells < most, cells, 0).max())


def _typical(values: Array) -> Array:
    """The geometric mean of the positive ones, with little weight for any far from the rest."""
    is_positive = values > jnp.finfo(values.dtype).tiny
    logs, weights = jnp.log(jnp.where(is_positive, values, 1)), is_positive.astype(values.dtype)
    for _ in range(3):
        centre = safe_divide((weights * logs).sum(), weights.sum())
        weights = is_positive / (1 + ((logs - centre) / 3) ** 2)
    return jnp.where(is_positive.any(), jnp.exp(centre), 0)


def _later_gains(misses: Array, is_met: Array, weights: Array, edges: Array) -> Array:
    """For each cell, how far it moved the leader's mean lead over those that ran it.

    A rival that has stopped would have fallen back or caught up as they did. This is the least
    squares fit of an effect for each alternative and each draw.
    """
    total = (weights[None] * misses).sum(axis=1)
    cell = jnp.arange(len(total))
    from_here = jnp.where(cell[:, None] >= cell[None], total[:, None], 0).sum(axis=0)
    starts, ends = edges[:-1], edges[1:]
    moves = (total + safe_divide(ends - starts, starts) * from_here) / ends
    return safe_divide(moves, jnp.where(is_met, weights[None], 0).sum(axis=1))


def standings(table: Cells, earlier_leader: Array, lots: Float[Array, " K"]) -> Standings:
    """The highest of the random `lots` wins a tie, as results of 0 or 1 tie often."""
    whole, edges = table.whole, table.edges.astype(table.sums.dtype)
    cells = jnp.minimum(whole, front := _front(whole))
    is_met, widths = jnp.arange(len(table.sums))[:, None] < cells[None], jnp.diff(edges)[:, None]
    draws, sums = edges[cells].clip(min=1), jnp.where(is_met, table.sums, 0)
    totals = (table.origin - table.origin[earlier_leader]) * draws + sums.sum(axis=0)
    totals = jnp.where(cells == front, totals, -jnp.inf)
    # Twins' sums may be added in different orders, and rounding must not pass for a difference.
    rounding = 8 * jnp.finfo(sums.dtype).eps * jnp.abs(sums).sum(axis=0)
    leader = jnp.where(totals + rounding >= totals.max(), lots, -1).argmax().astype(jnp.int32)
    is_rival = (cells > 0) & (jnp.arange(len(cells)) != leader)

    apart = jnp.where(is_met, sums[:, leader][:, None] - sums, 0)
    offset, total = table.origin[leader] - table.origin, apart.sum(axis=0)
    lead, misses = (offset * draws + total) / draws, apart - widths * (total / draws)[None]
    misses = jnp.where(is_met, misses, 0)
    squares, dof = (safe_divide(1, widths) * misses**2).sum(axis=0), (cells - 1).clip(min=0)
    own = jnp.where(is_rival, (squares + lead**2) / (dof + 1), 0)
    typical = _typical(jnp.where(own * draws > rounding**2, own, 0))
    scatter = (squares + _BORROWED_DOF * typical) / (dof + _BORROWED_DOF)

    weights = jnp.where(is_rival, safe_divide(typical, scatter), 1)
    gains = _later_gains(misses, is_met, weights, edges)
    gap = lead + jnp.where(is_met, 0, gains[:, None]).sum(axis=0)
    # A rival that stopped early was unlucky as well as bad, and one that leads on a few was lucky.
    spread, rivals, lacking = safe_sqrt(scatter), is_rival.sum(), 1 - draws / edges[front]
    typical_gap = (
        jnp.where(is_rival, safe_divide(gap, spread).clip(max=_HOPELESS), 0).sum() / rivals
    )
    prior_runs = jnp.minimum(_PRIOR_RUNS, rivals - 1) * lacking
    gap += prior_runs / (draws + prior_runs) * (typical_gap * spread - gap)
    unseen = (1 / draws + 1 / edges[front]) / 2 - 1 / table.list_length.astype(draws.dtype)
    return Standings(
        leader=leader,
        is_rival=is_rival,
        front=front,
        cells=cells,
        draws=draws,
        mean=table.origin[leader] + sums[:, leader].sum() / edges[front] - gap,
        gap=gap,
        gap_variance=jnp.where(is_rival, scatter * unseen.clip(min=0), 0),
        squares=squares,
        typical_scatter=typical,
        typical_gap=typical_gap,
    )
