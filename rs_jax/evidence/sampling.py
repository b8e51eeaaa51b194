"""Chick's multinomial estimate from any posterior draws."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def tally(values: Float[Array, "K n"], choice: Array, delta: Array) -> tuple[Array, Array, Array]:
    """Each share of wins and of near wins, and the choice's mean shortfall. Ties share a draw."""
    top = values.max(axis=0)
    # XLA may compute `values` twice and round them differently, so that none equals `top`.
    wins = (values == top[None]) | (jnp.arange(len(values))[:, None] == values.argmax(axis=0)[None])
    prize = 1 / wins.sum(axis=0, dtype=values.dtype)
    best = jnp.where(wins, prize[None], 0).mean(axis=1)
    within = (wins | (values >= top[None] - delta)).mean(axis=1, dtype=values.dtype)
    return best, within, (top - values[choice]).mean()


def standard_error(share: Array, count: int) -> Array:
    """The spread of a Beta posterior on the share, which is not 0 when nothing was counted."""
    mean = (share * count + 1) / (count + 2)
    return jnp.sqrt(mean * (1 - mean) / (count + 3))
