"""The exact posterior, against importance sampling and the closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import rs_jax as rs

KEY = jax.random.key(0)
MEAN, COUNT, DOF = np.array([0.0, 0.5, -0.2]), 2.0, 7.0
SCALE = np.array([[4.0, 2.4, -1.0], [2.4, 6.0, 0.5], [-1.0, 0.5, 3.0]])
PRIOR = rs.NormalInverseWishart(MEAN, SCALE, COUNT, DOF)
SAMPLED, VALUES = np.array([0, 1, 0, 1, 0, 0]), np.array([1.8, -1.0, 0.9, 0.4, 2.6, 1.1])
pytestmark = pytest.mark.xdist_group("exact")


def test_it_agrees_with_importance_sampling_from_the_prior():
    generator, size = np.random.default_rng(0), 400_000
    noise = stats.invwishart.rvs(DOF, SCALE, size, generator)
    normals = generator.normal(size=(size, 3, 1))
    means = MEAN + (np.linalg.cholesky(noise / COUNT) @ normals)[..., 0]
    weights = stats.norm.pdf(VALUES, means[:, SAMPLED], noise[:, SAMPLED, SAMPLED] ** 0.5).prod(1)
    assert weights.sum() ** 2 / (weights**2).sum() > 10_000

    draws = np.asarray(rs.exact_posterior(PRIOR, SAMPLED, VALUES, key=KEY))
    for direction in [*np.eye(3), [1, -1, 0], [1, 0, 1]]:
        edges = np.quantile(draws @ direction, levels := [0.025, 0.25, 0.5, 0.75, 0.975])
        below = [np.average(means @ direction < edge, weights=weights) for edge in edges]
        assert (np.abs(np.subtract(below, levels)) < [0.008, 0.02, 0.02, 0.02, 0.008]).all()


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-6, 0), (1e3, 1e6)])
def test_one_alternative_alone_has_a_student_posterior(unit, offset):
    count, dof, average = COUNT + 6, DOF - 2 + 6, VALUES.mean()
    squares = SCALE[1, 1] + 6 * VALUES.var() + 6 * COUNT / count * (average - MEAN[1]) ** 2
    law = stats.t(dof, (COUNT * MEAN[1] + 6 * average) / count, (squares / count / dof) ** 0.5)
    prior = rs.NormalInverseWishart(offset + unit * MEAN, unit**2 * SCALE, COUNT, DOF)
    draws = rs.exact_posterior(prior, np.ones(6, int), offset + unit * VALUES, key=KEY)
    assert stats.kstest((np.asarray(draws[:, 1], float) - offset) / unit, law.cdf).statistic < 0.02


def test_twins_stay_equal_and_a_constant_stays_put():
    prior = rs.NormalInverseWishart([0, 0, 5.0], [[4, 4, 0], [4, 4, 0], [0, 0, 0.0]], COUNT, DOF)
    draws = np.asarray(rs.exact_posterior(prior, SAMPLED, VALUES, key=KEY))
    np.testing.assert_allclose(draws[:, 0], draws[:, 1], atol=1e-3)
    assert (draws[:, 2] == 5).all() and draws[:, 0].mean() == pytest.approx(0.725, abs=0.02)


def test_it_composes_with_jit_and_vmap_and_skips_padding():
    def posterior(sampled, values):
        return rs.exact_posterior(PRIOR, sampled, values, key=KEY, draws=4000, return_r_hat=True)

    sampled = np.stack([SAMPLED, np.full(6, -1), SAMPLED])
    values = np.stack([VALUES, VALUES, np.where(SAMPLED, np.nan, VALUES)])
    draws, r_hat = jax.jit(jax.vmap(posterior))(sampled, values)
    alone = rs.exact_posterior(PRIOR, SAMPLED, VALUES, key=KEY)
    np.testing.assert_allclose(draws[0].mean(0), alone.mean(0), atol=0.05)
    unmoved = stats.t(DOF - 2, MEAN[0], (SCALE[0, 0] / COUNT / (DOF - 2)) ** 0.5)
    assert stats.kstest(draws[1, :, 0], unmoved.cdf).statistic < 0.03
    assert r_hat[:2].max() < 1.05 and jnp.isnan(draws[2]).all() and r_hat[2] == np.inf


def test_it_warns_when_the_chains_have_not_mixed():
    with pytest.warns(RuntimeWarning, match="have not mixed"):
        rs.exact_posterior(PRIOR, [0, 1, 2, 0, 1, 2], 1e4 * VALUES, key=KEY)


@pytest.mark.parametrize(
    ("sampled", "values", "message"),
    [
        ([0, 3], [1.0, 2.0], "from -1 to 2"),
        ([0], [1.0, 2.0], "for each of the 2 values"),
        ([0.5], [1.0], "whole number"),
        ([0], [np.nan], "values"),
    ],
)
def test_bad_data_are_refused(sampled, values, message):
    with pytest.raises(rs.InputError, match=message):
        rs.exact_posterior(PRIOR, sampled, values, key=KEY)
