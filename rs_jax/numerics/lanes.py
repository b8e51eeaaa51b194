"""Kernels that keep replications on the last axis, where they fill the CPU's vector lanes.

A kernel here indexes alternatives on its leading axes and treats any trailing axes as independent
replications ("lanes"). `lanes_last` makes `jax.vmap` feed it that way, so callers see an ordinary
function of one replication.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jaxtyping import Array

from rs_jax.numerics.hints import as_one_kernel, on_cpu, stored

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

Arrays = tuple[Array, ...]

# On the CPU, a reduction over a leading axis is vectorised across the other axes only when it is
# short enough for LLVM to unroll. Longer ones are folded in groups.
_UNROLLED = 12
_RADIX = 8


def _to_last(array: Array, axis: int | None, size: int) -> Array:
    if axis is None:
        return jnp.broadcast_to(array[..., None], (*array.shape, size))
    return jnp.moveaxis(array, axis, -1)


def lanes_last(kernel: Kernel) -> Kernel:
    """Make `vmap` append its axis to every argument of `kernel` instead of mapping over it."""
    mapped = jax.custom_batching.custom_vmap(kernel)

    @mapped.def_vmap
    def append_axis(size: int, is_mapped: list[Any], *arguments: Any) -> Any:
        moved = jax.tree.map(
            lambda x, flag: _to_last(x, 0 if flag else None, size), list(arguments), list(is_mapped)
        )
        outputs = mapped(*moved)
        outputs = jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), outputs)
        return outputs, jax.tree.map(lambda _: True, outputs)

    # custom_vmap has no reverse mode, so derivatives go through the plain kernel.
    smooth = jax.custom_jvp(lambda *arguments: mapped(*arguments))
    smooth.defjvp(lambda primals, tangents: jax.jvp(kernel, primals, tangents))
    return cast(Kernel, smooth)


def lane_primitive(kernel: Kernel, outline: Callable[..., tuple[tuple[int, ...], Any]]) -> Kernel:
    """`lanes_last` for a kernel with one result, no derivative, and static keyword arguments.

    `outline` takes the same arguments and gives the result's shape and type. The kernel is then
    traced once, after the last `vmap`, where `lanes_last` traces it for each.
    """
    primitive = Primitive(kernel.__name__)

    def append_axis(arrays: Arrays, axes: tuple[int | None, ...], **static: Any) -> Any:
        pairs = list(zip(arrays, axes, strict=True))
        size = next(array.shape[axis] for array, axis in pairs if axis is not None)
        result = primitive.bind(*(_to_last(array, axis, size) for array, axis in pairs), **static)
        return result, result.ndim - 1

    @functools.cache
    def compiled(**static: Any) -> Any:
        return jax.jit(functools.partial(kernel, **static))

    primitive.def_impl(lambda *arrays, **static: compiled(**static)(*arrays))
    primitive.def_abstract_eval(
        lambda *arrays, **static: jax.typeof(jax.ShapeDtypeStruct(*outline(*arrays, **static)))
    )
    batching.primitive_batchers[primitive] = append_axis
    mlir.register_lowering(primitive, mlir.lower_fun(kernel, multiple_results=False))
    return cast(
        Kernel, lambda *arrays, **static: primitive.bind(*lax.stop_gradient(arrays), **static)
    )


def index_kernel(kernel: Kernel) -> Kernel:
    """`lane_primitive` for a kernel whose first argument is a vector and whose result an index."""
    return lane_primitive(kernel, lambda vector, *_: (vector.shape[1:], jnp.int32))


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

    `term` may receive that axis split in two. No derivative is defined.
    """

    def reduce(rows: Iterable[Array], over: int) -> Arrays:
        terms = term(*rows)
        start = tuple(np.array(value, x.dtype) for value, x in zip(neutral, terms, strict=True))
        return tuple(lax.reduce(terms, start, combine, (over,)))

    def grouped(x: Array) -> Array:
        shape = (*x.shape[:axis], groups, _RADIX, *x.shape[axis + 1 :])
        return lax.slice_in_dim(x, spare, None, axis=axis).reshape(shape)

    size, has_lanes = arrays[0].shape[axis], arrays[0].ndim > axis + 1
    if size <= _UNROLLED or not has_lanes or not on_cpu():
        return reduce(arrays, axis)
    groups, spare = divmod(size, _RADIX)
    total = fold(combine, neutral, *reduce(map(grouped, arrays), axis + 1), axis=axis)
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


def take_row(array: Array, index: Array) -> Array:
    """`array[index]` with one index for each lane."""
    # A flat gather: XLA gives a multi-dimensional one a transposed layout that slows its readers.
    row_shape, row_size = array.shape[1:], array[0].size
    start = jnp.broadcast_to(index.astype(jnp.int32) * row_size, row_shape)
    return take_flat(array, start + jnp.arange(row_size, dtype=jnp.int32).reshape(row_shape))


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


@index_kernel
def argmax(values: Array) -> Array:
    """`jnp.argmax` of one replication's floating vector, fast under `vmap`."""
    return as_one_kernel(lambda: peak(values)[1]) if len(values) > _UNROLLED else peak(values)[1]


@lanes_last
def element(values: Array, index: Array) -> Array:
    """`values[index]` of one replication's vector or matrix, fast under `vmap`."""
    return stored(take_row(values, index))
