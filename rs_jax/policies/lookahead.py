"""The knowledge gradient on a Kalman belief, valuing a batch of observations rather than one."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from rs_jax.beliefs.kalman import KalmanBelief
from rs_jax.kernels import best_gain, diagonal
from rs_jax.policies.base import AbstractPolicy, Progress


def batch_size(lookahead: Any, progress: Progress, like: Array) -> Array:
    return jnp.maximum(
        jnp.asarray(lookahead, like.dtype) * progress.remaining.astype(like.dtype), 1
    )


class Lookahead(AbstractPolicy):
    """Observe the alternative that would be worth most given `lookahead` x the remaining budget.

    One observation seldom changes the choice, so its value is a far tail that says little about
    where the budget should go. A lookahead of 0 is the plain knowledge gradient.
    """

    lookahead: ArrayLike
    _fewest_dof: ClassVar[float] = 1

    def __call__(self, belief: KalmanBelief, progress: Progress, key: PRNGKeyArray) -> Array:
        batch = batch_size(self.lookahead, progress, belief.mean)
        variances = diagonal(belief.covariance) + belief.noise_variance * (1 / batch)
        return best_gain(
            belief.mean, belief.covariance, variances, belief.noise_dof, is_covariance=True
        )
