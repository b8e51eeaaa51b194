"""Draws that belong to alternatives, and a budget that counts the pilot."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import rs_jax as rs
from rs_jax.compiling import forms

KEY, APART = jax.random.key(0), {"draws": "by_alternative"}
NORMAL = rs.problems.correlated_normal(4, correlation=0.9)


def streams(problem, method, **options):
    trace = rs.rollout(problem, method, key=KEY, steps=60, **options)
    sampled, values = np.asarray(trace.alternatives), np.asarray(trace.values)
    return [values[sampled == k] for k in range(len(problem.mean))]


@pytest.mark.parametrize(
    "problem", [NORMAL, rs.problems.replay(np.random.default_rng(0).normal(size=(900, 4)))]
)
def test_an_alternatives_nth_observation_is_the_same_under_any_method(problem):
    def agree(**options):
        pairs = zip(*(streams(problem, m, **options) for m in ("equal", "moment")), strict=True)
        return [np.array_equal(a[: len(b)], b[: len(a)]) for a, b in pairs]

    assert all(agree(**APART)) and not all(agree())


def test_the_streams_have_the_problems_law_and_are_independent():
    def values(replication):
        return rs.rollout(
            NORMAL, "equal", key=KEY, steps=8, replication=replication, **APART
        ).values

    drawn = np.asarray(jax.vmap(values)(jnp.arange(4000)))
    standard = (drawn - np.tile(NORMAL.mean, 2)) / np.tile(
        np.diag(NORMAL.noise_covariance()), 2
    ) ** 0.5
    assert stats.kstest(standard.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(standard.T) - np.eye(8)).max() < 0.06


@pytest.mark.parametrize(("method", "form"), [("kl", "cpu"), ("kl", "gpu"), ("paired", "cpu")])
def test_simulate_and_rollout_agree(method, form):
    with forms.setting(form):
        result = rs.simulate(NORMAL, method, key=KEY, budget=80, replications=4, **APART)
    trace = rs.rollout(NORMAL, method, key=KEY, steps=40, replication=3, **APART)
    np.testing.assert_array_equal(result.sample_counts[3], trace.sample_counts)
    np.testing.assert_allclose(result.opportunity_cost[3], trace.opportunity_cost, atol=1e-6)


def test_methods_stay_paired_after_they_diverge():
    def correlation(**options):
        sizes = {"key": KEY, "steps": 200, "replications": 400} | options
        runs = [rs.simulate(NORMAL, m, **sizes) for m in ("ocba", "independent_kg")]
        return np.corrcoef([run.final_opportunity_cost for run in runs])[0, 1]

    assert correlation(**APART) > correlation() + 0.3


@pytest.mark.parametrize(
    ("problem", "method", "pilot", "spent"),
    [
        (NORMAL, "equal", 5, 20),
        (NORMAL, "halving", 1, 4),
        (rs.problems.inventory(), "kernel", 7, 7),
    ],
)
def test_a_budget_counts_the_pilot(problem, method, pilot, spent):
    result = rs.simulate(problem, method, key=KEY, budget=44, pilot=pilot, replications=2)
    assert (result.pilot_samples, result.steps) == (spent, 44 - spent)
    assert result.total_runs.tolist() == list(range(spent, 45))
    assert 44 - 4 < spent + result.samples_used.min() <= spent + result.samples_used.max() <= 44


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either steps"),
        ({"steps": 5, "budget": 50}, "either steps"),
        ({"budget": 39}, "takes 40 observations, and budget is 39"),
        ({"budget": 50, "pilot": 1}, "at least 2 for this method"),
        ({"steps": 5, "draws": "by_alternatives"}, "did you mean 'by_alternative'"),
    ],
)
def test_an_impossible_request_is_refused(options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.simulate(NORMAL, "moment", key=KEY, replications=2, **options)
