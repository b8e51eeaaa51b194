"""The usual test configurations of ranking and selection, and binary outputs.

`correlation` is that of the noise of any two alternatives on common random numbers.
"""

from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from rs_jax import checks
from rs_jax.kernels import random
from rs_jax.problems.base import AbstractProblem
from rs_jax.problems.equicorrelated import Equicorrelated
from rs_jax.problems.gaussian import alternative_count, normal


def _equicorrelated(
    means: np.ndarray, noise_variance: float, correlation: float, relative: np.ndarray | float = 1.0
) -> AbstractProblem:
    size = len(means)
    checks.number_in("noise_variance", noise_variance, 0, np.inf, "[)")
    checks.number_in("correlation", correlation, -1 / (size - 1), 1, "[]")
    spread = noise_variance**0.5 * relative * np.ones(size)
    if correlation >= 0:
        return Equicorrelated(
            checks.float_array("mean", means),
            checks.float_array("spread", spread),
            checks.float_array("correlation", float(correlation)),
        )
    matrix = np.where(np.eye(size, dtype=bool), 1.0, correlation)
    return normal(means, matrix * np.outer(spread, spread))


def _descending(alternatives: int, gap: float) -> np.ndarray:
    checks.number_in("gap", gap, 0, np.inf, "[)")
    return gap * np.arange(alternative_count(alternatives), dtype=float)[::-1]


def slippage(
    alternatives: int = 10,
    *,
    gap: float = 0.5,
    noise_variance: float = 1.0,
    correlation: float = 0.0,
) -> AbstractProblem:
    """The last alternative has mean `gap` and the others tie at 0, so none is easy to rule out.

    `correlation` is that of any two alternatives' noise, here as in `monotone` and its kin. Unless
    it is negative, these problems need no K x K matrix, and take up to 10,000 alternatives.
    """
    checks.number_in("gap", gap, 0, np.inf, "[)")
    means = np.append(np.zeros(alternative_count(alternatives) - 1), gap)
    return _equicorrelated(means, noise_variance, correlation)


def monotone(
    alternatives: int = 10,
    *,
    gap: float = 0.2,
    noise_variance: float = 1.0,
    correlation: float = 0.0,
) -> AbstractProblem:
    """Means that fall by `gap` from each alternative to the next, down to 0."""
    return _equicorrelated(_descending(alternatives, gap), noise_variance, correlation)


def unequal_variances(
    alternatives: int = 10,
    *,
    gap: float = 0.2,
    noise_variance: float = 1.0,
    ratio: float = 16.0,
    correlation: float = 0.0,
) -> AbstractProblem:
    """`monotone`, with the best alternative's variance `ratio` times the worst's.

    The variances are in geometric progression, with geometric mean `noise_variance`.
    """
    means = _descending(alternatives, gap)
    checks.number_in("ratio", ratio, 0)
    return _equicorrelated(
        means, noise_variance, correlation, ratio ** np.linspace(0.25, -0.25, len(means))
    )


class RandomInstances(AbstractProblem):
    mean: Float[Array, " K"]
    spread: Float[Array, ""]
    errors: AbstractProblem  # the noise alone, which all instances share
    features: None
    minimize: bool = eqx.field(static=True)

    def instance(self, key: PRNGKeyArray) -> Self:
        means = self.spread * random.normal(key, len(self.mean), self.mean.dtype)
        return eqx.tree_at(lambda problem: problem.mean, self, means)

    def draw(self, key: PRNGKeyArray) -> Array:
        return self.errors.draw(key)

    def observe(self, draw: Array, k: Array) -> Array:
        return self.mean[k] + self.errors.observe(draw, k)

    def draw_alone(self, key: PRNGKeyArray) -> Array:
        return self.errors.draw_alone(key)

    def observe_alone(self, draw: Array, k: Array) -> Array:
        return self.mean[k] + self.errors.observe_alone(draw, k)

    def _observe_listed(self, key: PRNGKeyArray, position: Array, k: Array) -> Array:
        return self.mean[k] + self.errors._observe_listed(key, position, k)

    def _observe_in_round(self, key: PRNGKeyArray, position: Array, k: Array) -> Array:
        return self.mean[k] + self.errors._observe_in_round(key, position, k)

    def _sample_rows(self, keys: PRNGKeyArray) -> Array:
        return self.mean[None] + self.errors._sample_rows(keys)

    def noise_covariance(self) -> Array:
        return self.errors.noise_covariance()


def random_instances(
    alternatives: int = 10,
    *,
    spread: float = 0.5,
    noise_variance: float = 1.0,
    correlation: float = 0.0,
) -> AbstractProblem:
    """Every replication draws its own means, independently from N(0, spread^2).

    The problem's own `mean` is 0; `instance(key)` gives one with a drawn truth.
    """
    checks.number_in("spread", spread, 0, np.inf, "[)")
    zeros = np.zeros(alternative_count(alternatives))
    return RandomInstances(
        mean=checks.float_array("mean", zeros),
        spread=checks.float_array("spread", float(spread)),
        errors=_equicorrelated(zeros, noise_variance, correlation),
        features=None,
        minimize=False,
    )


class Bernoulli(AbstractProblem):
    mean: Float[Array, " K"]
    features: None
    minimize: bool = eqx.field(static=True)
    # On one shared uniform the best would never lose, and there would be nothing to learn.
    common_noise: ClassVar[bool] = False

    def draw(self, key: PRNGKeyArray) -> Array:
        return random.uniform(key, None, self.mean.dtype)

    def observe(self, draw: Array, k: Array) -> Array:
        return (draw < self.mean[k]).astype(self.mean.dtype)

    def sample(self, key: PRNGKeyArray) -> Array:
        uniforms = random.uniform(key, len(self.mean), self.mean.dtype)
        return (uniforms < self.mean).astype(self.mean.dtype)

    def noise_covariance(self) -> Array:
        return jnp.diag(self.mean * (1 - self.mean))


def bernoulli(
    alternatives: int = 10, *, lowest: float = 0.2, highest: float = 0.8
) -> AbstractProblem:
    """Independent outputs of 0 or 1, whose success rates rise evenly from `lowest` to `highest`."""
    checks.number_in("lowest", lowest, 0, 1, "[]")
    checks.number_in("highest", highest, lowest, 1, "[]")
    rates = np.linspace(lowest, highest, alternative_count(alternatives))
    return Bernoulli(mean=checks.float_array("mean", rates), features=None, minimize=False)
