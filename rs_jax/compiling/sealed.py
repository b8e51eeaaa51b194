"""A function of one replication as a single primitive, which the user's transformations go around.

`vmap` is only noted, and applied when the platform is known: on the CPU a block of replications at
a time, so that their matrices stay in the cache. Meshes never reach the inside; see `meshes.py`.
A derivative is another sealed function, which computes the values that it needs again.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from rs_jax.compiling import forms, meshes
from rs_jax.compiling.lanes import in_whole_vectors
from rs_jax.compiling.side_by_side import replayed
from rs_jax.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
Block = Callable[[Any], int] | None
Levels = tuple[tuple[bool, ...], ...]  # for each vmap, outermost first, the operands that it maps


def closed_jaxpr(function: Callable[..., Any], avals: Sequence[Any]) -> tuple[Any, list[Any], Any]:
    """A jaxpr, the tracers that the function closes over, which go first, and its results' tree."""
    jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*avals)
    tracers = [value for value in jaxpr.consts if isinstance(value, jax.core.Tracer)]
    if not tracers:
        return jaxpr, [], jax.tree.structure(shapes)

    def opened(given: Sequence[Any], arrays: Sequence[Any]) -> Any:
        supply = iter(given)
        consts = [next(supply) if isinstance(c, jax.core.Tracer) else c for c in jaxpr.consts]
        return jax.core.eval_jaxpr(jaxpr.jaxpr, consts, *arrays)

    reopened = jax.make_jaxpr(opened)([meshes.unplaced(jax.typeof(x)) for x in tracers], avals)
    return reopened, tracers, jax.tree.structure(shapes)


def sealed(function: Callable[..., Any], arrays: Sequence[Any], block: Block = None) -> Any:
    """`function(*arrays)`. On the CPU, `vmap` runs at most `block(its shapes)` at once."""
    with meshes.without_mesh():
        avals = [meshes.unplaced(jax.typeof(array)) for array in arrays]
        try:
            jaxpr, tracers, tree = closed_jaxpr(function, avals)
        except AssertionError as error:
            if "varying" not in str(error):
                raise
            raise InputError(
                "Under shard_map, a function closes over an array that differs between devices. "
                "Bind it with jax.tree_util.Partial, or make it a field of an Equinox module."
            ) from error
    operands = meshes.varying_alike([*tracers, *arrays])
    most = math.inf if block is None else block(jax.tree.unflatten(tree, jaxpr.out_avals))
    params = {"jaxpr": jaxpr, "levels": (), "block": most, "asked": forms.setting.value}
    return jax.tree.unflatten(tree, _sealed_p.bind(*operands, **params))


def on_any_mesh(function: Function) -> Function:
    """`function`, sealed if it is traced under `shard_map` or an explicit mesh."""

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        leaves, tree = jax.tree.flatten((arguments, options))
        tracers = [leaf for leaf in leaves if isinstance(leaf, jax.core.Tracer)]
        if not (tracers and meshes.has_typed_mesh(tracers)):
            return function(*arguments, **options)

        def flat(*arrays: Any) -> Any:
            supply = iter(arrays)
            filled = [next(supply) if isinstance(x, jax.core.Tracer) else x for x in leaves]
            positional, named = jax.tree.unflatten(tree, filled)
            return function(*positional, **named)

        return sealed(flat, tracers)

    return cast(Function, call)


def _unsplit(true: Any, function: Any, arrays: Sequence[Any]) -> Any:
    """`function(*arrays)` on one core. XLA splits no operation inside a branch, and splitting
    would pass a block's matrices from one core's cache to another's at every step."""
    call = jax.jit(function)
    shapes = call.eval_shape(*arrays)
    return lax.cond(true, call, lambda *_: [jnp.zeros_like(shape) for shape in shapes], *arrays)


def _side_by_side(function: Any, mapped: Sequence[bool], target: str, *arrays: Any) -> Any:
    """`vmap` over the first axes."""
    pairs = list(zip(arrays, mapped, strict=True))
    one = [jax.ShapeDtypeStruct(x.shape[flag:], x.dtype) for x, flag in pairs]
    last = [jnp.moveaxis(x, 0, -1) if flag else x for x, flag in pairs]
    results = replayed(jax.make_jaxpr(function)(*one), last, mapped, target)
    return [jnp.moveaxis(x, -1, 0) for x in results]


