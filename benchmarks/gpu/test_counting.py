"""The counts, on programs whose loops are known. `make gpu-check` runs this."""

import a100
import counting
import jax
import jax.numpy as jnp
import numpy as np
import pytest

START = np.linspace(1, 100, 4096, dtype=np.float32)  # 7 halvings bring it below 1


def halve_until_small(x):
    return jax.lax.while_loop(lambda x: x.max() > 1, lambda x: x / 2, x)


def five_times(step):
    return lambda x: jax.lax.fori_loop(0, 5, lambda _, x: step(x), x)


def counted(function, trips=None):
    sharding = jax.sharding.make_single_device_sharding(*a100.devices())
    shape = jax.ShapeDtypeStruct(START.shape, START.dtype, sharding=sharding)
    if trips is None:
        on_cpu = jax.jit(function).lower(START).compile()
        trips = counting.measure_trips(on_cpu, lambda: on_cpu(START))
    return counting.count(*a100.compile_and_list(jax.jit(function).lower(shape).compile), trips)


def test_a_data_dependent_loop_waits_at_each_test():
    count = counted(halve_until_small)
    assert count.waits == 8 and count.kernels >= 8 + 7


def test_so_does_one_that_carries_its_test():
    def halve(carry):
        return (carry[1] / 2).max() > 1, carry[1] / 2

    assert counted(lambda x: jax.lax.while_loop(lambda c: c[0], halve, (x[-1] > 1, x))).waits == 8


def test_a_loop_of_known_length_does_not_wait_but_multiplies():
    count = counted(five_times(jnp.sin))
    assert count.waits == 0 and 5 <= count.kernels <= 12
    assert counted(five_times(lambda x: 128 * halve_until_small(x))).waits == 5 * 8


def test_a_conditional_waits_once():
    assert counted(lambda x: jax.lax.cond(x[0] > 0, jnp.sort, jnp.cumsum, x)).waits == 1


def test_an_unmeasured_loop_is_not_taken_for_free():
    with pytest.raises(KeyError):
        counted(halve_until_small, trips={})
