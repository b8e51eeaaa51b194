"""A race's results, on one list of draws and in a table of fixed size.

The list is cut into cells of consecutive draws, one draw wide at first and wider later, and the
table holds each alternative's sum over each cell. An alternative runs whole cells, so any two are
paired on the cells of the one that is behind.
"""

from dataclasses import replace
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rs_jax.beliefs.base import Tile
from rs_jax.numerics.linalg import product, safe_divide

CELLS, _MOST_PILOT_CELLS = 28, 8


class Cells(eqx.Module):
    """Cell c holds the draws from `edges[c]` up to `edges[c + 1]`, the pilot's included.

    An edge lies at the end of the list until a round sets it. A column with a count of 0 is spare.
    """

    origin: Float[Array, " K"]  # taken from every result, so that no digits cancel
    sums: Float[Array, "C K"]
    count: Int[Array, " K"]
    edges: Int[Array, " C+1"]
    list_length: Int[Array, ""]

    @classmethod
    def from_pilot(cls, pilot: Float[Array, "n K"], list_length: Array) -> Self:
        rows, cells = np.arange(len(pilot)), min(len(pilot), _MOST_PILOT_CELLS)
        edges = (np.arange(cells + 1) * len(pilot) // cells).astype(np.int32)
        inside = (edges[:-1, None] <= rows) & (rows < edges[1:, None])
        sums = product(jnp.asarray(inside, pilot.dtype), pilot - pilot[:1])
        count = jnp.full(pilot.shape[1], len(pilot), jnp.int32)
        sums = jnp.pad(sums, ((0, CELLS - cells), (0, 0)))
        unset = jnp.full(CELLS - cells, list_length)
        return cls(pilot[0], sums, count, jnp.append(edges, unset), list_length)

    @property
    def whole(self) -> Int[Array, " K"]:
        """How many cells each has met in full. Those past the end of a finite list are empty."""
        starts, ends = self.edges[:-1, None], self.edges[1:, None]
        return ((self.count[None] >= ends) & (ends > starts)).sum(axis=0, dtype=jnp.int32)

    def mean_variances(self) -> tuple[Array, Array]:
        """The variance of each one's average, from the scatter of its cells, and its dof."""
        widths = jnp.diff(self.edges).astype(self.sums.dtype)[:, None]
        widths = jnp.where(self.count[None] >= self.edges[1:, None], widths, 0)
        sums, draws = jnp.where(widths > 0, self.sums, 0), widths.sum(axis=0)
        misses = sums - widths * safe_divide(sums.sum(axis=0), draws)[None]
        squares, dof = safe_divide(misses**2, widths).sum(axis=0), self.whole.astype(sums.dtype) - 1
        return safe_divide(squares, dof * draws) * (1 - draws / self.list_length), dof

    def with_tile(self, tile: Tile) -> Self:
        """The table after a tile of runs. Those past the last cell are only counted."""
        cell = (tile.positions[None] >= self.edges[1:, None, None]).sum(axis=0, dtype=jnp.int32)
        origin = self.origin.at[tile.k].get(mode="clip")
        shifted = jnp.where(tile.is_made, tile.y - origin[None], 0)
        count = self.count.at[tile.k].add(tile.is_made.sum(axis=0, dtype=jnp.int32))
        return replace(self, sums=self.sums.at[cell, tile.k[None]].add(shifted), count=count)
