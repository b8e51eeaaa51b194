"""The largest of costly scores. The CPU works them out roughly, and exactly only in a near tie."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from rs_jax.compiling import forms, lanes
from rs_jax.compiling.hints import stored
from rs_jax.compiling.side_by_side import side_by_side

Score = Callable[..., Array]

# A rough score must be within a quarter of this margin of the exact one.
MARGIN, RELATIVE_MARGIN = 4e-4, 2e-5
_SMALLEST, _LARGEST = 1e-19, 1e19  # what float32 can divide or multiply by two counts
_SETTLED_AT_ONCE = lanes.VECTOR


def _exact(*arrays: Array, score: Score) -> Array:
    return lax.argmax(score(*arrays, rough=False), 0, jnp.int32)


def _rough(*arrays: Array, score: Score) -> Array:
    def single(array: Array) -> Array:
        if array.dtype != np.float64:
            return array
        size = jnp.abs(array)
        is_held = (size < _LARGEST) & ((size > _SMALLEST) | (size == 0))
        return jnp.where(is_held, array.astype(np.float32), np.nan)

    # An equation may take a NaN for a zero, so it is also added to the score.
    singles = list(map(single, arrays))
    return score(*singles, rough=True) + 0 * sum(x for x in singles if x.dtype == np.float32)


def _screened(*arrays: Array, score: Score) -> Array:
    shape, target = arrays[0].shape[1:], forms.cpu_target()
    count = arrays[0][0].size
    arrays = tuple(x.reshape(*x.shape[: x.ndim - len(shape)], count) for x in arrays)
    exact = side_by_side(functools.partial(_exact, score=score), target)
    if arrays[0].dtype != np.float64 or count <= _SETTLED_AT_ONCE:
        return exact(*arrays).reshape(shape)

    scores = side_by_side(functools.partial(_rough, score=score), target)(*arrays)
    top, choice, second = lanes.two_largest(stored(jnp.where(scores < np.inf, scores, np.inf)))
    is_sure = (top - second > MARGIN + RELATIVE_MARGIN * jnp.abs(top)) & (top < np.inf)
    waiting = lax.sort(jnp.where(is_sure, count, lanes.positions(choice)), is_stable=False)
    waiting = jnp.pad(waiting, (0, _SETTLED_AT_ONCE), constant_values=count)

    def settle_some(state: tuple[Any, Array]) -> tuple[Any, Array]:
        some = lax.dynamic_slice_in_dim(waiting, state[0], _SETTLED_AT_ONCE)
        found = exact(*(stored(jnp.take(x, some, axis=-1, mode="clip")) for x in arrays))
        return state[0] + _SETTLED_AT_ONCE, state[1].at[some].set(found, mode="drop")

    start = np.int32(0), choice
    return lax.while_loop(lambda s: waiting[s[0]] < count, settle_some, start)[1].reshape(shape)


_best_score = forms.kernel(cpu=_screened, outline=lambda *_, **__: jnp.int32(0))(_exact)


def best_score(score: Score, *arrays: Array) -> Int[Array, ""]:
    """The argmax of `score(*arrays, rough=False)`, a logarithm for each alternative.

    The first array has a float for each. With `rough=True` the floats come in float32, so pass
    differences and not what they are taken from. A rough score of NaN asks for the exact ones.
    """
    return _best_score(*arrays, score=score)
