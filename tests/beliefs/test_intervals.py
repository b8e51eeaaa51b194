"""What a belief says of each mean: `interval` and `sample`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import rs_jax as rs
from rs_jax.beliefs.independent import IndependentBelief
from rs_jax.beliefs.kalman import KalmanBelief

KEY, MEAN = jax.random.key(0), np.array([0.0, 1.0, -2.0])
SCALE = np.array([[4.0, 1.8, 0.0], [1.8, 1.0, 0.1], [0.0, 0.1, 9.0]])


@pytest.mark.parametrize("dof", [1.0, 2.5, 40.0, 1e7])
@pytest.mark.parametrize("level", [0.01, 0.95, 1 - 1e-9])
def test_intervals_are_the_t_intervals_of_scipy(dof, level):
    belief = rs.NormalInverseWishart(MEAN, SCALE, 5, dof + 2)
    expected = stats.t.interval(level, dof, MEAN, np.sqrt(np.diag(SCALE) / (5 * dof)))
    np.testing.assert_allclose(belief.interval(level), np.transpose(expected), rtol=1e-6)


def test_an_independent_belief_gives_the_textbook_interval_and_independent_draws():
    table = np.random.default_rng(0).normal(size=(4, 3))
    belief = IndependentBelief.from_samples(table)
    expected = stats.ttest_1samp(table, 0).confidence_interval(0.9)
    np.testing.assert_allclose(belief.interval(0.9), np.transpose(expected), rtol=1e-7)
    draws = np.asarray(belief.sample(KEY, 20_000))
    outside = (draws < expected.low) | (draws > expected.high)
    np.testing.assert_allclose(outside.mean(axis=0), 0.1, atol=0.008)
    assert outside[:, :2].all(axis=1).mean() == pytest.approx(0.01, abs=0.003)


@pytest.mark.parametrize(
    ("belief", "scale", "dof"),
    [
        (rs.NormalInverseWishart(MEAN, SCALE, 5, 6), SCALE / 20, 4),
        (KalmanBelief(*map(jnp.asarray, (MEAN, SCALE, MEAN**2, np.full(3, np.inf)))), SCALE, 1e9),
    ],
)
def test_every_contrast_of_the_draws_has_its_t_law(belief, scale, dof):
    draws = jax.jit(lambda belief: belief.sample(KEY, 20_000))(belief)
    assert draws.shape == (20_000, 3)
    for weights in np.array([[1.0, 0, 0], [1, -2, 0], [0, 1, 1]]):
        law = stats.t(dof, weights @ MEAN, np.sqrt(weights @ scale @ weights))
        assert stats.kstest(draws @ weights, law.cdf).pvalue > 0.001


def test_a_singular_scale_in_float32_maps_over_a_batch():
    pilots = np.random.default_rng(1).normal(size=(2, 3, 5)).astype(np.float32)
    pilots[:, :, 4] = 7

    def summaries(pilot):
        belief = rs.NormalInverseWishart.from_samples(pilot)
        return belief.interval(), belief.sample(KEY, 6)

    ends, draws = jax.jit(jax.vmap(summaries))(pilots)
    assert (ends.shape, draws.shape) == ((2, 5, 2), (2, 6, 5))
    assert ends.dtype == draws.dtype == np.float32 and np.isfinite(draws).all()
    assert (ends[:, 4] == 7).all() and (draws[..., 4] == 7).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda belief: belief.interval(95), "level"),
        (lambda belief: belief.sample(0, 5), "jax.random.key"),
        (lambda belief: belief.sample(KEY, 0), "draws"),
        (lambda belief: jax.jit(lambda n: belief.sample(KEY, n))(5), "static"),
        (lambda belief: jax.tree.map(lambda x: x[None], belief).interval(), "vmap"),
        (lambda _: rs.NormalInverseWishart(MEAN, SCALE, 5, 2.5).interval(), "degrees of freedom"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(rs.InputError, match=message):
        call(rs.NormalInverseWishart(MEAN, SCALE, 5, 6))


def test_an_own_belief_may_still_have_fields_of_these_names():
    class Mine(rs.AbstractBelief):
        sample: float
        interval: float
        mean: jax.Array

        def gap_uncertainty(self, leader):
            return self.mean, self.mean

    assert Mine(1.0, 2.0, MEAN).interval == 2
