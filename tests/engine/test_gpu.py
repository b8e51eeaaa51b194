"""The driver on a GPU, as far as it can be checked without one."""

import dataclasses

import jax
import numpy as np
import pytest

import rs_jax as rs
from rs_jax.compiling import forms
from rs_jax.compiling.small import small_work
from rs_jax.engine.plan import plan_blocks, require_memory


@dataclasses.dataclass(frozen=True)
class Card:
    gigabytes: float
    platform = "gpu"
    device_kind = "Example GPU"

    def memory_stats(self):
        return {"bytes_limit": int(self.gigabytes * 1e9)}


def test_blocks_fit_the_smallest_cards_own_memory():
    problem = rs.problems.correlated_normal(256)
    small, large, both = (
        plan_blocks(problem, 10**6, 10, cards, None)
        for cards in ([Card(4)], [Card(16)], [Card(16), Card(4)])
    )
    assert 0.1 < small.lanes * 256**2 * 8 / 4e9 < 0.25
    assert large.lanes == pytest.approx(4 * small.lanes, rel=0.05)
    assert both.lanes == small.lanes and both.width == 2 * small.lanes


@pytest.mark.parametrize(
    ("gigabytes", "block_size", "fix"), [(4, 5000, "smaller block_size"), (0.001, None, "fewer")]
)
def test_a_block_too_large_is_refused_with_the_cards_memory(gigabytes, block_size, fix):
    problem = rs.problems.correlated_normal(256)
    plan = plan_blocks(problem, 5000, 10, [Card(gigabytes)], block_size)
    with pytest.raises(rs.InputError, match=f"{gigabytes:.1f} GB of the Example GPU.*{fix}"):
        require_memory(problem, plan, 5000, 100, 10, True)


@pytest.mark.parametrize("name", ["moment", "paired"])
def test_many_near_ties_overflow_the_places_and_still_give_the_cpus_choices(name):
    generator = np.random.default_rng(0)
    table = generator.normal(size=(500, 1)) + 0.3 * generator.normal(size=(500, 20))
    problem = rs.problems.replay(table - table.mean(axis=0))
    sizes = {"key": jax.random.key(0), "steps": 70, "replications": 16, "pilot": 25}
    expected = rs.simulate(problem, name, **sizes)
    with forms.setting("gpu"):
        found = rs.simulate(problem, name, **sizes)
    np.testing.assert_array_equal(found.sample_counts, expected.sample_counts)


def test_small_work_stays_on_the_cpu_unless_asked():
    with small_work():
        assert jax.default_device.value.platform == "cpu"
    with jax.default_device("gpu"), small_work():
        assert jax.default_device.value == "gpu"
