"""The standings of a race, against sums and least squares in NumPy."""

import jax
import numpy as np
import pytest

from rs_jax.beliefs.cells import CELLS, Cells
from rs_jax.beliefs.standings import _later_gains, standings

EDGES, MET = np.array([0, 1, 2, 3, 5, 9, 16]), np.array([6, 2, 6, 4, 3, 5])
COUNTS, ENDLESS = EDGES[MET], 2**30


def rows_from(seed):
    generator = np.random.default_rng(seed)
    shared = 5 * generator.normal(size=(16, 1))
    return shared + generator.normal(size=(16, 6)) + [3, 0, 2, 1, 0.5, 1.5]


def cell_sums(rows):
    return np.add.reduceat(rows, EDGES[:-1])


def standings_of(rows, counts=COUNTS, list_length=ENDLESS):
    sums = cell_sums(np.where(np.arange(16)[:, None] < counts, rows - rows[0], 0))
    edges = np.append(EDGES, np.full(CELLS - 6, list_length))
    whole_numbers = (np.int32(each) for each in (counts, edges, list_length))
    table = Cells(rows[0], np.pad(sums, ((0, CELLS - 6), (0, 0))), *whole_numbers)
    return jax.device_get(jax.jit(standings)(table, np.int32(1), np.linspace(0, 1, 6)))


@pytest.mark.parametrize("seed", range(3))
def test_gaps_are_the_least_squares_fit_of_alternatives_and_draws(seed):
    rows, weights = rows_from(seed), np.random.default_rng(seed).uniform(0.2, 3, 6)
    draw, k = np.nonzero(np.arange(16)[:, None] < COUNTS)
    root = np.sqrt(weights[k])
    design = np.hstack([np.eye(6)[k], np.eye(16)[draw]]) * root[:, None]
    effects = np.linalg.lstsq(design, rows[draw, k] * root, rcond=None)[0][:6]

    is_met, apart = np.arange(6)[:, None] < MET, cell_sums(rows[:, :1] - rows)
    lead = (apart * is_met).sum(axis=0) / COUNTS
    misses = is_met * (apart - np.diff(EDGES)[:, None] * lead)
    gains = _later_gains(misses, is_met, weights, EDGES.astype(float))
    np.testing.assert_allclose(lead + gains @ ~is_met, effects[0] - effects, atol=1e-9)


def test_a_lucky_start_does_not_lead():
    rows = rows_from(0)
    rows[:2, 1] += 10
    now = standings_of(rows)
    assert now.leader == 0 and now.gap[1] < 0


def test_runs_that_nobody_shares_do_not_count():
    rows, counts = rows_from(0), EDGES[[6, 2, 5, 4, 3, 5]]
    before = standings_of(rows, counts)
    rows[9:, 0] -= 100
    np.testing.assert_array_equal(standings_of(rows, counts).mean, before.mean)


def test_noise_that_all_share_changes_no_gap():
    rows = rows_from(1)
    calm, noisy = standings_of(rows), standings_of(rows + 1e3 * rows[:, :1])
    np.testing.assert_allclose(noisy.gap, calm.gap, atol=1e-8)
    np.testing.assert_allclose(noisy.gap_variance, calm.gap_variance, atol=1e-8)


def test_a_finite_list_that_is_used_up_leaves_no_doubt():
    rows = rows_from(2)
    now = standings_of(rows, list_length=16)
    np.testing.assert_allclose(now.mean[[0, 2]], rows.mean(axis=0)[[0, 2]])
    assert now.gap_variance[2] == 0 and np.all(now.gap_variance[[1, 3, 4, 5]] > 0)


def test_one_wild_rival_hardly_moves_the_others():
    rows = rows_from(3)
    tame = standings_of(rows)
    rows[:, 3] = 1e6 * (rows[:, 3] - 100)
    wild, others = standings_of(rows), [1, 2, 4, 5]
    np.testing.assert_allclose(wild.gap[others], tame.gap[others], rtol=0.25)
    np.testing.assert_allclose(wild.gap_variance[others], tame.gap_variance[others], rtol=0.6)
