"""The CPU's `best_gain`, found without scoring most candidates.

In most replications one candidate's lower bound beats every other upper bound, and that settles
it. In the rest, rivals are scored exactly, highest bound first, until none can win. So the choice
is the exact argmax.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from rs_jax.compiling import lanes
from rs_jax.compiling.hints import as_one_kernel, stored
from rs_jax.compiling.lanes import Arrays, keep_larger, positions
from rs_jax.kernels import few_rows
from rs_jax.kernels.envelope_walk import walked_log_gain
from rs_jax.kernels.gain_bounds import log_gain_bounds, summary
from rs_jax.numerics.linalg import safe_divide, safe_sqrt


class _Lines(NamedTuple):
    """The arguments of `best_gain` with one axis of lanes, and the leader's mean and column."""

    mean: Array
    matrix: Array
    variances: Array
    dof: Array
    top: Array
    lead: Array


class _Standing(NamedTuple):
    """What the bounds show in each lane."""

    bounds: Array
    floor: Array  # the best lower bound
    choice: Array  # its candidate
    is_open: Array  # whether another may be better

    @classmethod
    def of(cls, bounds: Array) -> Self:
        floor, choice, second = summary(bounds)
        # The candidate that set the floor is above it, so a second that is must be a rival.
        return cls(bounds, floor, choice, second > floor)


def _column(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, -1, False, allow_negative_indices=False)


def _settle(lines: _Lines, standing: _Standing, lane: Array) -> Array:
    """The exact choice in one lane."""
    bounds, floor, choice = (_column(array, lane) for array in standing[:3])
    gaps = _column(lines.top, lane)[None] - _column(lines.mean, lane)

    def rivals(upper: Array, choice: Array) -> Array:
        return jnp.where(positions(upper) == choice[None], -np.inf, upper)

    def score_rival(state: Arrays) -> Arrays:
        upper, floor, choice = state
        rival = lanes.peak(rivals(upper, choice))[1]
        pair = rival * len(lines.top) + lane
        lead, variance = (_column(x.ravel(), pair) for x in (lines.lead, lines.variances))
        start = rival * lines.mean.size + lane
        rises = (
            lanes.take_flat(lines.matrix, start[None] + positions(gaps) * len(lines.top))
            - lead[None]
        )
        rises *= stored(safe_sqrt(safe_divide(1.0, variance)))[None]
        dof = _column(lines.dof.ravel(), lane if len(lines.dof) == 1 else pair)
        score = walked_log_gain(gaps, rises, dof, floor)
        unscored = jnp.where(positions(upper) == rival[None], -np.inf, upper)
        return unscored, *keep_larger((score, rival), (floor, choice))

    start: Arrays = (bounds.imag.astype(gaps.dtype), floor.astype(gaps.dtype), choice)
    return lax.while_loop(lambda s: jnp.any(rivals(s[0], s[2]) > s[1][None]), score_rival, start)[2]


def _settle_in_turn(lines: _Lines, standing: _Standing) -> Array:
    """Every lane's exact choice. The open lanes take turns, so none waits for a harder one."""
    count = len(standing.choice)

    def next_open(lane: Array) -> Array:
        def is_settled(lane: Array) -> Array:
            return (lane < count) & ~_column(standing.is_open, lane)

        return lax.while_loop(is_settled, lambda lane: lane + 1, lane)

    def settle_lane(state: Arrays) -> Arrays:
        lane, chosen = state
        best = _settle(lines, standing, lane)
        return next_open(lane + 1), lax.dynamic_update_index_in_dim(chosen, best, lane, 0)

    start: Arrays = (next_open(jnp.int32(0)), standing.choice)
    return lax.while_loop(lambda state: state[0] < count, settle_lane, start)[1]


def best_first(
    mean: Array, matrix: Array, variances: Array, dof: Array, *, is_covariance: bool
) -> Array:
    lane_shape = mean.shape[1:]
    mean, variances, dof = (array.reshape(len(array), -1) for array in (mean, variances, dof))
    # A multiplication fused into one reader and not another would leave x - x short of zero.
    mean, matrix = stored(mean), stored(matrix.reshape(*matrix.shape[:2], -1))

    top, leader, second = as_one_kernel(lambda: lanes.two_largest(mean))
    lines = _Lines(mean, matrix, variances, dof, top, stored(lanes.take_column(matrix, leader)))

    def bound(bounds_of: Callable[..., Array]) -> tuple[_Standing, Array]:
        bounds = bounds_of(top[None] - mean, top - second, matrix, lines.lead, variances, dof)
        standing = _Standing.of(stored(bounds))
        return standing, standing.is_open.any()

    if is_covariance and len(mean) >= few_rows.FEWEST_ALTERNATIVES:
        standing, any_open = bound(few_rows.log_gain_bounds)
    else:
        standing, any_open = as_one_kernel(lambda: bound(log_gain_bounds))

    def settle() -> Array:
        return as_one_kernel(lambda: _settle_in_turn(lines, standing), in_branch=True)

    return lax.cond(any_open, settle, lambda: standing.choice).reshape(lane_shape)
