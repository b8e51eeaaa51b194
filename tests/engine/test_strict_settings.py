"""Inside a user's program, with the user's settings and the user's kind of array."""

import jax
import numpy as np
import pytest

import rs_jax as rs
from rs_jax.engine import driving
from rs_jax.engine.step import facts_of
from rs_jax.methods import METHODS

TABLE = np.random.default_rng(0).normal(size=(8, 4)).astype(np.float32)
# The others are another's program with other numbers.
DISTINCT = METHODS.keys() - {"kl", "moment_kl", "moment_kl_corrected", "successive_rejects"}
TAKE_ROUNDS = {"conjugate", "screened_rounds", "kn", "race", "halving"}


@pytest.mark.parametrize("name", sorted(DISTINCT))
def test_a_rollout_lowers_under_strict_promotion(name):
    problem, key = rs.problems.replay(TABLE, features=np.arange(4.0)), jax.random.key(0)

    def run(index):
        return rs.rollout(problem, name, key=key, steps=5, pilot=4, replication=index).selected

    with jax.numpy_dtype_promotion("strict"):
        assert jax.jit(jax.vmap(run)).lower(np.arange(16)).out_info.shape == (16,)


def test_the_pure_functions_give_the_same_under_strict_promotion():
    def everything(table):
        belief = rs.NormalInverseWishart.from_samples(table)
        for update in (rs.kl_update, rs.moment_update, rs.moment_kl_update):
            belief = update(belief, rs.knowledge_gradient_choice(belief), 0.3)
        scores = rs.log_knowledge_gradient(rs.conjugate_update(belief, table[0]))
        return scores + rs.log_expected_gain(table[0], table[1], 5.0)

    with jax.numpy_dtype_promotion("strict"):
        strict = jax.jit(everything)(TABLE)
    np.testing.assert_allclose(strict, jax.jit(everything)(TABLE), 1e-5)


@pytest.mark.parametrize("name", sorted(DISTINCT - TAKE_ROUNDS - {"kernel", "linear"}))
def test_a_methods_parts_take_a_belief_of_numpy_arrays(name):
    method, facts = rs.Method.named(name), facts_of(rs.problems.slippage(4), 20)
    shapes = jax.eval_shape(lambda x: driving.first_belief(method, x, facts, None), np.ones((8, 4)))
    belief = jax.tree.map(lambda leaf: np.full(leaf.shape, 9, leaf.dtype), shapes)

    def step(key):
        k = driving.choose(method, belief, driving.first_progress(4, 20), key).alternative
        return method.update(belief, k, 1.0).mean

    assert jax.eval_shape(step, jax.random.key(0)).shape == (4,)
