"""Findings from the gaps to the leader, against SciPy and against the truth."""

import tracemalloc

import numpy as np
import pytest
from samples import observed, runs_of, sample_in
from scipy import stats

from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.judge import judge


def findings(table, rows=True, delta=None, **declared):
    return judge(runs_of(table, rows, are_adaptive=True, **declared), Goal(delta=delta))


def test_two_alternatives_get_the_paired_t_with_one_adverse_draw():
    differences = np.array([3.0, 1, 2, 2.5, 1.5, 2.2, 1.8, 2])
    shared = np.random.default_rng(0).normal(0, 50, 8)
    found = findings(np.column_stack([shared, shared + differences]), delta=0.5)
    feared = np.append(differences, -2)
    law = stats.t(8, feared.mean(), stats.sem(feared))
    assert found.best == 1 and found.error_probability == pytest.approx(law.cdf(0))
    assert found.probability_within[1] == pytest.approx(law.sf(-0.5))
    assert found.expected_loss[1] == pytest.approx(-law.expect(ub=0))


@pytest.mark.parametrize(
    ("is_skewed", "is_watched", "decimals", "times"),
    [(True, False, 9, 6), (False, True, 9, 2), (False, True, 0, 6), (True, True, 0, 6)],
)
def test_skew_and_looking_again_multiply_small_odds(is_skewed, is_watched, decimals, times):
    rng = np.random.default_rng(0)
    differences, normal = rng.normal(0.9, 1, 60).round(decimals), rng.normal(size=60)

    def odds(shared, **declared):
        shared = np.round(64 * shared)
        error = findings(
            np.column_stack([shared, shared + differences]), **declared
        ).error_probability
        return error / (1 - error)

    cautious = odds(np.exp(normal) if is_skewed else normal, could_stop_on_luck=is_watched)
    assert cautious == pytest.approx(times * odds(normal), rel=0.01)


def test_runs_that_share_no_draw_are_compared_as_independent():
    table = np.random.default_rng(0).normal([0, 0.1], [2, 1], (4000, 2))
    table[1000:, 1] = np.nan
    welch = stats.ttest_ind(*table.T, equal_var=False, nan_policy="omit", alternative="less")
    assert welch.pvalue < findings(table, rows=False).error_probability < 2 * welch.pvalue


def test_part_of_a_list_is_as_sure_as_its_unseen_share_allows():
    rng, claimed, right = np.random.default_rng(0), [], []
    for _ in range(400):
        table = rng.normal(rng.normal(0, 0.1, 2), 1, (100, 2))
        found = findings(table[:80], list_length=100)
        claimed.append(1 - found.error_probability)
        right.append(found.best == table.mean(axis=0).argmax())
    assert np.mean(claimed) == pytest.approx(np.mean(right) - 0.02, abs=0.04)
    assert np.mean(claimed) > 0.8 and findings(table, list_length=100).error_probability == 0


def test_a_rival_dropped_early_is_placed_by_the_draws_that_it_met():
    table = (
        np.random.default_rng(0).normal([1, 0], 0.01, (50, 2)) + 100 * (np.arange(50) < 8)[:, None]
    )
    table[8:, 1] = np.nan
    found = findings(table)
    assert found.best == 0 and found.mean[0] - found.mean[1] == pytest.approx(1, abs=0.02)


def test_agreement_is_a_tie_only_on_varied_results_or_on_many():
    rng = np.random.default_rng(0)
    varied, flags = rng.normal([5, 0], 1, (100, 2)), 1.0 * (rng.random((100, 2)) < [0.9, 0.3])
    table = varied[:, [0, 0, 1, 1]]
    table[20:, [1, 3]] = np.nan
    assert findings(table).tied == ((0, 1), (2, 3))
    assert findings(table).error_probability == pytest.approx(1 / 21, rel=0.01)
    assert findings(flags[:30, [0, 0, 1]]).tied == ()
    assert findings(flags[:, [0, 0, 1]]).tied == ((0, 1),)


def test_a_repeated_seed_is_one_run_and_runs_without_a_seed_pair_in_order():
    seeds = [7, 7, 7, 7, None, None, None]
    runs = sample_in(observed(2, [0, 0, 1, 1, 0, 0, 1], seeds, [1.0, 1, 2, 3, 4, 4, 5]))
    assert runs.own.count.tolist() == [3, 3]
    rivals, leads = runs.differences(1)
    assert (leads[rivals == 0] * runs.unit).tolist() == [1, 1]


def test_a_large_field_needs_memory_only_for_its_runs():
    rng, size = np.random.default_rng(0), 20_000
    counts = np.where(np.arange(size) < 10, 3000, rng.integers(1, 6, size))
    alternative = np.repeat(np.arange(size), counts)
    seed = np.arange(len(alternative)) - np.repeat(counts.cumsum() - counts, counts)
    values = rng.normal(50.0 * (alternative < 10) + (alternative == 3))
    runs = observed(size, alternative.tolist(), seed.tolist(), values.tolist())
    tracemalloc.start()
    found = judge(runs, Goal())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.best == 3 and peak < 300 * len(values)
    assert "too few runs to be ruled out" in found.warnings[-1]
