"""The flow line against a job-by-job loop, a chain built from its rules, and published figures."""

import jax
import numpy as np
import pytest

import rs_jax as rs
from rs_jax.problems.production import steady_throughputs, throughput


def departures(work, rates, places):
    left = np.zeros((len(work) + 1, 3))  # row 0 stands for all jobs before the first
    for job in range(1, len(left)):
        for station in range(3):
            start = max(left[job - 1, station], left[job, station - 1] if station else 0)
            room = left[max(job - places[station], 0), station + 1] if station < 2 else 0
            left[job, station] = max(start + work[job - 1, station] / rates[station], room)
    return left[1:, 2]


def by_queue_lengths(rates, second, third):
    """States are the jobs in each later station, and whether the station before it is blocked."""

    def after(state, station):
        in_second, first_waits, in_third, second_waits = state
        if (first_waits, second_waits or not in_second, not in_third)[station]:
            return state
        first_waits, second_waits = first_waits or station == 0, second_waits or station == 1
        in_third -= station == 2
        if second_waits and in_third < third:
            in_second, in_third, second_waits = in_second - 1, in_third + 1, False
        if first_waits and in_second < second:
            in_second, first_waits = in_second + 1, False
        return in_second, first_waits, in_third, second_waits

    states = [(0, False, 0, False)]
    for state in states:
        states += {after(state, station) for station in range(3)} - set(states)
    moves = np.zeros((len(states), len(states)))
    for row, state in enumerate(states):
        for station, rate in enumerate(rates):
            moves[row, states.index(after(state, station))] += rate / sum(rates)
    law = np.linalg.matrix_power(moves, 2**16)[0]
    return rates[2] * law[[state[2] > 0 for state in states]].sum()


def test_a_run_follows_the_recursion():
    rng, run = np.random.default_rng(0), jax.jit(throughput, static_argnums=3)
    for places in ([1, 7], [7, 1], [4, 4], [2, 6]):
        work, rates = rng.exponential(size=(200, 3)), rng.integers(3, 8, size=3).astype(float)
        times = departures(work, rates, places)
        assert run(work, rates, np.array(places), 8) == pytest.approx(50 / (times[-1] - times[-51]))


def test_the_truth_is_that_of_the_chain_even_for_lopsided_lines():
    line = rs.problems.flow_line(7, 5)
    expected = [by_queue_lengths(row[:3], *row[3:]) for row in np.asarray(line.features)]
    np.testing.assert_allclose(line.mean, expected, rtol=1e-9)
    rates = np.array([[48.0, 1, 1], [1, 1, 48], [1, 48, 1], [24, 25, 1]])
    expected = [by_queue_lengths(each, 14, 9) for each in rates]
    np.testing.assert_allclose(steady_throughputs(rates, 14, 9), expected, rtol=1e-9)


def test_the_published_line_has_two_best_designs_that_mirror_each_other():
    line = rs.problems.flow_line()
    mean, designs = np.asarray(line.mean), np.asarray(line.features)
    assert len(mean) == 3249 and mean.max() == pytest.approx(5.776, abs=5e-4) and not line.minimize
    assert designs[mean == mean.max()].tolist() == [[6, 7, 7, 12, 8], [7, 7, 6, 8, 12]]


def test_the_time_for_the_counted_jobs_is_unbiased_and_shared():
    line = rs.problems.flow_line(5, 3)
    times = 1 / np.asarray(jax.jit(jax.vmap(line.sample))(jax.random.split(jax.random.key(0), 300)))
    errors = (times.mean(axis=0) - 1 / np.asarray(line.mean)) / (times.std(axis=0) / 300**0.5)
    assert np.abs(errors).max() < 3.5 and np.corrcoef(times[:, :2].T)[0, 1] > 0.8


@pytest.mark.parametrize("totals", [(2, 20), (20, 1), (3, 2), (20.5, 20), (20, 1000)])
def test_bad_totals_are_named(totals):
    with pytest.raises(rs.InputError, match="total_"):
        rs.problems.flow_line(*totals)
