import jax
import numpy as np
import pytest
from scipy import stats

import rs_jax as rs
from rs_jax.beliefs.independent import IndependentBelief
from rs_jax.policies.allocations import information_weights
from rs_jax.policies.thompson import challenger

MEANS = -np.array([1.2, 2.1, 3.4, 4.87, 6.05])
VARIANCES, COUNTS = np.array([3.3, 2, 4.5, 5.3, 6.9]), np.array([12.0, 6, 5, 5, 4])


@pytest.mark.parametrize("shift", [0, 100, -100])
def test_ocba_gives_chen_and_lees_vector_wherever_the_means_lie(shift):
    assert rs.allocations.ocba(MEANS + shift, VARIANCES, COUNTS, 100).tolist() == [48, 38, 11, 2, 1]


def test_ocba_with_two_alternatives_follows_the_standard_deviations():
    assert rs.allocations.ocba([0, 1.0], [1, 9], 10, 81).tolist() == [15, 66]


def test_linear_loss_is_the_published_formula_with_costs():
    costs, rows, budget = np.array([1, 2, 1, 3, 0.5]), 8, 600
    precision = rows / (VARIANCES + VARIANCES[0])
    z = np.sqrt(precision) * (MEANS[0] - MEANS)
    eta = np.sqrt(precision) * (rows - 1 + z**2) / (rows - 2) * stats.t.pdf(z, rows - 1)
    eta[0] = eta[1:].sum()
    playing, weight = np.ones(5, bool), VARIANCES * eta
    while True:
        divisor = [np.sqrt(costs * costs[i] * weight / weight[i])[playing].sum() for i in range(5)]
        more = np.where(
            playing, (budget + rows * costs[playing].sum()) / np.array(divisor) - rows, 0
        )
        if more.min() >= 0:
            break
        playing &= more >= 0
    ours = np.asarray(rs.allocations.ll(MEANS, VARIANCES, rows, budget, cost=costs))
    assert np.abs(ours - more).max() < 3 and budget - costs.min() < ours @ costs <= budget


@pytest.mark.parametrize("linear", [True, False])
def test_weights_are_the_slopes_of_the_value_of_information(linear):
    """Eta is how fast a comparison's value falls with leftover variance."""
    belief, dof = IndependentBelief(MEANS, VARIANCES, COUNTS), 7.0
    variance, gaps = VARIANCES[1:] / COUNTS[1:] + VARIANCES[0] / COUNTS[0], MEANS[0] - MEANS[1:]

    def value(variance):
        z = gaps / np.sqrt(variance)
        loss = (dof + z**2) / (dof - 1) * stats.t.pdf(z, dof) - z * stats.t.sf(z, dof)
        return np.sqrt(variance) * loss if linear else stats.t.sf(z, dof)

    eta = value(variance + 1e-6) - value(variance - 1e-6)
    expected = np.sqrt(VARIANCES * np.append(eta.sum(), eta))
    ours = jax.jit(information_weights, static_argnums=1)(belief, linear, np.full(5, dof))
    np.testing.assert_allclose(ours / ours.sum(), expected / expected.sum(), rtol=1e-6)


@pytest.mark.parametrize("allocate", [rs.allocations.ocba, rs.allocations.zero_one])
def test_any_input_spends_the_budget_exactly(allocate):
    generator = np.random.default_rng(0)
    means = generator.integers(3, size=(500, 5)) * 10.0 ** generator.integers(-3, 4, (500, 1))
    variances = generator.integers(3, size=(500, 5)) * 1.0
    counts, budgets = generator.integers(2, 50, (500, 5)), generator.integers(0, 200, 500)
    more = jax.jit(jax.vmap(allocate))(means, variances, counts, budgets)
    assert more.min() >= 0
    np.testing.assert_array_equal(more.sum(axis=1), budgets)


def test_bad_input_is_named():
    with pytest.raises(rs.InputError, match="noise_variance"):
        rs.allocations.ocba([0, 1], [1, -1], 5, 10)
    with pytest.raises(rs.InputError, match="cost must be one number or 2"):
        rs.allocations.ll([0, 1], 1, 5, 10, cost=[1, 2, 3])


def test_the_challenger_has_the_law_of_redrawing_until_the_best_changes():
    mean, variance = np.array([1.5, 0.3, 0, -0.5]), np.array([0.1, 0.2, 0.5, 0.9])
    winners = (
        np.random.default_rng(0).normal(mean, np.sqrt(variance), (2_000_000, 4)).argmax(axis=1)
    )
    expected = np.bincount(winners)[1:]
    draw = jax.jit(jax.vmap(challenger, (None, None, None, 0)))
    keys = jax.random.split(jax.random.key(0), 20_000)
    ours = np.bincount(draw(mean, variance, np.int32(0), keys), minlength=4)
    assert ours[0] == 0
    assert stats.chi2_contingency([ours[1:], expected]).pvalue > 1e-3
    # So sure that no redraw would ever succeed: the rival fewest deviations away takes it.
    assert np.all(draw(mean * 100, variance, np.int32(0), keys) == 2)
