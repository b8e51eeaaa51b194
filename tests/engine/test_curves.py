"""Curves that are kept as changes, against curves that are written out."""

import numpy as np
import pytest

from rs_jax.engine.curves import Curves, Tally


@pytest.mark.parametrize("in_rounds", [False, True])
def test_changes_give_the_whole_curves_and_their_sums(in_rounds):
    generator, steps, lanes = np.random.default_rng(0), 12, np.arange(6)
    regrets = generator.random((4, 6)) * np.arange(4)[:, None]
    picks = generator.integers(4, size=(steps + 1, 6))
    times = np.arange(1, steps + 1)[:, None]
    if in_rounds:  # some end at one moment, and then the last counts
        times = np.sort(generator.integers(1, steps + 1, (steps, 6)), axis=0)
    expected = np.tile(regrets[picks[0], lanes][:, None], steps + 1)
    for row, lane in np.ndindex(steps, 6):
        expected[lane, times[row, lane * in_rounds] :] = regrets[picks[row + 1, lane], lane]

    tally = Tally(range(40, 46), regrets, picks[0], steps, keeps=True)
    tally.add(picks[1:6], times[:5])
    tally.add(picks[6:], times[5:])
    np.testing.assert_array_equal(Curves(tally.changes, steps).costs, expected)
    sums = [each.sum(axis=0) for each in (expected, expected**2, expected == 0)]
    np.testing.assert_allclose(tally.sums(), sums, 1e-12)


def test_a_large_early_cost_leaves_no_rounding_in_a_small_late_one():
    tally = Tally(range(1), np.array([[1e9], [1e-9], [0.0]]), np.array([0]), 2, keeps=False)
    tally.add(np.array([[1], [2]]), np.array([[1], [2]]))
    np.testing.assert_allclose(tally.sums()[:2, 1:], [[1e-9, 0], [1e-18, 0]], 1e-12)
