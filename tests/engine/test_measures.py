"""The measures, against what NumPy and SciPy make of recorded rollouts."""

import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from sweeps import tiny

import rs_jax as rs
from rs_jax.compiling import forms

KEY, R, STEPS, PILOT = jax.random.key(0), 24, 50, 6
TRUTH = np.array([0.0, 0.1, 0.3, 0.4])
PROBLEM = rs.problems.normal(-TRUTH, 0.5 * np.eye(4) + 0.5, minimize=True)
SIZES = {"key": KEY, "steps": STEPS, "pilot": PILOT}
ALL = ("coverage", "calibration", "shares", "time")
pytestmark = pytest.mark.xdist_group("measures")


@functools.cache
def traces(method, stop=None):
    def run(i):
        return rs.rollout(PROBLEM, method, replication=i, record=lambda b: b, stop=stop, **SIZES)

    return jax.tree.map(np.asarray, jax.vmap(run)(jnp.arange(R)))


@functools.cache
def measured(form="cpu"):
    options = {"measures": ALL, "delta": 0.1, "level": 0.8, "block_size": 16}
    with forms.setting(form):
        return rs.simulate(PROBLEM, "moment", replications=R, **options, **SIZES)


@pytest.mark.parametrize("form", ["cpu", "gpu"])
def test_coverage_and_the_stated_probability_are_those_of_student_marginals(form):
    result = measured(form)
    belief = jax.tree.map(lambda x: x[:, result.measured_steps], traces("moment").records)
    dof, variance = belief.dof[..., None] - 3, np.diagonal(belief.scale, axis1=2, axis2=3)
    divisor = belief.count[..., None] * dof
    low, high = stats.t.interval(0.8, dof, belief.mean, np.sqrt(variance / divisor))
    covered = ((low <= TRUTH) & (high >= TRUTH)).mean(axis=2)
    np.testing.assert_allclose(result.coverage, (covered.mean(0), stats.sem(covered)), atol=1e-6)

    leader = belief.mean.argmax(axis=2)[..., None]
    shared = np.take_along_axis(belief.scale, leader[..., None], 2)[:, :, 0]
    spread = (np.take_along_axis(variance, leader, 2) + variance - 2 * shared) / divisor
    lead = belief.mean.max(axis=2, keepdims=True) - belief.mean
    each = stats.t.cdf(lead / np.sqrt(spread.clip(min=1e-30)), dof)
    stated = np.where(np.arange(4) == leader, 1, each).prod(axis=2)
    np.testing.assert_allclose(result.stated_probability.value, stated.mean(0), atol=1e-4)

    groups, is_right = result.calibration(), leader[..., 0] == 3
    assert groups.picks.sum() == stated.size and (np.diff(groups.stated) > 0).all()
    is_lowest = stated <= np.sort(stated, axis=None)[groups.picks[0] - 1]
    assert groups.real[0] == pytest.approx(is_right[is_lowest].mean())
    last = result.calibration(STEPS)
    assert last.real @ last.picks == pytest.approx(is_right[:, -1].sum())


def test_good_selection_and_the_runs_to_reach_it():
    result, costs = measured(), traces("moment").opportunity_cost
    good = (costs < 0.11).mean(axis=0)  # a gap of exactly delta counts
    assert good[-1] > result.correct_selection.value[-1]
    np.testing.assert_allclose(result.good_selection().value, good)
    np.testing.assert_allclose(result.good_selection(0.35).value, (costs < 0.35).mean(axis=0))
    target = good[-10:].min()
    first = min(step for step in range(STEPS + 1) if (good[step:] >= target).all())
    assert first > 0 and result.runs_to_reach(target, 0.1) == 4 * PILOT + first
    assert result.runs_to_reach(1.0) is None


@pytest.mark.parametrize("stop", [None, rs.stopping.correct_selection(0.6)])
def test_shares_follow_the_observations_and_rest_after_a_stop(stop):
    result = rs.simulate(PROBLEM, "ocba", replications=R, measures="shares", stop=stop, **SIZES)
    assert (result.samples_used.min() < STEPS) == (stop is not None)
    seen = traces("ocba", stop).alternatives[..., None] == np.arange(4)
    counts = PILOT + np.pad(seen.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    shares = (counts / counts.sum(axis=2, keepdims=True))[:, result.measured_steps]
    np.testing.assert_allclose(result.shares.value, shares.mean(axis=0))


@pytest.mark.parametrize("method", ["moment", "race", "halving", "paired", "top_two_thompson"])
def test_measuring_changes_no_result(method):
    plain = rs.simulate(PROBLEM, method, replications=R, **SIZES)
    result = rs.simulate(PROBLEM, method, replications=R, measures=ALL, **SIZES)
    np.testing.assert_array_equal(result.opportunity_cost, plain.opportunity_cost)
    np.testing.assert_array_equal(result.sample_counts, plain.sample_counts)
    counts = PILOT + plain.sample_counts
    np.testing.assert_allclose(result.shares.value[-1], (counts.T / counts.sum(1)).mean(axis=1))
    assert result.coverage.value.min() > 0.6 and result.seconds_per_decision > 0
    with pytest.raises(rs.InputError, match=r'measures=\["coverage"\]'):
        _ = plain.coverage


def test_each_replication_is_held_to_its_own_truth():
    problem = rs.problems.random_instances(4)
    result = rs.simulate(problem, "equal", replications=500, measures=["coverage"], **SIZES)
    assert np.abs(result.coverage.value - 0.95).max() < 0.02


def test_a_measure_that_cannot_be_taken_is_refused():
    with pytest.raises(rs.InputError, match="give Averages the method `interval`"):
        rs.simulate(PROBLEM, tiny.optimist(), replications=2, measures=["coverage"], **SIZES)
    with pytest.raises(rs.InputError, match="did you mean 'shares'"):
        rs.simulate(PROBLEM, "equal", replications=2, measures=["share"], **SIZES)


@pytest.mark.parametrize(
    ("method", "stop", "warns"),
    [
        ("kl", rs.stopping.correct_selection(0.9), True),
        ("moment_kl", rs.stopping.opportunity_cost(0.01), True),
        ("kalman", rs.stopping.correct_selection(0.9), False),
        ("kl", None, False),
    ],
)
def test_whoever_stops_on_an_overconfident_belief_is_told(method, stop, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        rs.Stepper(method, stop=stop)
        jax.eval_shape(lambda: rs.rollout(PROBLEM, method, stop=stop, **SIZES))
        rs.simulate(PROBLEM, method, stop=stop, replications=2, **SIZES)
    told = [each.filename for each in caught if "overconfident" in str(each.message)]
    assert told == [__file__] * 3 * warns
