"""Run plain code on many replications side by side, as fast as if it had been written for that.

`vmap` moves the replications to the first axis at every broadcast or reshape, which leaves the
CPU's vector lanes to the few alternatives. And XLA recomputes a broadcast value for each element
that reads it. `side_by_side` replays a function with those operations replaced: under `vmap` they
keep the replications last, and store what is about to be broadcast. No value changes.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from rs_jax.compiling import forms
from rs_jax.compiling.hints import stored

Function = TypeVar("Function", bound=Callable[..., Any])

_ELEMENTWISE = {
    *("add", "sub", "mul", "div", "rem", "pow", "max", "min", "clamp", "select_n"),
    *("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "xor"),
    *("shift_left", "shift_right_logical", "shift_right_arithmetic"),
}
_RESHAPES = {"squeeze", "reshape"}
# Reading these costs no more than reading their operand.
_VIEWS = {"broadcast_in_dim", "slice", "unstack", "split", "transpose", *_RESHAPES}


@forms.kernel(cpu=stored)
def in_memory(array: Array) -> Array:
    """`array`, which the CPU computes once however many operations read it."""
    return array


def _spread(array: Array, shape: tuple[int, ...], dimensions: Sequence[int]) -> Array:
    """`lax.broadcast_in_dim` for each lane."""
    return lax.broadcast_in_dim(array, (*shape, array.shape[-1]), (*dimensions, len(shape)))


def _on_lanes(arrays: Any, axes: Any, *, operation: Any, params: Any, shape: Any) -> Any:
    """The batching rule: `operation`, with the replications last in and out."""
    name, options = operation.name, dict(params)
    # A shared scalar fits any shape, so XLA can still see that it is a constant.
    whole = [name == "select_n" or jnp.ndim(x) > 0 for x in arrays]
    last = forms.lanes_to_last(arrays, axes)
    if name == "copy":
        result = in_memory(last[0])
    elif name == "broadcast_in_dim":
        result = _spread(last[0], shape, options["broadcast_dimensions"])
    elif name in _RESHAPES:
        result = last[0].reshape(*shape, last[0].shape[-1])
    elif name == "concatenate":
        result = operation.bind(*last, **options)
    else:
        operands = (
            _spread(moved, shape, range(moved.ndim - 1)) if is_whole else array
            for array, moved, is_whole in zip(arrays, last, whole, strict=True)
        )
        result = operation.bind(*operands, **options)
    return result, len(shape)


def _as_written(*arrays: Array, operation: Any, params: Any, shape: Any) -> Array:
    return arrays[0] if operation.name == "copy" else operation.bind(*arrays, **dict(params))


def _differentiate(primals: Any, tangents: Any, **params: Any) -> Any:
    changes = tuple(map(ad.instantiate_zeros, tangents))
    return jax.jvp(functools.partial(_as_written, **params), tuple(primals), changes)


_laid_out_p = core.Primitive("rs_laid_out")
_laid_out_p.def_impl(_as_written)
_laid_out_p.def_effectful_abstract_eval(
    lambda *avals, operation, params, shape: operation.abstract_eval(*avals, **dict(params))
)
batching.primitive_batchers[_laid_out_p] = _on_lanes
ad.primitive_jvps[_laid_out_p] = _differentiate
mlir.register_lowering(_laid_out_p, mlir.lower_fun(_as_written, multiple_results=False))


class _Value:
    """An array in the replay, and whether reading it again would be free."""

    def __init__(self, array: Any, is_free: bool):
        self.array, self.is_free = array, is_free

    def store(self) -> None:
        if not (self.is_free or jax.dtypes.issubdtype(self.array.dtype, jax.dtypes.prng_key)):
            copy = {"operation": lax.copy_p, "params": (), "shape": self.array.shape}
            self.array, self.is_free = _laid_out_p.bind(self.array, **copy), True


def _is_moved_by_vmap(equation: Any) -> bool:
    name, result = equation.primitive.name, equation.outvars[0].aval
    if name in _ELEMENTWISE:
        return result.ndim > 0
    if name in _RESHAPES:
        return name == "squeeze" or equation.params["dimensions"] is None
    return name in ("broadcast_in_dim", "concatenate")


def _replay_one(equation: Any, inputs: list[_Value]) -> list[_Value]:
    primitive, name = equation.primitive, equation.primitive.name
    if name == "jit":
        return _replay(equation.params["jaxpr"], inputs)
    if equation.outvars and _is_moved_by_vmap(equation):
        shape = equation.outvars[0].aval.shape
        for variable, value in zip(equation.invars, inputs, strict=True):
            if name in ("broadcast_in_dim", *_ELEMENTWISE) and variable.aval.shape != shape:
                value.store()
        params = {"operation": primitive, "params": tuple(equation.params.items()), "shape": shape}
        results = [_laid_out_p.bind(*(value.array for value in inputs), **params)]
    else:
        arrays = (value.array for value in inputs)
        answer = primitive.bind(*arrays, **primitive.get_bind_params(equation.params))
        results = answer if primitive.multiple_results else [answer]
    is_free = primitive is forms.kernel_p or (name in _VIEWS and inputs[0].is_free)
    return [_Value(result, is_free) for result in results]


def _replay(closed: Any, inputs: list[_Value]) -> list[_Value]:
    jaxpr = closed.jaxpr
    known = [_Value(constant, True) for constant in closed.consts] + inputs
    values = dict(zip(jaxpr.constvars + jaxpr.invars, known, strict=True))

    def read(variable: Any) -> _Value:
        is_literal = isinstance(variable, core.Literal)
        return _Value(variable.val, True) if is_literal else values[variable]

    for equation in jaxpr.eqns:
        with equation.ctx.manager:
            results = _replay_one(equation, [read(variable) for variable in equation.invars])
        values.update(zip(equation.outvars, results, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def side_by_side(function: Function) -> Function:
    """`function` of pytrees of arrays, laid out for the `vmap` that will call it."""

    def replayed(*arguments: Any) -> Any:
        if forms.setting.value == "plain":
            return function(*arguments)
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = _replay(closed, [_Value(leaf, True) for leaf in jax.tree.leaves(arguments)])
        return jax.tree.unflatten(jax.tree.structure(shapes), [value.array for value in results])

    return cast(Function, replayed)
