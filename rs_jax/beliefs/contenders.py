"""The results of a race's contenders, on one list of draws and in a table of fixed size.

The list is cut into cells of consecutive draws, one draw wide at first and wider later, and the
table holds each contender's sum over each cell. A contender runs whole cells, so any two are paired
on the cells of the one that is behind, and the covariance can be learnt anew from those.
"""

from dataclasses import replace
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rs_jax.beliefs.base import Tile
from rs_jax.numerics.linalg import product, safe_divide

_CELLS, _MOST_PILOT_CELLS = 27, 16


def _later_edges(start: Array, budget: Array, list_length: Array) -> Array:
    """Edges up to the most draws that two contenders could meet, growing as a fourth power."""
    cell = np.arange(1, _CELLS + 1, dtype=np.int32)
    room = list_length - start
    spare = (jnp.minimum(budget // 2 + 1, room) - _CELLS).clip(min=0)
    wide = (spare * ((cell / _CELLS) ** 4).astype(np.float32)).astype(jnp.int32).at[-1].set(spare)
    return start + jnp.minimum(cell + wide, room)


class Contenders(eqx.Module):
    """Cell c holds the draws from `edges[c]` up to `edges[c + 1]`, the pilot's included."""

    origin: Float[Array, " P"]  # taken from every result, so that no digits cancel
    sums: Float[Array, "C P"]
    count: Int[Array, " P"]
    edges: Int[Array, " C+1"]

    @classmethod
    def from_cells(
        cls, origin: Array, sums: Array, edges: Array, budget: Array, list_length: Array
    ) -> Self:
        """From the first few cells, which all have met, with `budget` runs to come."""
        later = _later_edges(edges[-1], budget, list_length)
        count = jnp.full(len(origin), edges[-1])
        return cls(origin, jnp.pad(sums, ((0, _CELLS), (0, 0))), count, jnp.append(edges, later))

    @classmethod
    def from_pilot(cls, pilot: Float[Array, "n P"], budget: Array, list_length: Array) -> Self:
        rows, cells = np.arange(len(pilot)), min(len(pilot), _MOST_PILOT_CELLS)
        edges = (np.arange(cells + 1) * len(pilot) // cells).astype(np.int32)
        inside = (edges[:-1, None] <= rows) & (rows < edges[1:, None])
        sums = product(jnp.asarray(inside, pilot.dtype), pilot - pilot[:1])
        return cls.from_cells(pilot[0], sums, jnp.asarray(edges), budget, list_length)

    @property
    def cells(self) -> Int[Array, " P"]:
        """How many cells each has met in full. Those past the end of a finite list are empty."""
        starts, ends = self.edges[:-1, None], self.edges[1:, None]
        return ((self.count[None] >= ends) & (ends > starts)).sum(axis=0, dtype=jnp.int32)

    def mean_variances(self, list_length: Array) -> tuple[Array, Array]:
        """The variance of each one's average, from the scatter of its cells, and its dof."""
        widths = jnp.diff(self.edges).astype(self.sums.dtype)[:, None]
        widths = jnp.where(self.count[None] >= self.edges[1:, None], widths, 0)
        sums, draws = jnp.where(widths > 0, self.sums, 0), widths.sum(axis=0)
        misses = sums - widths * safe_divide(sums.sum(axis=0), draws)[None]
        squares, dof = safe_divide(misses**2, widths).sum(axis=0), self.cells.astype(sums.dtype) - 1
        return safe_divide(squares, dof * draws) * (1 - draws / list_length), dof

    def with_tile(self, tile: Tile) -> Self:
        """The table after a tile of its places and draws. A place of P or more is left out."""
        cell = (tile.positions[None] >= self.edges[1:, None, None]).sum(axis=0, dtype=jnp.int32)
        origin = self.origin.at[tile.k].get(mode="clip")
        shifted = jnp.where(tile.is_made, tile.y - origin[None], 0)
        count = self.count.at[tile.k].add(tile.is_made.sum(axis=0, dtype=jnp.int32))
        return replace(self, sums=self.sums.at[cell, tile.k[None]].add(shifted), count=count)


def places_by(values: Array) -> Array:
    """How many of `values` are larger than each. For so few, comparing all beats a sort."""
    return (values[:, None] > values[None]).sum(axis=0, dtype=jnp.int32)


def inverse_order(order: Array) -> Array:
    return jnp.zeros_like(order).at[order].set(jnp.arange(len(order), dtype=order.dtype))
