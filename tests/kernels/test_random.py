import jax
import numpy as np
import pytest
from scipy import special, stats

from rs_jax.engine.streams import key_at, streams_from
from rs_jax.kernels import random
from rs_jax.numerics.logarithm import fast_log


def test_bits_are_threefry():
    keys = jax.random.split(jax.random.key(3), 5)
    ours = jax.jit(jax.vmap(lambda key: random.bits(key, 7)))(keys)
    np.testing.assert_array_equal(
        ours, jax.vmap(lambda key: jax.random.bits(key, (7,), "uint32"))(keys)
    )


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-6), (np.float64, 2e-12)])
def test_the_normal_quantile_matches_scipy_as_far_as_a_draw_reaches(dtype, tolerance):
    tail = np.geomspace(np.finfo(dtype).eps / 2, 0.499, 2000)
    unit = np.concatenate([tail, 1 - tail]).astype(dtype)
    exact = special.ndtri(unit.astype(float))
    np.testing.assert_allclose(jax.jit(random.normal_quantile)(unit), exact, tolerance)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_fast_log_matches_numpy(dtype):
    info = np.finfo(dtype)
    x = np.concatenate([np.geomspace(info.tiny, info.max / 2, 2000), np.linspace(0.5, 2, 2000)])
    x = x.astype(dtype)
    np.testing.assert_allclose(jax.jit(fast_log)(x), np.log(x.astype(float)), 4 * info.eps)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_neighbouring_keys_give_independent_normals(dtype):
    base = streams_from(jax.random.key(0)).noise

    def draws(replication, step):
        key = key_at(base, replication, step)
        return jax.numpy.concatenate(
            [random.normal(k, 1, dtype) for k in (key, random.sibling(key, 0))]
        )

    index = np.arange(300)
    values = np.asarray(jax.jit(jax.vmap(jax.vmap(draws, (None, 0)), (0, None)))(index, index))
    assert values.dtype == dtype
    assert stats.kstest(values.ravel(), "norm").pvalue > 1e-3
    for axis in range(3):
        for feature in (values, values**2 - 1):
            products = np.delete(feature * np.roll(feature, 1, axis), 0, axis)
            assert abs(products.mean()) < 4 * stats.sem(products, axis=None)
