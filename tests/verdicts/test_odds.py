"""Findings from the gaps to the leader, against SciPy and against the truth."""

import tracemalloc

import numpy as np
import pytest
from samples import observed, runs_of, sample_in
from scipy import stats

import rs_jax as rs
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.judge import judge


def findings(table, rows=True, delta=None, **declared):
    return judge(runs_of(table, rows, are_adaptive=True, **declared), Goal(delta=delta))


def law_of(differences):
    return stats.t(len(differences) - 1, differences.mean(), stats.sem(differences))


def test_two_alternatives_get_the_paired_t():
    differences = np.array([3.0, -1, 2, -2.5, 1.5, 0.2, -1.8, 2])
    shared = np.random.default_rng(0).normal(0, 50, 8)
    found = findings(np.column_stack([shared, shared + differences]), delta=0.3)
    law = law_of(differences)
    assert found.best == 1 and found.error_probability == pytest.approx(law.cdf(0))
    assert found.probability_within[1] == pytest.approx(law.sf(-0.3))
    assert found.expected_loss[1] == pytest.approx(-law.expect(ub=0))


@pytest.mark.parametrize(
    ("outlier", "stop_error", "times"), [(0, None, 5), (8, None, 40), (0, 0.05, 4 * 8)]
)
def test_a_small_error_counts_more_for_heavy_tails_and_at_a_stop(outlier, stop_error, times):
    differences = np.linspace(-1, 3, 64)
    differences[-1] += outlier
    table = np.column_stack([np.arange(64.0), np.arange(64.0) + differences])
    stated = findings(table, stop_error=stop_error).error_probability
    assert stated == pytest.approx(times * law_of(differences).cdf(0), rel=0.01)


def test_a_gaps_interval_ends_where_the_stated_probability_is_at_its_level():
    table = np.random.default_rng(0).normal([0, 0.5], 1, (30, 2))
    low, high = findings(table).gap_interval[0]
    assert (low + high) / 2 == pytest.approx(np.diff(table).mean())
    assert findings(table + np.array([low, 0])).error_probability == pytest.approx(0.025)


def test_runs_that_share_no_draw_get_welchs_t():
    table = np.random.default_rng(0).normal([0, 0.3], [2, 1], (40, 2))
    table[22:, 1] = np.nan
    welch = stats.ttest_ind(*table.T, equal_var=False, nan_policy="omit").pvalue / 2
    assert welch > 0.1 and findings(table, rows=False).error_probability == pytest.approx(welch)


@pytest.mark.parametrize(("size", "rows"), [(3, 4), (10, 3), (10, 20)])
def test_with_random_truths_the_choice_is_right_about_as_often_as_stated(size, rows):
    rng, stated, real = np.random.default_rng(size + rows), [], []
    for _ in range(500):
        truth = rng.normal(0, 1, size)
        found = rs.compare(rng.normal(truth, 1, (rows, size)) + rng.normal(size=(rows, 1)))
        stated.append((1 - found.error_probability, found.expected_loss[found.best]))
        holds = truth.argmax() in found.best_set
        real.append((found.best == truth.argmax(), truth.max() - truth[found.best], holds))
    (chance, feared), (right, loss, held) = np.mean(stated, axis=0), np.mean(real, axis=0)
    assert chance == pytest.approx(right, abs=0.08) and 0.5 < feared / loss < 2 and held > 0.95


def test_a_rival_with_a_lucky_small_scatter_borrows_the_fields():
    table = np.random.default_rng(0).normal([0, 0, *[-6] * 8], 1, (3, 10))
    table[:, 1] = table[:, 0] - [0.5, 0.55, 0.7]
    assert findings(table[:, :2]).error_probability < 0.03 < findings(table).error_probability / 3


def test_many_rivals_dropped_early_do_not_drown_a_clear_leader():
    table = np.random.default_rng(0).normal([0, *[-2] * 200], 1, (40, 201))
    table[2:, 5:] = np.nan
    assert findings(table).probability_best[0] > 0.8


@pytest.mark.parametrize("wild", [1e30, -1e30])
def test_a_wild_alternative_moves_no_other_mean(wild):
    table = np.random.default_rng(0).normal([10, 9, 8, 7], 1, (30, 4))
    table[20:, 2:], table[[3, 25], 0] = np.nan, wild
    assert findings(table).mean[1:] == pytest.approx([9, 8, 7], abs=0.7)


def test_part_of_a_list_is_as_sure_as_its_unseen_share_allows():
    rng, claimed, right = np.random.default_rng(0), [], []
    for _ in range(400):
        table = rng.normal(rng.normal(0, 0.1, 2), 1, (100, 2))
        found = findings(table[:80], list_length=100)
        claimed.append(1 - found.error_probability)
        right.append(found.best == table.mean(axis=0).argmax())
    assert np.mean(claimed) == pytest.approx(np.mean(right), abs=0.04)
    assert np.mean(claimed) > 0.8 and findings(table, list_length=100).error_probability == 0


def test_a_rival_dropped_early_is_placed_by_the_draws_that_it_met():
    shared = 100 * (np.arange(50) < 8)[:, None]
    table = np.random.default_rng(0).normal([1, 0.5, 0], 0.01, (50, 3))[:, [0, 2, 1]] + shared
    table[8:, 1] = np.nan
    found = findings(table)
    assert found.best == 0 and found.mean[0] - found.mean[1] == pytest.approx(1, abs=0.02)
    assert "adjusted" in found.notes[-1]


def test_agreement_is_a_tie_only_on_varied_results_or_on_many():
    rng = np.random.default_rng(0)
    varied, flags = rng.normal([5, 0], 1, (100, 2)), 1.0 * (rng.random((100, 2)) < [0.7, 0.3])
    table = varied[:, [0, 0, 1, 1]]
    table[20:, [1, 3]] = np.nan
    assert findings(table).tied == ((0, 1), (2, 3))
    assert findings(table).error_probability == pytest.approx(1 / 21, rel=0.01)
    assert findings(flags[:30, [0, 0, 1]]).tied == ()
    assert findings(flags[:, [0, 0, 1]]).tied == ((0, 1),)
    passes = 1.0 * (np.arange(300)[:, None] != [7, 7])  # rates near 1 may still differ
    assert findings(passes).tied == () and findings(passes).error_probability == 0.5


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
