"""What race is for. The tables have the contract tests' shape, so they share its compilation."""

import jax
import numpy as np
import pytest

import rs_jax as rs

pytestmark = pytest.mark.xdist_group("ra")
GENERATOR = np.random.default_rng(0)
NOISE = GENERATOR.normal(size=(64, 5))
NOISE -= NOISE.mean(axis=0)


def run(table, steps, method="race", **options):
    problem = rs.problems.replay(table, features=np.arange(table.shape[1], dtype=float), **options)
    return rs.simulate(
        problem, method, key=jax.random.key(1), steps=steps, replications=128, pilot=4
    )


@pytest.mark.parametrize("steps", [0, 1, 2, 7, 100, 1001, 20_000])
def test_the_budget_is_exact_and_nearly_all_of_it_is_paired(steps):
    counts = np.sort(run(NOISE + np.linspace(0, 0.4, 5), steps).sample_counts)
    assert np.all(counts.sum(axis=1) == steps)
    assert np.mean(counts[:, -1] - counts[:, -2]) <= 2 + 0.03 * steps


def test_a_hopeless_alternative_with_huge_scatter_costs_nothing():
    table = NOISE + np.linspace(0, 1, 5)
    tame, wild = (
        run(np.column_stack([scale * (NOISE[:, 0] - 10), table[:, 1:]]), 100) for scale in (1, 1e6)
    )
    assert wild.sample_counts[:, 0].mean() < tame.sample_counts[:, 0].mean() + 5
    assert wild.correct_selection.value[-1] > tame.correct_selection.value[-1] - 0.05


def test_passes_and_failures_are_told_apart():
    table = (np.argsort(NOISE, axis=0) < [56, 52, 62, 55, 48]).astype(float)
    assert run(table, 300).correct_selection.value[-1] > 0.9


def test_rare_failures_are_waited_for():
    table = np.ones((64, 5))
    table[np.arange(8), [0, 0, 1, 1, 3, 3, 4, 4]] = 0
    assert run(table, 1000).correct_selection.value[-1] > 0.95


def test_the_choice_is_among_the_most_run_under_a_skewed_shared_cost():
    cost, earnings = np.exp(1.5 * NOISE[:, :1]), np.linspace(0, 1, 5)
    result = run(earnings + 0.3 * NOISE - cost * (1 + earnings / 3), 30)
    counts = np.asarray(result.sample_counts)
    own = counts[np.arange(128), result.selected]
    assert np.all(own >= np.sort(counts)[:, -2] - 2)


class TestWideField:
    """More alternatives than `kernels.places` compares in pairs."""

    noise = GENERATOR.normal(size=(64, 300))
    noise -= noise.mean(axis=0)

    def test_the_poor_half_is_hardly_run(self):
        generator = np.random.default_rng(1)
        means, shared = generator.normal(size=300), 10 * generator.normal(size=(64, 1))
        result = run(self.noise + shared + means, 6000)
        assert np.all(result.samples_used == 6000) and result.correct_selection.value[-1] > 0.9
        assert result.sample_counts[:, means < np.median(means)].mean() < 5

    def test_a_best_that_is_far_noisier_than_the_rest_is_kept(self):
        table = 0.3 * self.noise
        table[:, 150] = 4 + 10 * self.noise[:, 150] / self.noise[:, 150].std()
        # With 24 runs each, its mean is above the others' best in 97% of selections.
        assert run(table, 6000).correct_selection.value[-1] > 0.9

    def test_a_few_of_many_that_always_pass_are_run_further(self):
        rates = np.linspace(0.7, 0.99, 300)
        table = (self.noise.argsort(axis=0) < 64 * rates).astype(float)
        ours, halving = (run(table, 900, method) for method in ("race", "halving"))
        assert ours.final_opportunity_cost.mean() < 1.2 * halving.final_opportunity_cost.mean()

    def test_constant_bests_beat_those_that_only_seem_to_equal_them(self):
        table = -np.maximum(0, self.noise + np.linspace(-3, 2, 300)).round()
        assert run(table, 900).correct_selection.value[-1] > 0.95
