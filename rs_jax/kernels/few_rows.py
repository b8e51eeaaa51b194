"""The bounds of `gain_bounds.py` for a large covariance matrix, from a few of its rows.

By Cauchy and Schwarz, no candidate x makes line j steeper than the leader's by more than
sd(mean j - the leader's mean) sqrt(matrix[x, x]). That orders the lines by how near they could
cross, and limits all that are left unread as if they were one more line. The matrix is symmetric,
so row j holds line j of every candidate. Rows are read until the limit hardly matters.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from rs_jax.compiling import lanes
from rs_jax.compiling.hints import stored
from rs_jax.compiling.lanes import Arrays
from rs_jax.kernels import gain_bounds

# A smaller matrix stays in the cache, and one pass over all of it is quicker.
FEWEST_ALTERNATIVES = 600
_ROWS_AT_ONCE = 24
# Scoring this many rivals exactly costs about as much as reading more rows.
_FEW_RIVALS = 6


def _in_order(nearness: Array) -> Arrays:
    """The lines, nearest first, and their nearness rounded up. The last line pads a last batch."""
    # XLA sorts one array of integers several times as fast as two, so the index joins the value.
    mask = (1 << len(nearness).bit_length()) - 1
    bits = lax.bitcast_convert_type(nearness.clip(max=1e38), jnp.int32)
    keys = lax.sort(stored(bits & ~mask | lanes.positions(bits)), is_stable=False)[::-1]
    rounded_up = lax.bitcast_convert_type(keys | mask, jnp.float32)
    padding = (0, _ROWS_AT_ONCE)
    return jnp.pad(keys & mask, padding, mode="edge"), jnp.pad(rounded_up, padding)


def _lane_bounds(
    matrices: Array, lane: Array, gaps: Array, lead: Array, own: Array, *rest: Array
) -> Array:
    """The candidates stand where `gain_bounds` expects lanes, so they fill the vectors."""
    (variances, dof, least_gap), size = rest, len(gaps)
    # The slack covers a matrix that rounding has left a little short of positive semi-definite.
    slack, lead_own = float(np.sqrt(np.finfo(own.dtype).eps * size)), lead[gaps.argmin()]
    apart = jnp.sqrt(((1 + slack) * (own + lead_own) - 2 * lead).clip(min=0)).astype(jnp.float32)
    reach = stored(jnp.sqrt((1 + slack) * own.clip(min=0)).astype(jnp.float32) * (1 + 1e-6))
    lines, nearness = _in_order(apart * gain_bounds.nearness(gaps))
    ranked = jnp.pad(apart[lines[:size]], (0, len(lines) - size))

    def read_more(state: Arrays) -> Arrays:
        read, _, _, *seen = state
        batch = lax.dynamic_slice_in_dim(lines, read, _ROWS_AT_ONCE)
        rows = matrices.at[batch, :, lane].get(
            mode="promise_in_bounds", wrap_negative_indices=False
        )
        new = gain_bounds.nearest_lines(gaps[batch][:, None], stored(rows)[None], lead[None])
        seen, read = list(map(stored, gain_bounds.merged(tuple(seen), new))), read + _ROWS_AT_ONCE
        nearest, steepest = (
            nearness[read],
            jnp.where(lanes.positions(ranked) < read, 0, ranked).max(),
        )
        both, is_limited = gain_bounds.with_unread(
            tuple(seen), (nearest * reach)[None], (steepest * reach)[None]
        )
        bounds = stored(gain_bounds.bounds_from(both, least_gap, variances[None], dof[None])[0])
        doubts = (is_limited[0] & (bounds.imag > bounds.real.max())).sum()
        return read, bounds, (doubts > _FEW_RIVALS) & (nearest > 0), *seen

    start = (
        jnp.int32(0),
        jnp.zeros(size, jnp.complex64),
        jnp.array(True),
        *gain_bounds.no_lines((1, size)),
    )
    return lax.while_loop(lambda state: state[2], read_more, start)[1]


def log_gain_bounds(
    gaps: Array, least_gap: Array, matrix: Array, lead: Array, variances: Array, dof: Array
) -> Array:
    vectors = (x.T for x in (gaps, lead, lanes.diagonal(matrix), variances, dof))
    each = jnp.arange(len(least_gap), dtype=jnp.int32), *vectors, least_gap
    return lax.map(lambda lane: _lane_bounds(matrix, *lane), each).T
