"""`compare` from table to verdict. Most tables have three alternatives, to share compilations."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from shared_data import data_file

import rs_jax as rs
from rs_jax.verdicts import missing_cells

RNG = np.random.default_rng(0)
TABLE = RNG.normal([0.0, 0.5, 0.4], 1, (12, 3)) + RNG.normal(0, 5, (12, 1))


def test_arrays_dicts_and_frames_agree():
    columns = dict(zip("abc", TABLE.T, strict=True))
    frame = pd.DataFrame({"seed": range(50, 62), "site": "x"} | columns)
    array, named, framed = map(rs.compare, (TABLE, columns, frame))
    assert framed.names == named.names == ("a", "b", "c")
    assert named.best == "abc"[array.best] == "abc"[TABLE.mean(axis=0).argmax()]
    assert (framed.probability_best == array.probability_best).all()
    assert "seed, site" in framed.notes[1]


def test_paired_reference_posterior_has_r_minus_k_degrees_of_freedom():
    gap = TABLE[:, 1] - TABLE[:, 0]
    law = stats.t(10, gap.mean(), np.sqrt(gap.var() / 10))
    assert rs.compare(TABLE[:, :2], model="normal").probability_best[1] == pytest.approx(law.sf(0))
    lowest = rs.compare(TABLE[:, :2], minimize=True, model="normal")
    assert lowest.probability_best[0] == pytest.approx(law.sf(0))


def test_few_rows_give_the_paired_t_test():
    verdict = rs.compare(TABLE[:3, :2], model="normal")
    test = stats.ttest_rel(*TABLE[:3, :2].T, alternative="less")
    assert verdict.probability_best[0] == pytest.approx(test.pvalue)
    assert "too few for the reference prior" in verdict.notes[0]


def test_two_rows_give_an_unbounded_loss_and_no_nan():
    verdict = rs.compare(TABLE[:2, :2], model="normal")
    assert np.isinf(verdict.expected_loss).all()
    assert verdict.probability_best.sum() == pytest.approx(1)


def test_large_means_are_told_apart_with_float32_left_on():
    table = 1e8 + np.array([0, 1]) + np.random.default_rng(0).normal(0, 0.1, (12, 2))
    with jax.enable_x64(False):
        verdict = rs.compare(table)
        assert jax.numpy.zeros(1).dtype == np.float32
    assert verdict.best == 1
    assert 0 < verdict.error_probability < 1e-8
    assert_allclose(verdict.mean - 1e8, (table - 1e8).mean(axis=0), atol=1e-7)


def test_identical_columns_share_their_probability():
    alone = rs.compare(TABLE)
    verdict = rs.compare(np.column_stack([TABLE, TABLE[:, alone.best]]))
    assert verdict.tied == ((alone.best, 3),)
    assert_allclose(verdict.probability_best[[alone.best, 3]], alone.probability_best.max() / 2)
    assert "tied with 1 other of equal results," in str(verdict)
    assert rs.compare(np.ones((4, 3))).probability_best.tolist() == [1 / 3] * 3


def test_best_set_is_the_smallest_that_reaches_the_level():
    chances = np.sort(rs.compare(TABLE).probability_best)[::-1].cumsum()
    for level, size in ((chances[0] - 1e-6, 1), (chances[0] + 1e-6, 2), (chances[1] + 1e-6, 3)):
        assert len(rs.compare(TABLE, level=level).best_set) == size


@pytest.mark.parametrize("paired", [True, False])
@pytest.mark.parametrize("model", [None, "normal"])
def test_bounds_and_p_values(paired, model):
    verdict = rs.compare(TABLE, paired=paired, model=model, bounds=True)
    assert 0 < verdict.bonferroni_bound < verdict.slepian_bound < 1 - verdict.error_probability
    test, options = (stats.ttest_rel, {}) if paired else (stats.ttest_ind, {"equal_var": False})
    for k in {0, 1, 2} - {verdict.best}:
        expected = test(TABLE[:, verdict.best], TABLE[:, k], alternative="greater", **options)
        assert verdict.p_values[k] == pytest.approx(expected.pvalue)


def test_unequal_lists_are_independent():
    verdict = rs.compare({"a": TABLE[:5, 0], "b": TABLE[:, 1], "c": TABLE[:8, 2]})
    assert not verdict.paired
    assert verdict.sample_counts.tolist() == [5, 12, 8]


@pytest.mark.parametrize("model", [None, "normal"])
def test_a_missing_hard_row_does_not_flatter_an_alternative(model):
    table = np.array([[1.0, 1.2], [-90, -89.9], [2, 2.3], [5, 5.1], [3, 3.2]])
    table[1, 0] = np.nan
    verdict = rs.compare(table, model=model)
    assert verdict.best == 1
    assert verdict.mean[1] - verdict.mean[0] == pytest.approx(0.2, abs=0.01)
    assert "adjusted" in verdict.notes[-1]


@pytest.mark.parametrize(
    ("estimate", "rows"),
    [
        (lambda table: missing_cells.by_row_effects(table, 1), 15),
        (missing_cells.by_learned_covariance, 40),
    ],
)
def test_intervals_with_missing_cells_cover_the_truth(estimate, rows):
    rng, covered = np.random.default_rng(0), []
    for _ in range(600):
        table = rng.normal(0, [1, 1, 2], (rows, 3)) + rng.normal(0, 5, (rows, 1))
        table[np.arange(rows // 2), rng.integers(3, size=rows // 2)] = np.nan
        mean, scale, dof = estimate(table)
        spread = np.sqrt(scale[0, 0] + scale[1, 1] - 2 * scale[0, 1])
        covered.append(
            abs(mean[0] - mean[1]) < stats.t.ppf(0.95, np.resize(dof, 3)[:2].min()) * spread
        )
    assert np.mean(covered) == pytest.approx(0.9, abs=0.04)


def test_a_hopeless_alternative_with_few_runs_does_not_blur_the_rest():
    rng = np.random.default_rng(0)
    table = rng.normal([0.5, 0, -60], 1, (60, 3)) + rng.normal(0, 5, (60, 1))
    table[3:, 2] = np.nan
    verdict, without = (rs.compare(x, paired=True, model="normal") for x in (table, table[:, :2]))
    assert verdict.error_probability == pytest.approx(without.error_probability, abs=0.003)
    widths = np.diff(verdict.interval).ravel()
    assert widths[2] > 2 * widths[0]


def test_quantile_posterior_is_binomial_over_the_order_statistics():
    table = np.random.default_rng(0).normal([1, 0, 0], [0.1, 3, 1], (40, 3))
    verdict = rs.compare(table, quantile=0.9)
    assert verdict.best == 1 != table.mean(axis=0).argmax()
    exact = stats.binom.pmf(np.arange(40), 39, 0.9) @ np.sort(table, axis=0)
    assert_allclose(verdict.mean, exact, atol=0.02)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ([1.0, 2.0], {}, "shape"),
        ({}, {}, "0 alternatives"),
        ({"a": [1, 2], "b": [1]}, {}, "Too few runs of b"),
        ({"a": [1, 2], "b": [1, "x"]}, {}, "Run 2 of b is 'x'"),
        ({"a": [1, np.inf], "b": [1, 2]}, {}, "Run 2 of a is inf"),
        (pd.DataFrame({"design": list("abab"), "u": range(4), "v": 1.5}), {}, "--value-column"),
        (TABLE, {"model": "binomal"}, "did you mean 'binomial'"),
        (TABLE, {"model": "poisson"}, "needs a count"),
        (TABLE, {"level": 95}, "level"),
        (TABLE, {"delta": -1}, "delta"),
        (TABLE[:3], {"prior": "reference"}, "needs 4 rows"),
    ],
)
def test_bad_input_is_named(table, options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.compare(table, **options)


def test_ward_designs_are_tied_and_the_loss_is_plausible():
    verdict = rs.compare(data_file("ward_wait_times.csv"), minimize=True, draws=1000)
    assert verdict.best == verdict.tied[0][0]
    assert len(verdict.names) - sum(len(group) - 1 for group in verdict.tied) == 915
    # No wait is negative, so no design can beat the chosen one by more than its whole mean.
    assert verdict.expected_loss.min() < verdict.mean.min()
