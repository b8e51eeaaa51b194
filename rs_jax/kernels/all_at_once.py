"""The GPU's `best_gain`: a fixed amount of work, because there every test waits for the host.

A line is on the envelope between its last crossing with a flatter line and its first with a
steeper one, so two reductions score a candidate with no loop, at K^2 crossings. Few candidates are
all scored that way. Of many, the bounds rule out most, and the rivals that are left in all the
replications share a fixed number of places.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from rs_jax.compiling.lanes import (
    Arrays,
    peak,
    take_column,
    take_flat,
    two_largest,
)
from rs_jax.kernels.gain_bounds import log_gain_bounds, series_in_z, summary
from rs_jax.numerics.linalg import safe_divide, safe_sqrt
from rs_jax.numerics.tail import loss_table, tail_loss_parts

# Past this K, scoring all 4,096 x K candidates outweighs the launches and the wait of the pool.
# At 16 that is 17 million crossings, against about 24 more kernels. At K = 64 on real wind, a
# replication leaves up to 5 rivals on average, hence the places.
MOST_SCORED_WHOLE = 16
_CANDIDATES_FOR_A_PLACE = 12


def _stretches(gaps: Array, rises: Array) -> Arrays:
    """How far from the leader each line joins the envelope, and where it leaves it."""
    steeper = (rises[:, :, None] - rises[:, None]) * jnp.sign(rises)[:, :, None]
    lower = jnp.broadcast_to(gaps[None, :, None] - gaps[None, None], steeper.shape)
    own, other = (lax.broadcasted_iota(jnp.int32, steeper.shape, axis) for axis in (1, 2))
    # Of parallel lines only the highest counts, and of equal ones the first.
    hidden = (steeper == 0) & ((lower > 0) | ((lower == 0) & (own > other)))
    # Each reduction has its own division: the compiler would store one that both could share.
    starts, ends = lower / jnp.abs(steeper), lower / steeper
    near = jnp.where(hidden, np.inf, jnp.where(steeper > 0, starts, 0)).max(axis=2)
    return near, jnp.where(steeper < 0, ends, np.inf).min(axis=2)


def _log_gains(gaps: Array, rises: Array, variances: Array, dof: Array) -> Array:
    """[M, n] log gains, from [K, n] gaps below the leader and [M, K, n] rises above its slope."""
    near, far = _stretches(gaps, rises)
    w, spread = (1 / dof)[:, None], safe_sqrt(variances)[:, None]
    series = series_in_z(loss_table(w.dtype), w)
    counts = (near < far) & (rises != 0)
    (from_exponent, from_factor), (to_exponent, to_factor) = (
        tail_loss_parts(jnp.where(counts, end, 0) * spread, w, series) for end in (near, far)
    )
    beyond = jnp.where(far < np.inf, to_factor * jnp.exp(to_exponent - from_exponent), 0)
    # The nearest breakpoint has the largest loss, so its exponent scales the rest.
    scale = jnp.where(counts, from_exponent, -np.inf).max(axis=1)
    terms = jnp.abs(rises) * (from_factor - beyond) * jnp.exp(from_exponent - scale[:, None])
    total = jnp.where(counts, terms, 0).sum(axis=1) * safe_sqrt(safe_divide(1.0, variances))
    return jnp.where(total > 0, scale + jnp.log(total), -np.inf)


def _best_rival(
    gaps: Array, least_gap: Array, matrix: Array, lead: Array, variances: Array, dof: Array
) -> Array:
    """The exact choice, from exact scores for the candidates that the bounds leave in play."""
    candidates, size, count = matrix.shape
    places = count * -(-candidates // _CANDIDATES_FOR_A_PLACE)

    def score_some(state: Arrays) -> Arrays:
        lower, upper, _, waiting = state
        place = jnp.cumsum(waiting.ravel(), dtype=jnp.int32).reshape(waiting.shape) - 1
        has_place = waiting & (place < places)
        pairs = jnp.arange(waiting.size, dtype=jnp.int32).reshape(waiting.shape)
        seats = jnp.where(has_place, place, places)
        pair = jnp.zeros(places, jnp.int32).at[seats].set(pairs, wrap_negative_indices=False)
        lane, lines = lax.rem(pair, np.int32(count)), jnp.arange(size, dtype=jnp.int32)[:, None]
        rows = take_flat(matrix, ((pair - lane) * size + lane)[None] + lines * count)
        exact = _log_gains(
            take_flat(gaps, lane[None] + lines * count),
            (rows - take_flat(lead, pair)[None])[None],
            take_flat(variances, pair)[None],
            take_flat(dof, pair if len(dof) > 1 else lane)[None],
        )
        scores = take_flat(exact, jnp.where(has_place, place, 0))
        lower, upper = jnp.where(has_place, scores, lower), jnp.where(has_place, -np.inf, upper)
        floor, choice = peak(lower)
        return lower, upper, choice, waiting & (upper > floor[None])

    # No reduction here has more than 20 bytes of results: XLA overflows shared memory past that.
    bounds = log_gain_bounds(gaps, least_gap, matrix, lead, variances, dof)
    floor, choice, second = summary(bounds)
    waiting = (bounds.imag > floor[None]) & (second > floor)[None]
    # One pass is nearly always enough, and then the host is asked once.
    first = score_some((bounds.real.astype(gaps.dtype), bounds.imag, choice, waiting))
    return lax.while_loop(lambda state: state[3].any(), score_some, first)[2]


def all_at_once(mean: Array, matrix: Array, variances: Array, dof: Array, **_: bool) -> Array:
    lane_shape = mean.shape[1:]
    mean, variances, dof = (array.reshape(len(array), -1) for array in (mean, variances, dof))
    # A multiplication fused into one reader and not another would leave x - x short of zero.
    mean, matrix = lax.optimization_barrier((mean, matrix.reshape(*matrix.shape[:2], -1)))
    top, leader, second = two_largest(mean)
    gaps, lead = top[None] - mean, take_column(matrix, leader)
    if len(mean) > MOST_SCORED_WHOLE:
        return _best_rival(gaps, top - second, matrix, lead, variances, dof).reshape(lane_shape)
    scores = _log_gains(gaps, matrix - lead[:, None], variances, dof)
    return peak(scores)[1].reshape(lane_shape)
