"""Tools for tuned forms: alternatives are on the leading axes, and replications on the rest."""

import functools
import math
from collections.abc import Callable, Iterable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from rs_jax.compiling.hints import in_cpu_form, is_hinted, stored

Arrays = tuple[Array, ...]

# On the CPU, a reduction over a leading axis is vectorised across the other axes only when it is
# short enough for LLVM to unroll. Longer ones are folded in groups. On a GPU, groups spare
# the reduction of a matrix's rows several temporaries of the matrix's size.
UNROLLED = 12
_RADIX, _PILES = 8, 32
VECTOR = 8  # lanes past a multiple of this run as scalar code
REDUCTIONS: dict[str, Callable[[Array, Array], Array]] = {
    "sum": lax.add,
    "max": lax.max,
    "min": lax.min,
    "and": lax.bitwise_and,
    "or": lax.bitwise_or,
}


def vector_for(lanes: int) -> int:
    """What a number of lanes should be a multiple of. Narrow types have the longest vectors."""
    return next((n for n, past in ((32, 96), (16, 24), (VECTOR, VECTOR)) if lanes > past), 1)


def in_whole_vectors(lanes: int) -> int:
    return lanes + -lanes % vector_for(lanes)


def larger(first: Array, second: Array) -> Array:
    """`jnp.maximum` without its NaN handling: one instruction instead of three."""
    return lax.select(first > second, first, second)


def smaller(first: Array, second: Array) -> Array:
    return lax.select(first < second, first, second)


def fold(
    combine: Callable[[Arrays, Arrays], Arrays],
    neutral: tuple[float, ...],
    *arrays: Array,
    term: Callable[..., Arrays] = lambda *rows: rows,
    axis: int = 0,
) -> Arrays:
    """Reduce the two or more arrays `term(*arrays)` together over one axis.

    `term` may receive that axis split in parts. No derivative is defined.
    """

    def reduce(rows: Iterable[Array], over: int) -> Arrays:
        terms = term(*rows)
        start = tuple(np.array(value, x.dtype) for value, x in zip(neutral, terms, strict=True))
        return tuple(lax.reduce(terms, start, combine, (over,)))

    def grouped(x: Array, width: int) -> Array:
        shape = (*x.shape[:axis], groups, width, *x.shape[axis + 1 :])
        return lax.slice_in_dim(x, spare, None, axis=axis).reshape(shape)

    size, has_lanes = arrays[0].shape[axis], arrays[0].ndim > axis + 1
    if axis == 0 and not in_cpu_form.value:
        return reduce(arrays, axis)
    if size >= 4 * _PILES and math.prod(arrays[0].shape[axis + 1 :]) == 1:
        # One replication has no lanes to fill the vectors, so it is dealt to piles that do.
        groups, spare = divmod(size, _PILES)
        piles = fold(combine, neutral, *(grouped(x, _PILES) for x in arrays), term=term, axis=axis)
        total = fold(combine, neutral, *piles, axis=axis)
    elif size <= UNROLLED or not has_lanes:
        return reduce(arrays, axis)
    else:
        groups, spare = divmod(size, _RADIX)
        of_groups = reduce((grouped(x, _RADIX) for x in arrays), axis + 1)
        total = fold(combine, neutral, *of_groups, axis=axis)
    if not spare:
        return total
    rest = reduce((lax.slice_in_dim(x, 0, spare, axis=axis) for x in arrays), axis)
    return tuple(map(stored, combine(rest, total)))


def positions(like: Array) -> Array:
    """Each element's index along the leading axis."""
    return lax.broadcasted_iota(jnp.int32, like.shape, 0)


def keep_larger(first: Arrays, second: Arrays) -> Arrays:
    """Of two (value, index, ...) entries, the larger value's; the lower index breaks a tie."""
    wins = (first[0] > second[0]) | ((first[0] == second[0]) & (first[1] < second[1]))
    return tuple(lax.select(wins, a, b) for a, b in zip(first, second, strict=True))


