"""A scan whose state keeps its replications last under `vmap`.

`lax.scan` moves them first, so every step would transpose every matrix twice for the kernels.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import lax
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from rs_jax.compiling import forms
from rs_jax.compiling.sealed import closed_jaxpr, some_of


def scan(step: Callable[[Any, Any], tuple[Any, Any]], start: Any, inputs: Any) -> tuple[Any, Any]:
    """`lax.scan(step, start, inputs)`, for use inside a sealed function."""
    if forms.setting.value == "plain":
        return lax.scan(step, start, inputs)
    tree: Any
    leaves, tree = jax.tree.flatten((start, inputs))
    carried = len(jax.tree.leaves(start))
    avals = [jax.typeof(x) for x in leaves[:carried]] + list(map(_one_step, leaves[carried:]))
    body, shared, results = closed_jaxpr(lambda *xs: step(*jax.tree.unflatten(tree, xs)), avals)
    before, after = (
        [(x.shape, x.dtype) for x in types[:carried]] for types in (avals, body.out_avals)
    )
    if before != after or results.children()[0] != tree.children()[0]:
        return lax.scan(step, start, inputs)  # which promotes the state, or says what is wrong
    outputs = _scan_p.bind(*shared, *leaves, body=body, shared=len(shared), carried=carried)
    return jax.tree.unflatten(results, outputs)


def _one_step(array: Any) -> Any:
    return jax.core.ShapedArray(array.shape[1:], array.dtype)


def _plain(*arrays: Any, body: Any, shared: int, carried: int) -> list[Any]:
    def step(state: Sequence[Any], inputs: Sequence[Any]) -> Any:
        results = jaxpr_as_fun(body)(*arrays[:shared], *state, *inputs)
        return tuple(results[:carried]), results[carried:]

    state, outputs = lax.scan(step, arrays[shared : shared + carried], arrays[shared + carried :])
    return [*state, *outputs]


def _outline(*avals: Any, body: Any, shared: int, carried: int) -> Any:
    stacked = [(avals[-1].shape[0], *x.shape) for x in body.out_avals]
    shapes = [x.shape for x in body.out_avals[:carried]] + stacked[carried:]
    pairs = zip(shapes, body.out_avals, strict=True)
    return [jax.core.ShapedArray(shape, x.dtype) for shape, x in pairs], body.effects


def _batch(arrays: Any, axes: Any, *, body: Any, shared: int, carried: int) -> Any:
    is_mapped = [at is not None or shared <= i < shared + carried for i, at in enumerate(axes)]
    last = forms.lanes_to_last(arrays, axes)
    moved = [new if flag else old for old, new, flag in zip(arrays, last, is_mapped, strict=True)]
    split = shared + carried
    avals = [*map(jax.typeof, moved[:split]), *map(_one_step, moved[split:])]
    mapped = jax.vmap(jaxpr_as_fun(body), tuple(-1 if flag else None for flag in is_mapped), -1)
    results = _scan_p.bind(
        *moved, body=jax.make_jaxpr(mapped)(*avals), shared=shared, carried=carried
    )
    return results, [result.ndim - 1 for result in results]


def _differentiate(primals: Any, tangents: Any, **params: Any) -> Any:
    free = [i for i, tangent in enumerate(tangents) if type(tangent) is not ad.Zero]
    function = some_of(functools.partial(_plain, **params), primals, free)
    return jax.jvp(function, [primals[i] for i in free], [tangents[i] for i in free])


_scan_p = Primitive("rs_scan")
_scan_p.multiple_results = True
_scan_p.def_impl(_plain)
_scan_p.def_effectful_abstract_eval(_outline)
batching.primitive_batchers[_scan_p] = _batch
ad.primitive_jvps[_scan_p] = _differentiate
mlir.register_lowering(_scan_p, mlir.lower_fun(_plain))