def _in_blocks(function: Any, mapped: Sequence[bool], size: int, most: int, *arrays: Any) -> Any:
    """A function of a batch, on equal blocks of one. The last is padded with its own last entry."""
    count = math.ceil(size / most)
    width = in_whole_vectors(math.ceil(size / count))

    def run(first: Any) -> Any:
        index = jnp.minimum(first + jnp.arange(width, dtype=jnp.int32), size - 1)
        block = [x[index] if flag else x for x, flag in zip(arrays, mapped, strict=True)]
        return _unsplit(first >= 0, function, block)

    results = lax.map(run, width * jnp.arange(count, dtype=jnp.int32))
    return [x.reshape(count * width, *x.shape[2:])[:size] for x in results]


def _in_turn(function: Any, mapped: Sequence[bool], *arrays: Any) -> Any:
    places = [i for i, flag in enumerate(mapped) if flag]
    return lax.map(lambda own: some_of(function, arrays, places)(*own), [arrays[i] for i in places])


def _vmap(function: Any, mapped: Sequence[bool]) -> Any:
    return jax.vmap(function, tuple(0 if flag else None for flag in mapped))


def _places(avals: Sequence[Any], levels: Levels) -> list[list[tuple[Any, int]]]:
    """For each level, the operands that it maps, with their axis of it."""
    return [
        [(x, sum(outer[i] for outer in levels[:depth])) for i, x in enumerate(avals) if mapped[i]]
        for depth, mapped in enumerate(levels)
    ]


def _sizes(avals: Sequence[Any], levels: Levels) -> list[Any]:
    return [aval.shape[axis] for (aval, axis), *_ in _places(avals, levels)]


def _run(*arrays: Any, jaxpr: Any, levels: Levels, block: float, target: str) -> Any:
    """The largest batch goes side by side. On the CPU, those around it take turns."""
    function, sizes = jaxpr_as_fun(jaxpr), _sizes(arrays, levels)
    # An exported function's batch may have a symbolic size.
    is_known = all(isinstance(size, int) and size for size in sizes)
    widest = sizes.index(max(sizes)) if sizes and is_known else -1
    for depth, (mapped, size) in reversed(list(enumerate(zip(levels, sizes, strict=True)))):
        if depth == widest:
            function = functools.partial(_side_by_side, function, mapped, target)
            if size > block:
                function = functools.partial(_in_blocks, function, mapped, size, int(block))
        elif depth < widest and block < math.inf:
            function = functools.partial(_in_turn, function, mapped)
        else:
            function = _vmap(function, mapped)
            block = max(block / size, 1) if is_known and block < math.inf else block
    return function(*arrays)


def _outline(*avals: Any, jaxpr: Any, levels: Levels, **_: Any) -> Any:
    sizes, spec = _sizes(avals, levels), list(map(meshes.split_over, _places(avals, levels)))
    shapes = (jax.ShapeDtypeStruct((*sizes, *x.shape), x.dtype) for x in jaxpr.out_avals)
    return [meshes.placed_with(avals, shape, spec) for shape in shapes], jaxpr.effects


def _batch(arrays: Sequence[Any], axes: Sequence[Any], *, levels: Levels, **params: Any) -> Any:
    moved = [
        x if at is None else jnp.moveaxis(x, at, 0) for x, at in zip(arrays, axes, strict=True)
    ]
    mapped = tuple(axis is not None for axis in axes)
    results = _sealed_p.bind(*moved, levels=(mapped, *levels), **params)
    return results, [0] * len(results)


def _lower(
    on_cpu: bool, context: Any, *operands: Any, block: float, asked: str, **rest: Any
) -> Any:
    is_split = meshes.is_partitioned(context)
    # Side by side, arrays are indexed across the batch, which the compiler cannot split.
    target = "plain" if is_split else forms.target_for(on_cpu, asked)
    block = block if on_cpu and not is_split else math.inf
    run = functools.partial(_run, block=block, target=target, **rest)
    return meshes.lower(run, context, *operands)


