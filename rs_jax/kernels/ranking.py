"""The best few of a field, and each one's place in it."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from rs_jax.compiling import lanes
from rs_jax.compiling.forms import kernel
from rs_jax.compiling.hints import stored
from rs_jax.compiling.lanes import Arrays

# XLA sorts one replication at a time. Up to this K, a pass for each loser is quicker.
_MOST_UNSORTED = 1000
_MOST_COMPARED = 256  # and up to this one, comparing all pairs is


def _in_order(alive: Array, values: Array, lots: Array) -> Int[Array, " K"]:
    """The living from the largest value down, and then the rest. The lower lot wins a tie."""
    keys = jnp.where(alive, -values, np.inf), lots, lanes.positions(values)
    return lax.sort(keys, dimension=0, num_keys=2)[2]


def _by_sorting(alive: Array, values: Array, lots: Array, count: Array) -> Array:
    order = _in_order(alive, values, lots)
    stays = lanes.positions(order) < count[None]
    return alive & jnp.put_along_axis(alive, order, stays, 0, inplace=False)


def _keep_worse(first: Arrays, second: Arrays) -> Arrays:
    loses_lot = (first[1] > second[1]) | ((first[1] == second[1]) & (first[2] > second[2]))
    is_worse = (first[0] < second[0]) | ((first[0] == second[0]) & loses_lot)
    return tuple(lax.select(is_worse, a, b) for a, b in zip(first, second, strict=True))


def _by_dropping(alive: Array, values: Array, lots: Array, count: Array) -> Array:
    if len(values) > _MOST_UNSORTED or values[0].size < lanes.VECTOR:
        return _by_sorting(alive, values, lots, count)
    index, most = lanes.positions(values), np.finfo(values.dtype).max

    def drop_worst(state: Arrays) -> Arrays:
        values, excess = state
        worst = lanes.fold(_keep_worse, (np.inf, 0, 0), values, lots, index)[2]
        dropped = stored(jnp.where(excess > 0, worst, -1))
        return jnp.where(index == dropped[None], np.inf, values), excess - 1

    excess = lanes.reduced("sum", alive.astype(count.dtype), [0]) - count
    start: Arrays = jnp.where(alive, jnp.fmin(values, most), np.inf), excess
    return lax.while_loop(lambda state: (state[1] > 0).any(), drop_worst, start)[0] < np.inf


@kernel(cpu=_by_dropping, outline=lambda alive, *_: alive)
def best_few(
    alive: Bool[Array, " K"], values: Float[Array, " K"], lots: Array, count: Int[Array, ""]
) -> Bool[Array, " K"]:
    """Those of the living that are among the first `count` of `_in_order`."""
    return _by_sorting(alive, values, lots, count)


def _places_by_sorting(values: Array) -> Array:
    index = lanes.positions(values)
    rising, order = lax.sort((values, index), dimension=0, num_keys=1, is_stable=False)
    is_new = jnp.concatenate([jnp.ones_like(rising[:1], bool), rising[1:] > rising[:-1]])
    smaller = lax.cummax(jnp.where(is_new, index, 0), axis=0)
    return jnp.put_along_axis(index, order, smaller, 0, inplace=False)


def _places_by_comparing(values: Array) -> Array:
    if len(values) > _MOST_COMPARED:
        return _places_by_sorting(values)
    # XLA may compute the values once for each side and round them differently, so that one would
    # be smaller than itself.
    index = lanes.positions(values)
    is_smaller = (values[:, None] < values[None]) & (index[:, None] != index[None])
    return lanes.reduced("sum", is_smaller.astype(jnp.int32), [0])


@kernel(
    cpu=_places_by_comparing,
    gpu=_places_by_comparing,
    outline=lambda values: jnp.zeros(values.shape, jnp.int32),
)
def places(values: Float[Array, " K"]) -> Int[Array, " K"]:
    """How many of `values` are smaller than each."""
    return _places_by_sorting(values)
