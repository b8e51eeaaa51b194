"""Probabilities and losses against SciPy's quadrature and samplers, and their calibration."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rs_jax import evidence as ev
from rs_jax.evidence.pairwise import expected_loss_bound
from rs_jax.kernels.random import student_deviations

KEY = jax.random.key(0)
# Tanh-sinh nodes and weights on (0, 1).
_STEPS = np.arange(-3, 3, 1 / 1024)
NODES = (1 + np.tanh(np.pi / 2 * np.sinh(_STEPS))) / 2
WEIGHTS = np.pi / 4096 * np.cosh(_STEPS) / np.cosh(np.pi / 2 * np.sinh(_STEPS)) ** 2


def assert_matches_integrals(posterior, laws, delta, minimize=False):
    """Integrate over each law's own quantiles, which the package does not do."""
    sign, best, within, top = -1 if minimize else 1, [], [], 0
    for law in laws:
        x, rivals = law.ppf(NODES), [o.sf if minimize else o.cdf for o in laws if o is not law]
        wins = np.prod([beaten(x) for beaten in rivals], axis=0)
        best.append(WEIGHTS @ wins)
        within.append(WEIGHTS @ np.prod([beaten(x + sign * delta) for beaten in rivals], axis=0))
        top += WEIGHTS @ (x * wins)
    found = ev.assess(posterior, delta=delta, minimize=minimize)
    assert_allclose(found.probability_best, best, atol=1e-6)
    assert_allclose(found.probability_within, within, atol=1e-4)
    assert_allclose(found.expected_loss, [sign * (top - law.mean()) for law in laws], atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_independent_t_with_unequal_scales(seed):
    rng = np.random.default_rng(seed)
    mean, spread = rng.normal(size=3), 10 ** rng.uniform(-1.5, 0.5, 3)
    dof = rng.choice([2, 5, 40, 1e6], 3)
    laws = list(map(stats.t, dof, mean, spread))
    assert_matches_integrals(ev.Student(mean, spread**2, dof), laws, 0.3)


def test_known_values_among_uncertain_ones():
    found = ev.assess(ev.Student([1.0, 0.5, 0.0], [0.0, 0.0, 1.0], [5, 5, 5]), delta=0.6)
    assert_allclose(found.probability_best, [stats.t.cdf(1, 5), 0, stats.t.sf(1, 5)], atol=1e-7)
    assert found.probability_within[1] == pytest.approx(stats.t.cdf(1.1, 5), abs=1e-7)


@pytest.mark.parametrize(("won", "tried"), [([0, 3, 40], [4, 10, 100]), ([10, 9, 97], [10, 9, 99])])
def test_beta_binomial(won, tried):
    posterior = ev.binomial_posterior(won, tried)
    laws = [stats.beta(s + 0.5, n - s + 0.5) for s, n in zip(won, tried, strict=True)]
    assert_matches_integrals(posterior, laws, 0.05)
    assert_allclose(posterior.interval(0.9), [law.interval(0.9) for law in laws], rtol=1e-8)
    assert_allclose(posterior.probability_beats(0.3), [law.sf(0.3) for law in laws], rtol=1e-8)


def test_beta_binomial_with_a_million_trials():
    found = ev.assess(ev.binomial_posterior([500_000, 500_707, 10], 1e6))
    assert found.error_probability == pytest.approx(stats.norm.sf(707 / 5e5**0.5), abs=1e-5)


def test_gamma_poisson_minimised():
    posterior = ev.poisson_posterior([0, 3, 50], [1, 4, 60], prior=ev.Gamma(1, 0.5))
    laws = [stats.gamma(a, scale=1 / b) for a, b in ((1, 1.5), (4, 4.5), (51, 60.5))]
    assert_matches_integrals(posterior, laws, 0.1, minimize=True)


def test_two_correlated_alternatives_have_a_closed_form():
    found = ev.assess(ev.Student([0.0, 0.3], [[1.0, 0.8], [0.8, 1.1]], 7), delta=0.2)
    gap = stats.t(7, 0.3, 0.5**0.5)
    assert_allclose(found.probability_best, [gap.cdf(0), gap.sf(0)])
    assert_allclose(found.probability_within, [gap.cdf(0.2), gap.sf(-0.2)])
    assert_allclose(found.expected_loss, [gap.expect(lb=0), -gap.expect(ub=0)], rtol=1e-6)


def test_independent_pair_under_one_t_gives_the_p_value():
    """Result 4.3 of Inoue and Chick, which takes the two variances to swell together."""
    runs = np.random.default_rng(1).normal([0, 0.5], [1, 2], (9, 2))
    posterior = ev.Student(runs.mean(axis=0), np.diag(runs.var(axis=0, ddof=1) / 9), 8)
    statistic = stats.ttest_ind(*runs.T, equal_var=False).statistic
    assert ev.assess(posterior).probability_best[0] == pytest.approx(stats.t.cdf(statistic, 8))


def test_multinomial_estimate_is_within_its_error():
    mean, scale = np.array([0.0, 0.2, 0.3]), np.array([[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 2]])
    found = ev.assess(ev.Student(mean, scale, 6), delta=0.5, key=KEY)
    draws = stats.multivariate_t(mean, scale, 6, seed=0).rvs(1_000_000)
    shortfall = draws.max(axis=1, keepdims=True) - draws
    best = (shortfall == 0).mean(axis=0)
    assert_allclose(found.standard_error, np.sqrt(best * (1 - best) / 1e5), rtol=0.02)
    assert (np.abs(found.probability_best - best) < 4 * found.standard_error).all()
    assert_allclose(found.probability_within, (shortfall <= 0.5).mean(axis=0), atol=0.006)
    assert_allclose(found.expected_loss, shortfall.mean(axis=0), rtol=0.02)


def test_draws_have_t_marginals_for_each_dof():
    dof = np.array([1.0, 2.5, 30.0, np.inf])
    draws = jax.jit(student_deviations, static_argnums=3)(KEY, np.ones((4, 1)), dof, 50_000)
    for values, each in zip(np.asarray(draws), dof, strict=True):
        assert stats.kstest(values, stats.t(each).cdf).pvalue > 0.001


@pytest.mark.parametrize("gap", [10, 30])
def test_error_probability_keeps_its_digits_in_the_tail(gap):
    mean, normal = np.array([0.0, gap, -50.0]), np.full(3, np.inf)
    for posterior in (ev.Student(mean, np.full(3, 0.5), normal), ev.Student(mean, np.eye(3) / 2)):
        found = ev.assess(posterior, key=KEY)
        assert_allclose(found.error_probability, stats.norm.sf(gap), rtol=1e-6)
        loss = stats.norm.pdf(gap) - gap * stats.norm.sf(gap)
        assert_allclose(found.expected_loss[1], loss, rtol=1e-6)


def test_choices_given_ninety_percent_are_right_that_often():
    rng, trials = np.random.default_rng(0), 6000
    noise = np.linalg.cholesky(stats.invwishart(6, np.eye(3) + 1).rvs(trials, random_state=rng))
    normals = np.einsum("tij,trj->tri", noise, rng.normal(size=(trials, 6, 3)))
    truth = normals[:, 0]  # The prior mean is worth one run.
    prior = ev.ConjugatePrior(mean=0.0, count=1, alpha=3, beta=(np.eye(3) + 1) / 2)

    def decide(trial):
        return ev.assess(ev.paired_posterior(trial[0], prior=prior), key=trial[1], draws=500)

    found = jax.lax.map(decide, (truth[:, None] + normals[:, 1:], jax.random.split(KEY, trials)))
    stated = 1 - np.asarray(found.error_probability)
    right = np.asarray(found.selected) == truth.argmax(axis=1)
    near = np.abs(stated - 0.9) < 0.05
    assert near.sum() > 800
    assert right[near].mean() == pytest.approx(0.9, abs=0.03)
    assert right.mean() == pytest.approx(stated.mean(), abs=0.015)
    lost = truth.max(axis=1, keepdims=True) - truth
    assert_allclose(np.mean(found.expected_loss, axis=0), lost.mean(axis=0), rtol=0.04)


def test_the_loss_bound_sums_the_pairwise_losses_also_of_a_choice_that_is_behind():
    lead, spread = np.array([0.5, -0.8]), np.array([1.0, 2.0])
    losses = [-stats.t(5, *gap).expect(ub=0) for gap in zip(lead, spread, strict=True)]
    bound = expected_loss_bound(lead, spread**2, np.full(2, 5.0))
    assert bound == pytest.approx(sum(losses), rel=1e-6)
