"""The flow line of Pichitlamken, Nelson and Hong (2006): three stations that block each other."""

import functools
import itertools
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from rs_jax import checks
from rs_jax.errors import InputError
from rs_jax.kernels import random
from rs_jax.problems.base import AbstractProblem

_WARM_UP, _COUNTED = 2000, 50  # jobs
_MOST_TOTAL = 128
_RESTART_RATE = 2.0**-42


def _transposed_generators(second: int, third: int) -> tuple[np.ndarray, np.ndarray]:
    """For each station at rate 1, in LAPACK's band storage; and the states where the last is busy.

    In state (i, j), i jobs are done at the first station and not at the second, and j are done at
    the second and not at the third. One more than a station holds blocks the one before it.
    """
    width = third + 2
    # A job that is blocked in the second station takes one of its places, so the last state is out.
    state = np.arange((second + 2) * width - 1)
    i, j = np.divmod(state, width)
    moves = (width, state + width < len(state)), (1 - width, (i > 0) & (j <= third)), (-1, j > 0)
    bands = np.zeros((3, 2 * width + 1, len(state)))
    for band, (step, is_working) in zip(bands, moves, strict=True):
        band[width + step], band[width] = is_working, -1.0 * is_working
    return bands, j > 0


def steady_throughputs(rates: np.ndarray, second: int, third: int) -> np.ndarray:
    """The jobs finished in a unit of time, in the long run, for each row of three rates."""
    bands, is_busy = _transposed_generators(second, third)
    width, start, throughputs = third + 2, np.ones(len(is_busy)), []
    for each in rates:
        # The chain's equations are singular. A restart that almost never comes makes them regular.
        matrix = np.einsum("s,sij->ij", -each, bands)
        matrix[width] += _RESTART_RATE
        law = scipy.linalg.solve_banded((width, width), matrix, start, check_finite=False)
        throughputs.append(each[2] * law[is_busy].sum() / law.sum())
    return np.array(throughputs)


@functools.lru_cache(maxsize=4)
def _designs_and_truth(total_rate: int, total_buffer: int) -> tuple[np.ndarray, np.ndarray]:
    cuts = itertools.combinations(range(1, total_rate), 2)
    rates = [(first, both - first, total_rate - both) for first, both in cuts]
    truth = {}
    # A line has the same throughput when it is reversed, so such pairs tie exactly.
    for third in range(1, total_buffer // 2 + 1):
        second = total_buffer - third
        found = steady_throughputs(np.array(rates, float), second, third)
        for each, throughput in zip(rates, found, strict=True):
            truth[*each, second, third] = truth[*each[::-1], third, second] = throughput
    designs = sorted(truth)
    return np.array(designs), np.array([truth[design] for design in designs])


def throughput(work: Float[Array, "jobs 3"], rates: Array, places: Array, most: int) -> Array:
    """Over the last jobs. `places` are those of the two later stations, and are below `most`."""
    first_time, second_time, third_time = jnp.unstack(1 / rates.astype(work.dtype))
    places = places.astype(jnp.int32)

    def pass_through(carry: tuple[Array, ...], job: Any) -> tuple[tuple, None]:
        (first, second, third, seconds, thirds), (slot, *service) = carry, job
        # A job moves on once the job that was a station's places ahead of it has left that station.
        ahead = (slot - places) & (len(seconds) - 1)
        room = [
            left.at[at].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for left, at in zip((seconds, thirds), ahead, strict=True)
        ]
        first = jnp.maximum(first + first_time * service[0], room[0])
        second = jnp.maximum(jnp.maximum(second, first) + second_time * service[1], room[1])
        third = jnp.maximum(third, second) + third_time * service[2]
        seconds = lax.dynamic_update_index_in_dim(seconds, second, slot, 0)
        thirds = lax.dynamic_update_index_in_dim(thirds, third, slot, 0)
        return (first, second, third, seconds, thirds), None

    # Two rings hold the latest times of leaving the second station and the third.
    ring = jnp.zeros(1 << (most - 1).bit_length(), work.dtype)
    jobs = np.arange(len(work), dtype=np.uint32) % len(ring), *work.T
    start = *jnp.zeros(3, work.dtype), ring, ring
    warm = lax.scan(pass_through, start, tuple(each[:-_COUNTED] for each in jobs))[0]
    end = lax.scan(pass_through, warm, tuple(each[-_COUNTED:] for each in jobs))[0]
    return _COUNTED / (end[2] - warm[2])


class FlowLine(AbstractProblem):
    mean: Float[Array, " K"]
    features: Float[Array, "K 5"]
    total_buffer: int = eqx.field(static=True)
    minimize: ClassVar[bool] = False

    def draw(self, key: PRNGKeyArray) -> PRNGKeyArray:
        return key

    def observe(self, draw: PRNGKeyArray, k: Array) -> Array:
        work = -jnp.log(random.uniform(draw, 3 * (_WARM_UP + _COUNTED), jnp.float32))
        rates, places = jnp.split(self.features[k], [3])
        result = throughput(work.reshape(-1, 3), rates, places, self.total_buffer)
        return result.astype(self.mean.dtype)


def flow_line(total_rate: int = 20, total_buffer: int = 20) -> AbstractProblem:
    """Maximise a line's throughput, by sharing out service rates and buffer places in whole units.

    An alternative's `features` are its three rates, and the places at the second station and the
    third. The truth is the long-run throughput. A run measures it on 50 jobs, after 2,000.
    That comes out 1.5% to 2% high, a little differently for each design, so no budget is sure to
    part the best from its nearest rivals. A line and its mirror image tie.

    The line has three stations with exponential service, and a full buffer blocks the station
    before it (Pichitlamken, Nelson and Hong 2006). Totals of 50 and 50 give 57,624 alternatives.

    >>> line = flow_line()
    >>> len(line.mean), round(float(line.mean.max()), 3)
    (3249, 5.776)
    """
    total_rate = checks.whole_number("total_rate", total_rate, 3, _MOST_TOTAL)
    total_buffer = checks.whole_number("total_buffer", total_buffer, 2, _MOST_TOTAL)
    if (total_rate, total_buffer) == (3, 2):
        raise InputError("These totals allow one design. Raise total_rate or total_buffer.")
    designs, truth = _designs_and_truth(total_rate, total_buffer)
    return FlowLine(
        checks.float_array("means", truth), checks.float_array("designs", designs), total_buffer
    )
