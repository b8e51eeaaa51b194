"""Problems with normal noise."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from rs_jax import checks
from rs_jax.kernels import random
from rs_jax.numerics.linalg import covariance_factor, gram, product
from rs_jax.problems.base import AbstractProblem, checked_features, checked_means

# The covariance alone takes 0.8 GB here, and every replication holds a matrix of that size.
MOST_ALTERNATIVES = 10_000


class Normal(AbstractProblem):
    mean: Float[Array, " K"]
    factor: Float[Array, "K K"]
    spread: Float[Array, " K"]
    features: Float[Array, "K d"] | None
    minimize: bool = eqx.field(static=True)

    def draw(self, key: PRNGKeyArray) -> Array:
        standard = random.normal(key, len(self.mean), self.mean.dtype)
        return product(self.factor, standard)

    def observe(self, draw: Array, k: Array) -> Array:
        return self.mean[k] + self._signed(draw[k])

    def draw_alone(self, key: PRNGKeyArray) -> Array:
        return random.normal(key, None, self.mean.dtype)

    def observe_alone(self, draw: Array, k: Array) -> Array:
        return self.mean[k] + self._signed(self.spread[k] * draw)

    def sample(self, key: PRNGKeyArray) -> Array:
        return self.mean + self._signed(self.draw(key))

    def _sample_rows(self, keys: PRNGKeyArray) -> Array:
        return jax.vmap(self.sample)(keys)

    def noise_covariance(self) -> Array:
        return gram(self.factor.T)

    def _signed(self, noise: Array) -> Array:
        # The noise is symmetric, so this only makes minimising y the mirror of maximising -y.
        return -noise if self.minimize else noise


def normal(
    mean: ArrayLike,
    covariance: ArrayLike,
    *,
    minimize: bool = False,
    features: ArrayLike | None = None,
) -> AbstractProblem:
    """Observations from N(mean, covariance). The covariance may be singular."""
    means = checked_means("mean", mean)
    matrix = checks.covariance_matrix("covariance", covariance, len(means), means.dtype)
    return Normal(means, *covariance_factor(matrix), checked_features(features, means), minimize)


def alternative_count(alternatives: int) -> int:
    return checks.whole_number("alternatives", alternatives, 2, MOST_ALTERNATIVES)


def correlated_normal(alternatives: int = 9, correlation: float = 0.5) -> AbstractProblem:
    """Zhang and Song's test: means i / K for i = 1..K, and covariance (-correlation)^|i - j|."""
    index = np.arange(alternative_count(alternatives))
    checks.number_in("correlation", correlation, -1, 1, "[]")
    distance = np.abs(index[:, None] - index[None])
    return normal((index + 1) / alternatives, (-1.0 * correlation) ** distance)
