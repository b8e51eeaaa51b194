"""Fixed schedules of elimination: sequential halving and successive rejects.

Sequential halving (Karnin, Koren and Somekh 2013) has ceil(log2 K) rounds with equal shares of the
budget, and each keeps the better half. Successive rejects (Audibert, Bubeck and Munos 2010) drops
one at a time: m survivors are brought to B / (m c(m)) draws each, with c(m) = 1/2 + 1/2 + ... + 1/m
and B the runs that they have had or that remain. Both rank on all the draws so far, count the pilot
as part of the first round, and pass on to later rounds what rounding leaves over.
"""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray

from rs_jax.beliefs.field import Field
from rs_jax.kernels import random
from rs_jax.policies.base import AbstractRoundPolicy, Progress


def _largest_with_draws(sizes: np.ndarray, more: Array) -> tuple[Array, Array]:
    """So rounds with no runs cost nothing. With no such size, one survivor gets none."""
    survivors = jnp.where(more > 0, sizes, 1).max()
    return survivors, jnp.where(sizes == survivors, more, 0).max()


def _halving_round(field: Field, remaining: Array, most: Array) -> tuple[Array, Array]:
    """The survivors of the next round, which are at `most` so many, and each one's more draws."""
    size = len(field.mean)
    played = np.arange((size - 1).bit_length(), dtype=np.int32)
    sizes, rounds_left = ((size - 1) >> played) + 1, len(played) - played
    so_far, each = jnp.where(played == 0, field.draws, 0), lax.div(remaining, sizes)
    more = lax.div(each + so_far, rounds_left) - so_far
    more = jnp.minimum(more, field.list_length - field.draws)
    return _largest_with_draws(sizes, jnp.where(sizes <= most, more, 0))


def _rejects_round(field: Field, remaining: Array, most: Array) -> tuple[Array, Array]:
    """The same for successive rejects."""
    sizes, dtype = np.arange(1, len(field.mean) + 1, dtype=np.int32), field.mean.dtype
    harmonic = jnp.asarray(np.cumsum(1 / sizes) - 0.5, dtype)
    # A whole quotient must not be rounded down for an error in its last digit.
    draws, slack = field.draws.astype(dtype), 1e-6
    one_more = sizes * jnp.maximum((draws + 1 - slack) * harmonic - draws, 1)
    is_open = (one_more <= remaining) & (sizes >= 2) & (sizes <= most)
    survivors = jnp.where(is_open & (field.draws < field.list_length), sizes, 1).max()
    target = jnp.floor(
        (remaining / survivors.astype(dtype) + draws) / harmonic[survivors - 1] + slack
    )
    each = lax.div(remaining, survivors)
    # c(2) is 1, whatever the rounding.
    more = jnp.where(survivors == 2, each, (target.astype(jnp.int32) - field.draws).clip(1, each))
    return survivors, jnp.where(survivors > 1, more.clip(max=field.list_length - field.draws), 0)


class Elimination(AbstractRoundPolicy):
    """Halving or rejects. The choice is traced, so that they share a compilation."""

    halves: ArrayLike

    def __call__(
        self, field: Field, progress: Progress, key: PRNGKeyArray
    ) -> tuple[Int[Array, " K"], Field]:
        lots, remaining = random.bits(key, len(field.mean)), progress.remaining
        most = field.alive.sum(dtype=jnp.int32) - (field.draws > field.pilot)
        survivors, more = lax.cond(
            self.halves, _halving_round, _rejects_round, field, remaining, most
        )
        field = field.ranked(lots).narrowed(lots, survivors, field.draws + more)
        # The winner takes an odd last run, unless it has met the whole of a finite list.
        return jnp.where(field.alive, jnp.where(survivors > 1, more, remaining), 0), field


class UnsharedElimination(Elimination):
    """The same with independent draws for every alternative, as the papers have it."""

    follows_list: ClassVar[bool] = False
