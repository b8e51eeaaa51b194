"""The queue and the inventory: recursions against published values, simulators against both."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import rs_jax as rs
from rs_jax.problems.queueing import expected_delay


def runs(function, count):
    return np.asarray(jax.jit(jax.vmap(function))(jax.random.split(jax.random.key(0), count)))


def assert_unbiased(samples, means):
    assert np.abs((samples.mean(axis=0) - np.asarray(means)) / stats.sem(samples)).max() < 4


@pytest.fixture(scope="module")
def inventory_runs():
    return runs(rs.problems.inventory().sample, 4000)


def test_true_means_are_the_published_ones():
    np.testing.assert_allclose(rs.problems.queues().mean, [4.13, 3.70], atol=0.005)
    costs = [125.124, 121.346, 125.769, 131.545, 144.195]
    np.testing.assert_allclose(rs.problems.inventory().mean, costs, atol=0.0005)
    assert rs.problems.queues().minimize and rs.problems.inventory().minimize


def test_a_long_queue_approaches_erlangs_steady_state():
    # M/M/2 at utilisation 1/2 and arrival rate 1 waits 1/3 on average.
    last = 301 * expected_delay(2, 1.0, 1.0, 301) - 300 * expected_delay(2, 1.0, 1.0, 300)
    assert last == pytest.approx(1 / 3)


def test_queues_are_unbiased_and_synchronised():
    problem = rs.problems.queues(4)
    delays = runs(problem.sample, 40_000)
    assert_unbiased(delays, problem.mean)
    assert_unbiased(np.diff(delays), np.diff(problem.mean))
    assert np.corrcoef(delays.T)[0, 1] > 0.95


def test_queue_delay_takes_traced_rates():
    rates = np.array([0.5, 1.3], np.float32)

    def delays(key):
        options = {"servers": 3, "service_rate": 0.4, "customers": 30}
        return jax.vmap(lambda r: rs.problems.queue_delay(key, arrival_rate=r, **options))(rates)

    samples = runs(delays, 20_000)
    assert samples.dtype == np.float32
    assert_unbiased(samples.astype(float), [expected_delay(3, rate, 0.4, 30) for rate in rates])


def test_inventory_is_unbiased_and_synchronised(inventory_runs):
    assert_unbiased(inventory_runs, rs.problems.inventory().mean)
    assert np.corrcoef(inventory_runs.T)[0, 2] > 0.5


def textbook_inventory(generator, low, high):
    """An event list for each month, written from the model's description."""
    level, cost = 60, 0.0
    for _ in range(120):
        count = generator.poisson(10)
        sizes = np.array([1, 2, 2, 3, 3, 4])[generator.integers(6, size=count)]
        events = list(zip(generator.random(count).tolist(), (-sizes).tolist(), strict=True))
        if level < low:
            cost += 32 + 3 * (high - level)
            events.append((generator.uniform(0.5, 1), high - level))
        clock = 0.0
        for time, change in [*sorted(events), (1.0, 0)]:
            cost += (time - clock) * max(level, -5 * level)
            clock, level = time, level + change
    return cost / 120


def test_inventory_has_the_law_of_a_textbook_simulation(inventory_runs):
    generator = np.random.default_rng(0)
    textbook = [textbook_inventory(generator, 20, 40) for _ in range(400)]
    assert stats.ks_2samp(inventory_runs[:, 0], textbook).pvalue > 0.001
    assert stats.levene(inventory_runs[:, 0], textbook).pvalue > 0.001


def test_the_grid_is_unbiased_at_its_corners_over_a_short_horizon():
    problem = rs.problems.inventory(4, months=3)
    np.testing.assert_array_equal(problem.features, [[0, 5], [0, 100], [95, 100], [95, 195]])
    assert_unbiased(runs(problem.sample, 40_000), problem.mean)


def test_the_large_grid_holds_the_published_policies():
    grid, published = rs.problems.inventory(400), rs.problems.inventory()
    cost = dict(zip(map(tuple, grid.features.tolist()), grid.mean.tolist(), strict=True))
    assert len(cost) == 400
    found = [cost[tuple(policy)] for policy in published.features.tolist()]
    np.testing.assert_allclose(found, published.mean, rtol=1e-10)


@pytest.mark.parametrize("name", ["queues", "inventory"])
def test_observations_follow_the_precision_setting(name):
    with jax.enable_x64(False):
        problem = getattr(rs.problems, name)()
        assert jax.eval_shape(problem.sample, jax.random.key(0)).dtype == jnp.float32


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rs.problems.inventory(7), "square"),
        (lambda: rs.problems.inventory(months=0), "months"),
        (lambda: rs.problems.queues(1), "alternatives"),
        (lambda: rs.problems.queues(utilisation=0), "utilisation"),
        (lambda: rs.problems.inventory_cost(jax.random.key(0), 50, 40), "order_up_to"),
        (
            lambda: rs.problems.queue_delay(
                jax.random.key(0), servers=1, arrival_rate=-1.0, service_rate=1.0
            ),
            "arrival_rate",
        ),
    ],
)
def test_bad_settings_are_named(call, message):
    with pytest.raises(rs.InputError, match=message):
        call()
