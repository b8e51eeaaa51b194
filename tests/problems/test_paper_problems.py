import jax
import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import rs_jax as rs

KEYS = jax.random.split(jax.random.key(0), 20_000)


def samples(problem):
    return np.asarray(jax.jit(jax.vmap(problem.sample))(KEYS))


def test_correlated_normal_has_the_papers_moments():
    problem = rs.problems.correlated_normal(alternatives=3, correlation=0.9)
    draws, covariance = samples(problem), [[1, -0.9, 0.81], [-0.9, 1, -0.9], [0.81, -0.9, 1]]
    np.testing.assert_allclose(draws.mean(axis=0), [1 / 3, 2 / 3, 1], atol=0.03)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.04)
    np.testing.assert_allclose(problem.noise_covariance(), covariance)


def test_a_lone_observation_has_the_marginal_law_even_if_the_covariance_is_singular():
    problem = rs.problems.normal([1, 2, 3], [[4, 6, 0], [6, 9, 0], [0, 0, 0]])
    alone = jax.jit(
        jax.vmap(lambda key: problem.observe_alone(problem.draw_alone(key), np.int32(1)))
    )(KEYS)
    assert stats.kstest(alone, stats.norm(2, 3).cdf).pvalue > 1e-3
    draws = samples(problem)
    np.testing.assert_allclose(3 * (draws[:, 0] - 1), 2 * (draws[:, 1] - 2), atol=1e-6)
    assert np.all(draws[:, 2] == 3)


def test_replay_draws_whole_rows_evenly():
    table = np.array([[0.0, 10], [1, 11], [2, 12]])
    draws = samples(rs.problems.replay(table))
    assert np.all(draws[:, 1] - draws[:, 0] == 10)
    assert stats.chisquare(np.bincount(draws[:, 0].astype(int))).pvalue > 1e-3


def printed_gap(unit, x6, x7):
    """Equation 38 less equation 37, as the paper prints them."""
    x1, x2, x3, x4, x5 = qmc.scale(
        unit, [63070, 0.05, 1120, 63.1, 100], [115600, 0.15, 1680, 116, 50000]
    ).T

    def flow(x6, x7):
        reach = np.log(x5 / x2)
        return np.log(
            2 * np.pi * x1 * x6 / (reach * (1 + 2 * x3 * x1 / (reach * x2**2 * x7) + x1 / x4))
        )

    return flow(401, 11000) - flow(x6, x7)


@pytest.mark.parametrize("alternatives", [30, 51])
def test_borehole_truth_matches_the_printed_equations(alternatives):
    problem, unit = rs.problems.borehole(alternatives), qmc.Sobol(5, seed=0).random(2**14)
    expected = [
        1 + np.mean(printed_gap(unit, *level) ** 2) for level in np.asarray(problem.features)
    ]
    np.testing.assert_allclose(problem.mean, expected, atol=1e-7)
    assert problem.minimize


def test_borehole_best_level_and_observations():
    problem = rs.problems.borehole(30)
    assert np.asarray(problem.features)[np.argmin(problem.mean)].tolist() == [410, 10680]
    assert np.min(problem.mean) == pytest.approx(1.00005, abs=5e-6)
    draws = samples(problem)
    assert np.all(np.abs(draws.mean(axis=0) - problem.mean) < 4 * stats.sem(draws))
    assert np.abs(np.corrcoef(draws.T) - np.eye(30)).max() < 0.035
    # At the best level the gap is nearly zero, so 8 y is chi-squared on 8.
    assert stats.kstest(8 * draws[:, np.argmin(problem.mean)], stats.chi2(8).cdf).pvalue > 1e-3


def test_wind_farm_cuts_a_window_and_leaves_masked_cells_out():
    field = np.ma.masked_array(np.arange(4 * 5 * 6, dtype=float).reshape(4, 5, 6))
    field[:, 1, 2], field[0, 3, 4] = np.ma.masked, np.nan
    problem = rs.problems.wind_farm(field, origin=(1, 2), stride=2, size=2)
    assert np.asarray(problem.features).tolist() == [[1, 4], [3, 2], [3, 4]]
    np.testing.assert_allclose(problem.mean, field[1:, [1, 3, 3], [4, 2, 4]].mean(axis=0))


def test_synthetic_wind_is_strongly_correlated_and_bounded():
    problem = rs.problems.synthetic_wind(size=3, hours=2000)
    table = np.asarray(problem.table)
    assert table.shape == (2000, 9) and table.min() == 0 and table.max() == 1
    assert np.corrcoef(table.T).min() > 0.8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.normal([0, 0], [[1, 2], [2, 1]]), "covariance is not positive semi-definite"),
        (lambda p: p.normal([0, 0, 0], np.diag([1e12, 1, -1])), "not positive semi-definite"),
        (lambda p: p.normal([0, 0], [[1, 0], [0.5, 1]]), "not symmetric"),
        (lambda p: p.correlated_normal(1), "alternatives"),
        (lambda p: p.correlated_normal(9, 1.5), "correlation"),
        (lambda p: p.replay([[0, 1], [2, np.nan]]), r"table\[1, 1\] is NaN"),
        (lambda p: p.replay([["a", "b"]]), "array of numbers"),
        (lambda p: p.borehole(31), "multiple of 3"),
        (lambda p: p.wind_farm(np.ones((3, 9, 9)), stride=2), "reach y = 14"),
        (lambda p: p.wind_farm(np.full((3, 9, 9), np.nan)), "0 of the 64 sites"),
        (lambda p: p.from_sampler(lambda key, k: np.ones(2), [0, 1]), "one number"),
        (lambda p: p.from_sampler(lambda key, k: [0.0, 1.0][k], [0, 1]), "traced k"),
    ],
)
def test_bad_problems_are_refused_by_name(call, message):
    with pytest.raises(rs.InputError, match=message):
        call(rs.problems)
