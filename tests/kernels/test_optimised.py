"""XLA as users run it. Its fusing changes rounding, and it splits large arrays among cores."""

import os
import subprocess
import sys

import pytest
from shared_data import ROOT

OWN_SCAN = """
import jax, numpy as np, rs_jax as rs

generator = np.random.default_rng(0)
pilots = (generator.normal(size=(20_000, 8, 3)) + [0, 1, 2]).astype(np.float32)

def step(belief, y):
    belief = rs.moment_update(belief, 0, y)
    return belief, (rs.knowledge_gradient_choice(belief), rs.log_knowledge_gradient(belief))

def replicate(pilot):
    belief = rs.NormalInverseWishart.from_samples(pilot)
    belief = rs.NormalInverseWishart(belief.mean, 9 * belief.scale, 80.0, 90.0)
    belief, (choices, scores) = jax.lax.scan(step, belief, pilot[:2, 1])
    return belief, choices[-1], scores[-1]

beliefs, choices, scores = jax.device_get(jax.jit(jax.vmap(replicate))(pilots))
best, chosen = scores.max(axis=1), scores[np.arange(len(scores)), choices]
assert np.median(best) < -30, "rounding shows only in gains this small"
np.testing.assert_allclose(chosen, best, rtol=1e-4, atol=1e-4)
for index in range(100):
    alone = rs.log_knowledge_gradient(jax.tree.map(lambda leaf: leaf[index], beliefs))
    np.testing.assert_allclose(scores[index].max(), alone.max(), rtol=1e-3)
"""


def test_scores_and_choices_agree_inside_a_users_large_scan():
    command = [sys.executable, "-c", OWN_SCAN]
    subprocess.run(command, env=os.environ | {"XLA_FLAGS": ""}, check=True, timeout=300)


@pytest.mark.parametrize("name", ["best_gain", "forms", "random", "screening"])
def test_the_kernels_agree_with_their_definitions(name):
    command = [sys.executable, "-m", "pytest", "-q", f"tests/kernels/test_{name}.py"]
    env = os.environ | {"XLA_FLAGS": "", "PYTEST_ADDOPTS": "-p no:cacheprovider"}
    done = subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
