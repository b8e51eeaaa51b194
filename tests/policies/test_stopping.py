import jax
import jax.numpy as jnp
import pytest
from scipy import stats

import rs_jax as rs


class Known(rs.AbstractBelief):
    """The leader's own entry is not zero, as it would not be in a user's first attempt."""

    mean: jax.Array
    variance: jax.Array

    def gap_uncertainty(self, leader):
        return self.variance + self.variance[leader], jnp.inf


def test_two_normal_means_stop_exactly_at_their_probability_and_loss():
    belief = Known(jnp.array([0.0, 2.0]), jnp.array([0.5, 0.5]))
    chance, loss = stats.norm.cdf(2), stats.norm.pdf(2) - 2 * stats.norm.sf(2)
    for slack, is_sure in ((1e-6, True), (-1e-6, False)):
        assert rs.stopping.correct_selection(chance - slack)(belief) == is_sure
        assert rs.stopping.opportunity_cost(loss + slack)(belief) == is_sure


@pytest.mark.parametrize("variance", [-1.0, jnp.nan])
def test_an_impossible_variance_is_not_certainty(variance):
    belief = Known(jnp.array([0.0, 2.0]), jnp.full(2, variance, float))
    assert not rs.stopping.correct_selection(0.9)(belief)
    assert not rs.stopping.opportunity_cost(0.1)(belief)
