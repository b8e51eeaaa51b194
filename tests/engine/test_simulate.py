import csv
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compilations import count_compilations
from reference_values import FOLDER
from scipy import stats

import rs_jax as rs

KEY = jax.random.key(0)


def table_1(rule, correlation=0.5, pilot=25, key=KEY, dtype=np.float64):
    problem = rs.problems.correlated_normal(9, correlation)
    problem = jax.tree.map(lambda leaf: np.asarray(leaf, dtype), problem)
    problem = jax.device_put(problem)
    return rs.simulate(
        problem, rule, key=key, steps=1000, replications=500, pilot=pilot, keep_curves=False
    )


def final(result):
    return [part[-1] for part in result.mean_opportunity_cost]


@pytest.mark.parametrize("rule", ["kl", "moment", "moment_kl"])
def test_table_1_agrees_with_an_independent_implementation(rule):
    cells = [
        row
        for row in csv.DictReader((FOLDER / "correlated_normal.csv").read_text().splitlines())
        if row["method"] == rule
    ]
    assert len(cells) == 9
    for cell in cells:
        cost, error = final(table_1(rule, float(cell["correlation"]), int(cell["pilot"])))
        assert abs(cost - float(cell["independent"])) < 4 * np.hypot(
            error, float(cell["independent_se"])
        ), cell


def test_float32_curves_match_float64_and_sweeps_do_not_recompile():
    for pilot in (5, 25):
        double, single = (
            table_1("moment", pilot=pilot, dtype=dtype) for dtype in (np.float64, np.float32)
        )
        assert single.final_opportunity_cost.dtype == np.float32
        (a, a_error), (b, b_error) = double.mean_opportunity_cost, single.mean_opportunity_cost
        assert np.all(np.abs(a - b) < 4 * np.hypot(a_error, b_error))
    other_key = jax.random.key(9)
    with count_compilations() as compilations:
        table_1(rs.Method.named("moment", shrinkage=0.2), correlation=0.2, key=other_key)
    assert not compilations
    with count_compilations() as compilations:
        jax.jit(lambda x: x + 1)(1.0)
    assert compilations


def pair(method="equal", mean=(0, 0.2), covariance=((1, 0), (0, 1)), minimize=False, **options):
    problem = rs.problems.normal(mean, covariance, minimize=minimize)
    return rs.simulate(
        problem, method, **{"key": KEY, "steps": 140, "replications": 4000, "pilot": 5} | options
    )


@pytest.mark.parametrize(
    ("method", "variance"), [("equal", 2 - 2 * 0.6 * 5 / 75), ("conjugate", 2 - 2 * 0.6)]
)
def test_correct_selection_matches_the_closed_form(method, variance):
    """Both share the pilot's draws; only `conjugate` shares the later ones."""
    result = pair(method, covariance=[[1, 0.6], [0.6, 1]])
    rate, error = result.correct_selection
    assert abs(rate[0] - stats.norm.cdf(0.2 / np.sqrt(0.8 / 5))) < 4 * error[0]
    assert abs(rate[-1] - stats.norm.cdf(0.2 / np.sqrt(variance / 75))) < 4 * error[-1]
    assert np.all(result.sample_counts == 70) and result.pilot_samples == 10
    costs = result.opportunity_cost
    np.testing.assert_allclose(result.mean_opportunity_cost, [costs.mean(axis=0), stats.sem(costs)])


def test_a_replication_depends_only_on_its_index_and_summaries_need_no_curves():
    shares, whole = [], pair()
    later = pair(first_replication=3000, keep_curves=False, on_progress=shares.append)
    np.testing.assert_array_equal(later.selected[:1000], whole.selected[3000:])
    np.testing.assert_array_equal(pair(steps=30).opportunity_cost, whole.opportunity_cost[:, :31])
    assert shares == sorted(shares) and shares[-1] == 1
    with pytest.raises(rs.InputError, match="keep_curves=True"):
        _ = later.opportunity_cost