def peak(values: Array) -> tuple[Array, Array]:
    """The maximum over the leading axis, and its first index."""
    value, index = fold(keep_larger, (-np.inf, len(values) - 1), values, positions(values))
    return value, index


def two_largest(values: Array) -> Arrays:
    """The maximum over the leading axis, its first index, and the runner-up's value."""

    def merge(a: Arrays, b: Arrays) -> Arrays:
        return *keep_larger(a[:2], b[:2]), larger(smaller(a[0], b[0]), larger(a[2], b[2]))

    nothing = jnp.full_like(values, -np.inf)
    return fold(merge, (-np.inf, 0, -np.inf), values, positions(values), nothing)


def first_extreme(array: Array, axis: int, is_largest: bool) -> Array:
    """`jnp.argmax` or `jnp.argmin` over an axis: the first NaN, or else the first of the best."""
    values = jnp.moveaxis(array.astype(np.int32) if array.dtype == bool else array, axis, 0)
    is_float = jnp.issubdtype(values.dtype, jnp.floating)
    ends = (
        (-np.inf, np.inf)
        if is_float
        else (jnp.iinfo(values.dtype).min, jnp.iinfo(values.dtype).max)
    )
    # The tested releases reduce in order, so a tie needs no look at the indices.
    in_order = is_hinted() and values[0].size > 1

    def beats(first: Array, second: Array) -> Array:
        no_better = lax.le(first, second) if is_largest else lax.ge(first, second)
        return lax.bitwise_and(lax.bitwise_not(no_better), lax.eq(second, second))

    def keep(first: Arrays, second: Arrays) -> Arrays:
        wins = beats(second[0], first[0])
        if not in_order:
            wins |= ~beats(first[0], second[0]) & (second[1] < first[1])
        return tuple(lax.select(wins, b, a) for a, b in zip(first, second, strict=True))

    neutral = ends[not is_largest], 0 if in_order else len(values) - 1
    return fold(keep, neutral, values, positions(values))[1]


def reduced(kind: str, array: Array, axes: Iterable[int]) -> Array:
    """One of `REDUCTIONS` over axes that are not the last, as operations on whole rows."""

    def combined(rows: Iterable[Array]) -> Array:
        return functools.reduce(REDUCTIONS[kind], rows)

    for axis in sorted(axes, reverse=True):
        rest: list[Array] = []
        while (size := array.shape[axis]) > UNROLLED:
            spare, *parts = lax.split(array, [size % _RADIX] + [size // _RADIX] * _RADIX, axis)
            rest += lax.unstack(spare, axis=axis) if spare.size else ()
            array = stored(combined(parts))
        array = stored(combined([*lax.unstack(array, axis=axis), *rest]))
    return array


def running_sum(array: Array, reverse: bool) -> Array:
    """`lax.cumsum` over the leading axis, a row at a time."""

    def add(total: Array, row: Array) -> tuple[Array, Array]:
        return total + row, total + row

    return lax.scan(add, jnp.zeros_like(array[0]), array, reverse=reverse)[1]


def take_column(matrix: Array, index: Array) -> Array:
    """`matrix[:, index]` with one index for each lane."""
    rows, lanes = len(matrix), index.size
    start = jnp.arange(rows, dtype=jnp.int32)[:, None] * (matrix.size // rows)
    within = index.astype(jnp.int32).ravel() * lanes + jnp.arange(lanes, dtype=jnp.int32)
    return take_flat(matrix, start + within[None]).reshape(rows, *index.shape)


def take_flat(array: Array, index: Array) -> Array:
    """`array.ravel()[index]` for indices known to be in range."""
    return array.ravel().at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def diagonal(matrix: Array) -> Array:
    size = len(matrix)
    return matrix.reshape(size * size, *matrix.shape[2:])[:: size + 1]
