"""Every tuned form against its plain definition, and which form a program gets."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rs_jax as rs
from rs_jax import kernels
from rs_jax.compiling import forms
from rs_jax.kernels import random

LANES = (3, 8)


class Tank(NamedTuple):
    level: jax.Array
    total: jax.Array


def fill(tank, amount):
    return Tank(jnp.maximum(tank.level + amount, 0), tank.total + tank.level)


def everything(vector, matrix, index, weight, key):
    size, dtype = len(vector), vector.dtype
    return {
        "diagonal": kernels.diagonal(matrix),
        "best_few": kernels.best_few(vector < 1, vector, random.bits(key, size) % 3, index),
        "places": kernels.places(vector),
        "rank_one": kernels.rank_one(matrix, 1 + weight**2, weight, vector.clip(min=-1)),
        "inverse_factor": kernels.inverse_factor(matrix + jnp.eye(size, dtype=dtype)),
        "events": kernels.total_after_events(fill, Tank(weight, weight), vector.clip(min=-1)),
        "bits": random.bits(key, size),
        "uniform": random.uniform(key, None, dtype),
        "normal": random.normal(key, size, dtype),
    }


def arguments(size, dtype):
    """With ties, infinite entries, zero variances and zero weights."""
    generator = np.random.default_rng(size)
    vector = generator.integers(-2, 3, (*LANES, size)) / 2
    vector[0, :2], vector[1, :, 0] = -np.inf, -np.inf
    factor = generator.normal(size=(*LANES, size, 3)) * (generator.random((*LANES, size, 1)) < 0.8)
    weight = generator.normal(size=LANES) * (generator.random(LANES) < 0.7)
    index = generator.integers(size, size=LANES, dtype=np.int32)
    matrix = np.einsum("...ia,...ja->...ij", factor, factor)
    keys = jax.random.split(jax.random.key(size), LANES)
    return vector.astype(dtype), matrix.astype(dtype), index, weight.astype(dtype), keys


def under(setting, function, *values):
    with forms.setting(setting):
        return jax.device_get(jax.jit(function)(*values))


@pytest.mark.parametrize(("size", "dtype"), [(2, np.float32), (21, np.float64)])
def test_tuned_forms_agree_with_their_definitions(size, dtype):
    batch, values = jax.vmap(jax.vmap(everything)), arguments(size, dtype)
    plain, tolerance = under("plain", batch, *values), 1e-11 if dtype == np.float64 else 1e-5
    for setting in {forms.default_setting(), "unhinted", "gpu"}:
        tuned = under(setting, batch, *values)
        for name, expected in plain.items():
            assert tuned[name].dtype == expected.dtype
            exact = expected.dtype.kind != "f" or name == "uniform"
            limit = 0 if exact else tolerance
            np.testing.assert_allclose(tuned[name], expected, limit, limit, err_msg=name)
        np.testing.assert_array_equal(tuned["rank_one"], tuned["rank_one"].swapaxes(-1, -2))


def test_a_kernel_differentiates_as_its_definition():
    def size(vector, matrix, index, weight):
        return kernels.rank_one(matrix, weight, weight, vector)[index].sum()

    vector, matrix, index, weight, _ = (x[2] for x in arguments(4, np.float64))
    for gradient in (
        jax.vmap(jax.grad(size, (0, 1, 3))),
        jax.grad(lambda *values: jax.vmap(size)(*values).sum(), (0, 1, 3)),
    ):
        by_weight = under("tuned", gradient, vector, matrix, index, weight)[2]
        lanes = np.arange(len(index))
        expected = matrix[lanes, index].sum(1) + vector[lanes, index] * vector.sum(1)
        np.testing.assert_allclose(by_weight, expected)


def program_text(setting, platform):
    def choose(pilot):
        belief = rs.moment_update(rs.NormalInverseWishart.from_samples(pilot), 0, 1.0)
        return rs.knowledge_gradient_choice(belief)

    with forms.setting(setting):
        traced = jax.jit(jax.vmap(choose)).trace(np.ones((4, 5, 3)))
        return traced.lower(lowering_platforms=(platform,)).as_text()


@pytest.mark.parametrize("default", ["cpu", "gpu"])
def test_the_form_follows_the_platform_compiled_for(default, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: default)
    assert "xla_cpu_small_call" in program_text("tuned", "cpu")
    assert "frontend_attributes" not in program_text("tuned", "cuda")


def test_other_releases_get_the_tuned_forms_without_the_attributes(monkeypatch):
    plain, unhinted = (program_text(setting, "cpu") for setting in ("plain", "unhinted"))
    assert "frontend_attributes" not in plain + unhinted
    assert "complex<f32>" in unhinted and "complex<f32>" not in plain  # the bounds
    monkeypatch.delenv("RS_JAX_KERNELS", raising=False)
    for version, setting in (("0.10.2", "tuned"), ("0.10.99", "unhinted")):
        monkeypatch.setattr(forms.jaxlib, "__version__", version)
        assert forms.default_setting() == setting
    monkeypatch.setenv("RS_JAX_KERNELS", "tuned")
    assert forms.default_setting() == "tuned"
    monkeypatch.setenv("RS_JAX_KERNELS", "plane")
    with pytest.raises(rs.InputError, match="did you mean 'plain'"):
        forms.default_setting()
