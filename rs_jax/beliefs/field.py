"""A field that is narrowed in rounds, in which all the survivors have met the same draws."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from rs_jax import kernels
from rs_jax.beliefs.base import AbstractPrior, Facts, MeansLaw, StudentBelief, Tile
from rs_jax.beliefs.independent import FEWEST_DOF, welch
from rs_jax.numerics.linalg import safe_divide

_ENDLESS = 2**31 - 1


class Field(StudentBelief):
    """Sums of each alternative's results, taken from `origin` so that no digits cancel.

    `mean` is the sample mean while an alternative is `alive`. After that it keeps its distance
    from the survivors' average, so noise that all share cannot bring it back to the top.
    """

    mean: Float[Array, " K"]
    origin: Float[Array, " K"]
    total: Float[Array, " K"]
    squares: Float[Array, " K"]
    count: Int[Array, " K"]
    alive: Bool[Array, " K"]
    leader: Int[Array, ""]
    draws: Int[Array, ""]  # that the survivors have met when this round ends
    pilot: Int[Array, ""]
    list_length: Int[Array, ""]

    @property
    def sample_mean(self) -> Array:
        return self.origin + self.total / self.count

    def _law(self) -> MeansLaw:
        """As if no noise were shared, which overstates it where shared draws help."""
        count = self.count.astype(self.mean.dtype)
        noise = safe_divide((self.squares - self.total**2 / count).clip(min=0), count - 1)
        # One result shows no scatter, so it is given that of the whole field.
        noise = jnp.where(count > 1, noise, jnp.ptp(self.mean) ** 2)
        unseen = 1 - count / self.list_length
        return MeansLaw(self.mean, noise * unseen / count, jnp.maximum(count - 1, FEWEST_DOF))

    def gap_uncertainty(self, leader: Array) -> tuple[Array, Array]:
        return welch(*self._law()[1:], leader)

    def ranked(self, lots: Array) -> Self:
        """The field with fresh means and its leader. The lowest of the random `lots` wins a tie.

        Results of 0 or 1 tie often, and the index must not decide.
        """
        alive, sample_mean = self.alive, self.sample_mean
        drift = jnp.where(alive, sample_mean - self.mean, 0).sum() / alive.sum(dtype=jnp.int32)
        mean = jnp.where(alive, sample_mean, self.mean + drift)
        is_best = alive & (mean == jnp.where(alive, mean, -jnp.inf).max())
        leader = jnp.where(is_best, lots >> 1, np.uint32(2**31)).argmin().astype(jnp.int32)
        return replace(self, mean=mean, leader=leader)

    def narrowed(self, lots: Array, survivors: Array, draws: Array) -> Self:
        """The best `survivors` go on until they have met `draws` draws."""
        alive = kernels.best_few(self.alive, self.mean, lots >> 1, survivors)
        return replace(self, alive=alive, draws=draws)


class FieldPrior(AbstractPrior):
    def __call__(self, values: Array, facts: Facts, design: Array | None) -> Field:
        rows, shifted = jnp.int32(len(values)), values - values[:1]
        mean = values[0] + shifted.mean(axis=0)
        return Field(
            mean=mean,
            origin=values[0],
            total=shifted.sum(axis=0),
            squares=(shifted**2).sum(axis=0),
            count=jnp.full(facts.size, rows),
            alive=jnp.ones(facts.size, bool),
            leader=mean.argmax().astype(jnp.int32),
            draws=rows,
            pilot=rows,
            list_length=jnp.int32(facts.list_length or _ENDLESS),
        )


def field_update(field: Field, tile: Tile) -> Field:
    """Runs past the round's `draws` are left out: the other survivors have not met those."""
    k, counts = tile.k, tile.is_made & (field.pilot + tile.positions < field.draws)
    shifted = jnp.where(counts, tile.y - field.origin.at[k].get(mode="clip")[None], 0)
    return replace(
        field,
        total=field.total.at[k].add(shifted.sum(axis=0)),
        squares=field.squares.at[k].add((shifted**2).sum(axis=0)),
        count=field.count.at[k].add(counts.sum(axis=0, dtype=jnp.int32)),
    )


def field_leader(field: Field) -> Array:
    return field.leader