def some_of(function: Any, fixed: Sequence[Any], free: Sequence[int], wanted: Any = None) -> Any:
    """The `wanted` results, by default all, as a function of the `free` operands."""

    def partly(*values: Any) -> list[Any]:
        given = dict(enumerate(fixed)) | dict(zip(free, values, strict=True))
        results = function(*given.values())
        return results if wanted is None else [results[i] for i in wanted]

    return partly


def _differentiate(primals: Any, tangents: Any, *, jaxpr: Any, levels: Levels, **rest: Any) -> Any:
    results = _sealed_p.bind(*primals, jaxpr=jaxpr, levels=levels, **rest)
    free = [i for i, tangent in enumerate(tangents) if type(tangent) is not ad.Zero]
    smooth = [i for i, x in enumerate(results) if jnp.issubdtype(x.dtype, jnp.inexact)]

    def changes(values: Sequence[Any], directions: Sequence[Any]) -> Any:
        function = some_of(jaxpr_as_fun(jaxpr), values, free, smooth)
        return jax.jvp(function, [values[i] for i in free], directions)[1]

    with meshes.without_mesh():
        linear = jax.make_jaxpr(changes)(jaxpr.in_avals, [jaxpr.in_avals[i] for i in free])
    levels = tuple((*mapped, *(mapped[i] for i in free)) for mapped in levels)
    operands = *primals, *(tangents[i] for i in free)
    each = _sealed_p.bind(*operands, jaxpr=linear, levels=levels, **rest)
    found = dict(zip(smooth, each, strict=True))
    zeros = (ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results)
    return results, [found.get(i, zero) for i, zero in enumerate(zeros)]


def _transpose(cotangents: Any, *operands: Any, jaxpr: Any, levels: Levels, **rest: Any) -> Any:
    free = [i for i, operand in enumerate(operands) if ad.is_undefined_primal(operand)]
    known = [i for i in range(len(operands)) if i not in free]
    wanted = [i for i, cotangent in enumerate(cotangents) if type(cotangent) is not ad.Zero]
    if not wanted:
        return [None] * len(operands)

    def pulled_back(values: Sequence[Any], weights: list[Any]) -> Any:
        given = dict(zip(known, values, strict=True))
        fixed = [
            given[i] if i in given else jnp.zeros(x.shape, x.dtype) for i, x in enumerate(avals)
        ]
        return jax.vjp(
            some_of(jaxpr_as_fun(jaxpr), fixed, free, wanted), *(fixed[i] for i in free)
        )[1](weights)

    avals = jaxpr.in_avals
    with meshes.without_mesh():
        inputs = [avals[i] for i in known], [jaxpr.out_avals[i] for i in wanted]
        transposed = jax.make_jaxpr(pulled_back)(*inputs)
    each = _sealed_p.bind(
        *(operands[i] for i in known),
        *(cotangents[i] for i in wanted),
        jaxpr=transposed,
        levels=tuple((*(mapped[i] for i in known), *[True] * len(wanted)) for mapped in levels),
        **rest,
    )
    found = {
        i: x.sum(tuple(depth for depth, mapped in enumerate(levels) if not mapped[i]))
        for i, x in zip(free, each, strict=True)
    }
    return [found.get(i) for i in range(len(operands))]


def _at_once(*arrays: Any, **params: Any) -> Any:
    with jax.disable_jit(False):
        return _jitted(**params)(*arrays)


@functools.lru_cache(maxsize=64)
def _jitted(**params: Any) -> Any:
    return jax.jit(functools.partial(_sealed_p.bind, **params))


_sealed_p = Primitive("rs_sealed")
_sealed_p.multiple_results = True
_sealed_p.def_impl(_at_once)
_sealed_p.def_effectful_abstract_eval(_outline)
batching.primitive_batchers[_sealed_p] = _batch
ad.primitive_jvps[_sealed_p] = _differentiate
ad.primitive_transposes[_sealed_p] = _transpose
mlir.register_lowering(_sealed_p, functools.partial(_lower, False))
mlir.register_lowering(_sealed_p, functools.partial(_lower, True), platform="cpu")