def test_two_alternatives_mirrored_and_for_100_000_steps():
    options = {"replications": 1, "steps": 100_000}
    up, down = (
        pair("moment", (0, 0.01), **options),
        pair("moment", (0, -0.01), minimize=True, **options),
    )
    np.testing.assert_array_equal(up.opportunity_cost, down.opportunity_cost)
    np.testing.assert_array_equal(up.sample_counts, down.sample_counts)
    assert up.samples_used[0] == 100_000 and up.sample_counts.min() > 1000


DEVICES = """
import jax, numpy as np, rs_jax as rs
jax.config.update("jax_enable_x64", True)
problem = rs.problems.correlated_normal(4)
def run(method, count, block_size):
    result = rs.simulate(problem, method, key=jax.random.key(0), steps=120, replications=23,
                         devices=jax.devices()[:count], block_size=block_size)
    return np.hstack([result.opportunity_cost, result.sample_counts])
assert len(jax.devices()) == 3
for method, layouts in {"ocba": [(1, 5), (2, 3), (3, None)], "moment": [(1, None), (3, 2)]}.items():
    first, *others = (run(method, *layout) for layout in layouts)
    assert len(np.unique(first, axis=0)) > 20
    for other in others:
        np.testing.assert_array_equal(first, other)
"""


def test_devices_and_block_sizes_do_not_change_the_results():
    subprocess.run(
        [sys.executable, "-c", DEVICES],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "3", "XLA_FLAGS": ""},
        check=True,
    )


def risky(key, k):
    return jnp.where(jax.random.uniform(key) < 0.01, jnp.nan, k + 0.0)


def test_a_sampler_that_gives_nan_is_reported():
    problem = rs.problems.from_sampler(risky, [0, 1.0])
    with pytest.raises(rs.InputError, match=r"replication \d+, .* NaN or infinity in the pilot"):
        rs.simulate(problem, "equal", key=KEY, steps=0, replications=200, block_size=2, pilot=2)
    with pytest.raises(rs.InputError, match=r"replication 0, .* as an observation"):
        rs.simulate(problem, "equal", key=KEY, steps=5000, replications=200, block_size=2, pilot=2)


def test_a_users_policy_runs_and_its_faults_are_named():
    equal = rs.Method.named("equal")
    result = pair(
        equal.replace(policy=lambda belief, progress, key: progress.remaining % 4 // 3),
        replications=2,
    )
    assert result.sample_counts.tolist() == [[105, 35]] * 2
    with pytest.raises(rs.InputError, match="index outside"):
        pair(equal.replace(policy=lambda belief, progress, key: 2), replications=2)
    with pytest.raises(rs.InputError, match="index outside"):
        pair(equal.replace(select=lambda belief: belief.mean.argmax() + 1), replications=2)
    overflowing = equal.replace(update=lambda b, k, y: jax.tree.map(lambda x: x * jnp.inf, b))
    with pytest.raises(rs.InputError, match="belief became NaN"):
        pair(overflowing, replications=2, stop=lambda belief: jnp.isinf(belief.mean[0]))
    with pytest.raises(rs.InputError, match="one alternative's index"):
        pair(equal.replace(policy=lambda belief, progress, key: belief.mean), replications=2)


EQUAL = rs.Method.named("equal")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "momnet"}, "did you mean 'moment'"),
        ({"steps": -1}, "steps"),
        ({"replications": 2.5}, "replications"),
        ({"pilot": 1}, "pilot"),
        ({"method": EQUAL.replace(prior=lambda p: EQUAL.prior(p.T))}, r"shape \(2,\), not shape"),
        ({"method": EQUAL.replace(update=lambda belief, k, y: None)}, "update must return"),
        ({"method": EQUAL.replace(policy=rs.Method.named("conjugate").policy)}, "same_draw"),
        ({"method": EQUAL.replace(select=lambda belief: belief.mean.max())}, "select must return"),
        ({"stop": rs.stopping.correct_selection}, "stop must return one boolean"),
        ({"stop": lambda belief: belief.mean > 1}, "stop must return one boolean"),
        ({"key": 0}, "jax.random.key"),
        (
            {"steps": 10**7, "replications": 10**7},
            r"need about 800,0\d\d\.\d GB.*keep_curves=False",
        ),
    ],
)
def test_bad_requests_are_refused_at_once(options, message):
    with pytest.raises(rs.InputError, match=message):
        pair(**options)
