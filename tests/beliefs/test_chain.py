"""The contenders' table and its fit, against the raw draws and known truths."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rs_jax.beliefs.base import Tile
from rs_jax.beliefs.chain import fit_chain
from rs_jax.beliefs.contenders import Contenders

SIZE, DRAWS, REPEATS = 14, 200, 300
CELLS = np.array([3, 27, 20, 27, 9, 9, 14, 5, 22, 12, 7, 16, 6, 8])
SPOTS = np.linspace(0, 1, SIZE)
COVARIANCES = {
    "independent": np.eye(SIZE),
    "shared": 100 + np.diag(np.linspace(0.3, 3, SIZE)),
    "smooth": np.exp(-((SPOTS[:, None] - SPOTS[None]) ** 2)) + 1e-4 * np.eye(SIZE),
}


@jax.jit
@jax.vmap
def fitted(draws, list_length):
    """In the alternatives' own order: the means, the variances of their gaps to 1, and the rest."""
    table = Contenders.from_pilot(draws[:1], jnp.int32(2 * DRAWS - 4), list_length)
    draw = jnp.arange(1, DRAWS)[:, None]
    is_made = draw < table.edges[CELLS + 1][None]
    table = table.with_tile(Tile(jnp.arange(SIZE), draw, draws[1:], is_made))
    chain = fit_chain(table, jnp.zeros(SIZE), list_length)
    back = jnp.argsort(chain.order)
    shared, own = chain.gap_parts(back[1])
    return chain.mean[back], (shared.sum(axis=1) + own)[back], table.count, chain.is_copy[back]


def sample(kind):
    generator = np.random.default_rng(1)
    return generator.multivariate_normal(np.zeros(SIZE), COVARIANCES[kind], (REPEATS, DRAWS))


def fit(draws, list_length=2**31 - 1):
    return jax.device_get(fitted(draws, np.full(REPEATS, list_length, np.int32)))


@pytest.mark.parametrize(("kind", "most"), [("independent", 1.1), ("shared", 1.1), ("smooth", 0.3)])
def test_gaps_match_or_beat_paired_means_and_know_their_own_error(kind, most):
    draws = sample(kind)
    mean, variance, counts, _ = fit(draws)
    paired = [(draws[:, :n, k] - draws[:, :n, 1]).mean(axis=1) for k, n in enumerate(counts[0])]
    errors, rivals = ((mean - mean[:, 1:2]) ** 2).mean(axis=0), np.arange(SIZE) != 1
    assert errors.sum() < most * np.square(paired).mean(axis=1).sum()
    assert 0.5 < np.median(variance.mean(axis=0)[rivals] / errors[rivals]) < 2.5


def test_those_that_met_a_whole_list_are_exact_and_copies_are_noticed():
    draws = sample("shared")
    draws[:, :, 8] = draws[:, :, 3]
    mean, variance, counts, is_copy = fit(draws, DRAWS)
    assert counts[0, [1, 3]].tolist() == [DRAWS, DRAWS]
    np.testing.assert_allclose(mean[:, [1, 3]], draws.mean(axis=1)[:, [1, 3]], atol=1e-10)
    assert np.all(variance[:, 3] == 0) and np.all(variance[:, 2] > 0)
    assert np.all(is_copy == (np.arange(SIZE) == 8))


def test_a_wild_contender_leaves_the_others_alone():
    draws = sample("shared")
    plain = fit(draws)
    draws[:, :, 9] *= 1e6
    wild, rest = fit(draws), ~np.isin(np.arange(SIZE), [1, 9])
    assert np.median(wild[1][:, rest] / plain[1][:, rest]) < 1.3
    assert np.abs(wild[0] - plain[0])[:, rest].mean() < 0.1
