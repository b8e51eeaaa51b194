"""The candidate with the largest expected gain, found without scoring most candidates.

In most replications one candidate's lower bound beats every other upper bound, and that settles
it. In the rest, rivals are scored exactly, highest bound first, until none can win. So the choice
is the exact argmax.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from rs_jax.numerics import lanes
from rs_jax.numerics.envelope import fast_log_gains
from rs_jax.numerics.gain_bounds import log_gain_bounds
from rs_jax.numerics.hints import as_one_kernel, on_cpu, rounded, stored
from rs_jax.numerics.lanes import Arrays, fold, keep_larger, larger, positions, smaller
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
        def leading(a: Arrays, b: Arrays) -> Arrays:
            """(best lower bound, its candidate, the two largest upper bounds)."""
            runner_up = larger(smaller(a[2], b[2]), larger(a[3], b[3]))
            return *keep_larger(a[:2], b[:2]), larger(a[2], b[2]), runner_up

        def entries(both: Array, index: Array) -> Arrays:
            return both.real, index, both.imag, jnp.full_like(both.imag, -np.inf)

        neutral = (-np.inf, 0, -np.inf, -np.inf)
        floor, choice, _, second = fold(leading, neutral, bounds, positions(bounds), term=entries)
        # The candidate that set the floor is above it, so a second that is must be a rival.
        return cls(bounds, floor, choice, second > floor)


def _column(array: Array, index: Array) -> Array:
    """`array[..., index]`, for one index or a vector of them."""
    if index.ndim == 0:
        return lax.dynamic_index_in_dim(array, index, -1, False, allow_negative_indices=False)
    return array[..., index]


def _settle(lines: _Lines, standing: _Standing, lane: Array) -> Array:
    """The exact choice in one lane, or in a vector of lanes side by side."""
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
        score = fast_log_gains(gaps, rises, dof, floor)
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


@lanes.index_kernel
def _best_in_lanes(mean: Array, matrix: Array, variances: Array, dof: Array) -> Array:
    lane_shape = mean.shape[1:]
    mean, variances, dof = (array.reshape(len(array), -1) for array in (mean, variances, dof))
    mean, matrix = rounded(mean), rounded(matrix.reshape(*matrix.shape[:2], -1))

    def two_largest(a: Arrays, b: Arrays) -> Arrays:
        return *keep_larger(a[:2], b[:2]), larger(smaller(a[0], b[0]), larger(a[2], b[2]))

    def leaders() -> Arrays:
        nothing = jnp.full_like(mean, -np.inf)
        return fold(two_largest, (-np.inf, 0, -np.inf), mean, positions(mean), nothing)

    top, leader, second = as_one_kernel(leaders)
    lines = _Lines(mean, matrix, variances, dof, top, stored(lanes.take_column(matrix, leader)))

    def bound() -> tuple[_Standing, Array]:
        bounds = log_gain_bounds(top[None] - mean, top - second, matrix, lines.lead, variances, dof)
        standing = _Standing.of(stored(bounds))
        return standing, standing.is_open.any()

    standing, any_open = as_one_kernel(bound)

    def settle() -> Array:
        if on_cpu():
            return as_one_kernel(lambda: _settle_in_turn(lines, standing), in_branch=True)
        return _settle(lines, standing, positions(top))

    return lax.cond(any_open, settle, lambda: standing.choice).reshape(lane_shape)


def best_gain(
    mean: Float[Array, " K"],
    matrix: Float[Array, "M K"],
    variances: Float[Array, " M"],
    dof: Float[Array, " #M"],
) -> Int[Array, ""]:
    """The argmax of `log_gains(mean, matrix.T / sqrt(variances), dof)`.

    Row k holds the means' covariances with what candidate k observes, and variances[k] is that
    observation's own. With no variance, it has no gain.
    """
    return _best_in_lanes(mean, matrix, variances, dof)
