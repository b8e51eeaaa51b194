"""Policies that observe every alternative in turn."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from rs_jax.policies.base import AbstractPolicy, Choice, Progress


def equal_allocation(belief: Any, progress: Progress, key: PRNGKeyArray) -> Array:
    """Observe the alternative with the fewest observations, each on a draw of its own."""
    return jnp.argmin(progress.sample_counts)


def next_in_round(members: Array, progress: Progress) -> Choice:
    """The next of `members` on the current draw. A round starts only if it can be paid for."""
    waiting = members & ~progress.on_draw
    under_way = waiting.any() & progress.on_draw.any()
    alternative = jnp.argmax(jnp.where(under_way, waiting, members))
    return Choice(alternative, under_way, ~under_way & (progress.remaining < members.sum()))


class FullRounds(AbstractPolicy):
    """Observe all the alternatives on one draw, and repeat."""

    shares_draws: ClassVar[bool] = True

    def __call__(self, belief: Any, progress: Progress, key: PRNGKeyArray) -> Choice:
        return next_in_round(jnp.ones_like(progress.on_draw), progress)
