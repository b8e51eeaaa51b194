"""The pure functions on two devices. JAX fixes its devices at start, so this runs a process."""

import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from sweeps import tiny

import rs_jax as rs
from rs_jax.engine.programs import Program


def everything(pilot):
    def step(belief, y):
        k = rs.knowledge_gradient_choice(belief)
        return rs.moment_update(belief, k, y), k

    def last_mean(table):
        sizes = {"key": jax.random.key(0), "steps": 4, "pilot": 2}
        return rs.rollout(tiny.Ladder(table[0]), tiny.optimist(), **sizes).belief.mean.sum()

    belief, choices = jax.lax.scan(step, rs.NormalInverseWishart.from_samples(pilot), pilot[:, 0])
    given = rs.NormalInverseWishart(pilot[0], jnp.eye(3), 2, 9)
    given = jax.lax.scan(lambda b, ys: (rs.conjugate_update(b, ys), None), given, pilot)[0]
    scores = rs.log_knowledge_gradient(belief)
    return choices, scores, given.scale, jax.value_and_grad(last_mean)(pilot)


def check_on_two_devices():
    jax.config.update("jax_disable_most_optimizations", True)
    pilots, split = np.random.default_rng(0).normal(size=(4, 6, 3)), PartitionSpec("i")
    mapped = jax.vmap(everything)
    expected = jax.tree.leaves(jax.jit(mapped)(pilots))
    auto, explicit = (jax.make_mesh((2,), ("i",), (k,)) for k in (AxisType.Auto, AxisType.Explicit))
    by_hand = jax.shard_map(mapped, mesh=auto, in_specs=split, out_specs=split)
    for mesh, function in ((auto, mapped), (auto, by_hand), (explicit, mapped)):
        with jax.set_mesh(mesh):
            found = jax.jit(function)(jax.device_put(pilots, NamedSharding(mesh, split)))
        assert not found[0].is_fully_replicated
        for ours, theirs in zip(jax.tree.leaves(found), expected, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-5)

    spy = mock.patch("rs_jax.engine.simulate.Program", wraps=Program)
    with jax.default_device(jax.devices()[1]), spy as compiled:
        rs.simulate(tiny.ladder(), tiny.optimist(), key=jax.random.key(0), steps=1, replications=2)
    assert compiled.call_args.args[1].devices == (jax.devices()[1],)


def test_sharded_batches_shard_map_explicit_meshes_and_the_default_device():
    tests = str(Path(__file__).parents[1])
    path = os.pathsep.join(filter(None, [tests, os.environ.get("PYTHONPATH")]))
    settings = {"JAX_NUM_CPU_DEVICES": "2", "PYTHONPATH": path}
    subprocess.run([sys.executable, "-W", "error", __file__], env=os.environ | settings, check=True)


@pytest.mark.parametrize("dtype", [jnp.bfloat16, jnp.float16])
def test_half_precision_is_widened_on_the_way_in_and_refused_inside(dtype):
    pilot = jnp.asarray([[0, 1], [2, 1], [1, 4]], dtype)
    belief = jax.eval_shape(rs.NormalInverseWishart.from_samples, pilot)
    assert belief.scale.dtype == rs.problems.replay(pilot).mean.dtype == np.float32
    narrow = jax.tree.map(lambda leaf: np.ones(leaf.shape, dtype), belief)
    for refuse in (
        lambda: rs.knowledge_gradient_choice(narrow),
        lambda: rs.moment_update(narrow, 0, 1.0),
        lambda: rs.rollout(tiny.Ladder(pilot[0]), "equal", key=jax.random.key(0), steps=1),
    ):
        with pytest.raises(rs.InputError, match=f"holds {np.dtype(dtype)}.*float32"):
            refuse()


if __name__ == "__main__":
    check_on_two_devices()
