"""Normal noise with one correlation for all pairs, without a K x K matrix."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from rs_jax.kernels import random
from rs_jax.problems.base import AbstractProblem, key_apart

# Up to here, a policy that goes step by step meets the very list that `normal` would give it.
_MOST_ON_WHOLE_DRAWS = 256


class Equicorrelated(AbstractProblem):
    """It draws what `normal` would. In a round, an observation costs O(1) instead of O(K^2)."""

    mean: Float[Array, " K"]
    spread: Float[Array, " K"]
    correlation: Float[Array, ""]  # not negative
    features: None = None
    minimize: bool = eqx.field(static=True, default=False)

    def draw(self, key: PRNGKeyArray) -> Array:
        # The correlation matrix's symmetric root scales the average apart from the rest.
        size = len(self.mean)
        standard = random.normal(key, size, self.mean.dtype)
        own, shared = jnp.sqrt(1 - self.correlation), jnp.sqrt(1 + (size - 1) * self.correlation)
        return self.spread * (own * standard + (shared - own) * standard.mean())

    def observe(self, draw: Array, k: Array) -> Array:
        return self.mean[k] + draw[k]

    def draw_alone(self, key: PRNGKeyArray) -> Array:
        return random.normal(key, None, self.mean.dtype)

    def observe_alone(self, draw: Array, k: Array) -> Array:
        return self.mean[k] + self.spread[k] * draw

    def _observe_listed(self, key: PRNGKeyArray, position: Array, k: Array) -> Array:
        if len(self.mean) > _MOST_ON_WHOLE_DRAWS:
            return self._observe_in_round(key, position, k)
        return super()._observe_listed(key, position, k)

    def _observe_in_round(self, key: PRNGKeyArray, position: Array, k: Array) -> Array:
        shared, own = self.draw_alone(key), self.draw_alone(key_apart(key, k))
        mixed = jnp.sqrt(self.correlation) * shared + jnp.sqrt(1 - self.correlation) * own
        return self.observe_alone(mixed, k)

    def sample(self, key: PRNGKeyArray) -> Array:
        return self.mean + self.draw(key)

    def _sample_rows(self, keys: PRNGKeyArray) -> Array:
        return jax.vmap(self.sample)(keys)

    def noise_covariance(self) -> Array:
        matrix = jnp.where(jnp.eye(len(self.mean), dtype=bool), 1, self.correlation)
        return matrix * jnp.outer(self.spread, self.spread)
