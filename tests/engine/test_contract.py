"""What every method must do. Tables are traced, so one compilation serves a method's cases."""

import inspect
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rs_jax as rs
from rs_jax.compiling import forms
from rs_jax.compiling.skeleton import split
from rs_jax.engine import scan
from rs_jax.engine.streams import streams_from
from rs_jax.methods import METHODS

STEPS, REPLICATIONS, PILOT = 41, 128, 4
GENERATOR = np.random.default_rng(0)
TABLE = (GENERATOR.normal(size=(64, 1)) + GENERATOR.normal(size=(64, 5))) * [1, 1.2, 0.8, 1, 1.1]
TABLE += [0.2, 0.9, 0.5, 0.0, -0.5] - TABLE.mean(axis=0)
ONE_IN_DOUBT = TABLE.mean(axis=0) + (TABLE - TABLE.mean(axis=0)) * [0.1, 1, 0.1, 0.1, 0.1]
FEATURES = np.array([1.0, 3, 2.2, 0, 5.1])
WHOLE_ROUNDS = {"conjugate", "screened_rounds", "kn"}
STOP_THEMSELVES = {"kn", "combined"}
# These visit alternatives in index order, draw at random, or have near-ties that the index breaks.
ORDER_MATTERS = WHOLE_ROUNDS | {
    "combined",
    "equal",
    "ll_two_stage",
    "race",
    "zero_one_two_stage",
    "top_two_thompson",
    "kernel",
    "linear",
}

# Methods that share a compilation run in one process.
SHARED = {"kl": "mo", "su": "ha"}
pytestmark = pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.xdist_group(SHARED.get(name[:2], name[:2])))
        for name in METHODS
    ],
)


def run(name, table, features=FEATURES, steps=STEPS):
    problem = rs.problems.replay(table, features=features)
    return rs.simulate(
        problem, name, key=jax.random.key(1), steps=steps, replications=REPLICATIONS, pilot=PILOT
    )


def share_alike(first, second):
    return np.mean((first == second).all(axis=1))


def test_shapes_budget_and_learning(name):
    result = run(name, TABLE)
    assert result.opportunity_cost.shape == (REPLICATIONS, STEPS + 1)
    assert result.opportunity_cost.dtype == np.float64 and result.opportunity_cost.min() >= 0
    np.testing.assert_allclose(
        result.final_opportunity_cost, 0.9 - TABLE.mean(axis=0)[result.selected], atol=1e-12
    )
    if name in WHOLE_ROUNDS | STOP_THEMSELVES:
        assert result.samples_used.max() <= STEPS
        assert name in STOP_THEMSELVES or result.samples_used.min() > STEPS - 5
    else:
        assert np.all(result.samples_used == STEPS)
    # With a pilot smaller than K, the paper's rules cannot leave its span unless it is shrunk.
    can_shrink = "shrinkage" in inspect.signature(METHODS[name]).parameters
    method = rs.Method.named(name, shrinkage=0.5) if can_shrink else name
    # The KL rules spend nearly all their runs on one alternative, so there only one is in doubt.
    table = ONE_IN_DOUBT if name.startswith("kl") else TABLE
    curve = run(method, table, steps=300).mean_opportunity_cost.value
    assert curve[-1] < (1 if name in STOP_THEMSELVES else 0.7) * curve[0]


def test_shift_and_scale_change_no_choice(name):
    plain = run(name, TABLE).sample_counts
    for changed in (TABLE - 100, TABLE * 1e-12, TABLE * 1e12):
        assert share_alike(run(name, changed).sample_counts, plain) > 0.9


def test_choices_follow_a_permutation(name):
    order = [3, 0, 4, 2, 1]
    plain, permuted = run(name, TABLE), run(name, TABLE[:, order], FEATURES[order])
    if name not in ORDER_MATTERS:
        assert share_alike(permuted.sample_counts, plain.sample_counts[:, order]) > 0.9
    counts, errors = plain.mean_sample_counts
    assert np.all(
        np.abs(permuted.mean_sample_counts.value - counts[order]) <= 1 + 5 * errors[order]
    )


def test_ties_and_zero_variance(name):
    ones = np.ones_like(TABLE)
    for tied in (7 * ones, TABLE[:, :1] * ones):
        assert np.all(run(name, tied).opportunity_cost == 0)
    assert np.all(run(name, TABLE - TABLE.mean(axis=0)).opportunity_cost < 1e-12)
    if name not in ("kernel", "linear"):  # their pilot leaves an alternative unseen
        assert np.all(run(name, ones * [0, 0.1, 0.3, 0.2, 0]).selected == 2)
    with_constant = np.column_stack([TABLE[:, :3], np.full(64, 9.1), TABLE[:, 4]])
    assert np.mean(run(name, with_constant).selected == 3) > 0.9


def test_the_gpu_forms_make_the_same_choices(name):
    with_twins_and_a_constant = np.column_stack([TABLE[:, [0, 1, 1, 2]], np.full(64, 0.4)])
    for table in (TABLE, with_twins_and_a_constant):
        expected = run(name, table, steps=61)
        with forms.setting("gpu"):
            found = run(name, table, steps=61)
        np.testing.assert_array_equal(found.sample_counts, expected.sample_counts)
        np.testing.assert_array_equal(found.opportunity_cost, expected.opportunity_cost)


def test_exports_for_cuda_in_float32_without_a_host_callback(name):
    problem = rs.problems.replay(TABLE[:, :3].astype(np.float32), features=FEATURES[:3])
    stop, streams = rs.stopping.correct_selection(0.9), streams_from(jax.random.key(0))
    experiment = scan.Experiment(
        problem, rs.Method.named(name), stop, streams, np.asarray(9, np.int32)
    )
    skeleton, arrays = split(experiment, np.float32)

    def replicate(arrays):
        opening = scan.Opening.of(skeleton.fill(arrays), PILOT)
        block = scan.begin(opening, jnp.arange(7, dtype=jnp.int32), "gpu")[0]
        return scan.advance(skeleton.fill(arrays), jnp.int32(0), 9, block, "gpu")

    exported = jax.export.export(
        jax.jit(lambda x: jax.tree.leaves(replicate(x))), platforms=["cuda"]
    )(arrays)
    assert (
        not re.search(r"custom_call @\w*callback", exported.mlir_module())
        and not exported.ordered_effects
    )
    assert {aval.dtype.name for aval in exported.out_avals} <= {"float32", "int32", "bool"}
