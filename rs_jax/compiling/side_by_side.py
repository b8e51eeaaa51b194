"""Run plain code for one replication on many at once, as fast as if it had been written for that.

`jax.vmap` moves the replications to the first axis at every broadcast, index or loop. That leaves
the CPU's vector units to the few alternatives, and most reductions then run as scalar code.
`side_by_side` is a `vmap` that keeps the replications, or "lanes", on the last axis. It replays the
traced function one operation at a time, in the forms of `operations.py`, so it serves users' code
as it does ours. Whatever it has no form for goes to `jax.vmap`, which is slower and as right.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jaxtyping import Array

from rs_jax.compiling import forms, jaxprs, operations
from rs_jax.compiling.hints import stored
from rs_jax.compiling.operations import Value

_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}
_SHORT_BRANCH = 10, 100  # operations, on the CPU and on a GPU, where a test waits for the host


@forms.kernel(cpu=stored)
def in_memory(array: Array) -> Array:
    """`array`, which the CPU computes once however many operations read it."""
    return array


@forms.kernel()
def in_any_lane(condition: Array) -> Array:
    """`condition`; or, side by side, whether it holds for any of the replications.

    A loop on this test runs them in step, and is spared a pass over its whole state at each trip.
    Its body must change nothing where `condition` is false.
    """
    return condition


def _called(equation: Any) -> Any:
    return equation.params.get(_CALLS.get(equation.primitive.name))


def _is_shared_test(equation: Any) -> bool:
    return equation.params.get("kernel") is in_any_lane


def _lanes_after(closed: Any, have_lanes: Sequence[bool]) -> list[bool]:
    """Which of a jaxpr's results differ between lanes, if these of its arguments do."""
    jaxpr = closed.jaxpr
    differ = {variable for variable, flag in zip(jaxpr.invars, have_lanes, strict=True) if flag}

    def flags(variables: Sequence[Any]) -> list[bool]:
        return [not isinstance(each, core.Literal) and each in differ for each in variables]

    for equation in jaxpr.eqns:
        if not any(given := flags(equation.invars)) or _is_shared_test(equation):
            continue
        called, outputs = _called(equation), equation.outvars
        found = [True] * len(outputs) if called is None else _lanes_after(called, given)
        differ.update(variable for variable, flag in zip(outputs, found, strict=True) if flag)
    return flags(jaxpr.outvars)


def _flags(values: Sequence[Value]) -> list[bool]:
    return [value.has_lanes for value in values]


def _values(arrays: Sequence[Any], have_lanes: Sequence[bool]) -> list[Value]:
    return [Value(*pair) for pair in zip(arrays, have_lanes, strict=True)]


def _carried(body: Any, fixed: list[Value], state: list[Value], rest: list[bool]) -> list[bool]:
    """Which parts of a loop's state come to differ between lanes."""
    flags = _flags(state)
    while True:
        after = _lanes_after(body, _flags(fixed) + flags + rest)
        if (joined := [a or b for a, b in zip(flags, after, strict=False)]) == flags:
            return flags
        flags = joined


def _chosen(in_lane: Any, new: Sequence[Any], old: Sequence[Any]) -> list[Any]:
    """Any axes of `in_lane` before its lanes are the arrays' leading ones."""

    def chosen(a: Any, b: Any) -> Any:
        axes = (*range(in_lane.ndim - 1), a.ndim - 1)
        return lax.select(lax.broadcast_in_dim(in_lane, a.shape, axes), a, b)

    return [a if a is b else chosen(a, b) for a, b in zip(new, old, strict=True)]


class _Replay:
    """Operations on `lanes` replications. One that recurs on the same values is made once."""

    def __init__(self, lanes: int, target: str):
        self._lanes, self._target = lanes, target
        self._made: dict[Any, list[Value]] = {}

    def run(self, closed: Any, inputs: Sequence[Value]) -> list[Value]:
        jaxpr = closed.jaxpr
        given = [Value(constant, False) for constant in closed.consts] + list(inputs)
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

        def read(variable: Any) -> Value:
            if not isinstance(variable, core.Literal):
                return known[variable]
            name = repr(variable.val), variable.aval
            fresh = [Value(variable.val, False)]
            return fresh[0] if jnp.ndim(variable.val) else self._made.setdefault(name, fresh)[0]

        for equation in jaxpr.eqns:
            with equation.ctx.manager:
                results = self._once(equation, [read(variable) for variable in equation.invars])
            known.update(zip(equation.outvars, results, strict=True))
        return [read(variable) for variable in jaxpr.outvars]

    def _once(self, equation: Any, inputs: list[Value]) -> list[Value]:
        if (called := _called(equation)) is not None:
            return self.run(called, inputs)
        name = equation.primitive, tuple(equation.params.items()), *inputs
        if equation.effects or name not in self._made:
            self._made[name] = self._apply(equation, inputs)
        return self._made[name]

    def _apply(self, equation: Any, inputs: list[Value]) -> list[Value]:
        if not any(_flags(inputs)):
            return operations.shared(equation, inputs)
        if _is_shared_test(equation):
            return [Value(jnp.broadcast_to(inputs[0].array.any(), inputs[0].shape), False)]
        nested = {"while": self._while, "scan": self._scan, "cond": self._cond}
        if equation.primitive is forms.kernel_p:
            arrays = [self._kernel(inputs, **equation.params)]
        elif equation.primitive.name in nested and not equation.effects:
            arrays = nested[equation.primitive.name](equation, inputs)
        else:
            return operations.in_lanes(equation, inputs, self._lanes)
        return [Value(array, True) for array in arrays]

    def _kernel(
        self, inputs: list[Value], *, kernel: Any, lanes: int, static: Any, **_: Any
    ) -> Any:
        form = kernel.form(self._target, lanes, static)
        arrays = self._widened(inputs)
        if kernel.form_for(self._target) is None:
            return side_by_side(form, self._target)(*arrays)
        return form(*arrays)

    def _arrays(self, values: Sequence[Value], have_lanes: Sequence[bool]) -> list[Any]:
        pairs = zip(values, have_lanes, strict=True)
        return [value.in_lanes(self._lanes) if flag else value.array for value, flag in pairs]

    def _widened(self, values: Sequence[Value]) -> list[Any]:
        return [value.in_lanes(self._lanes) for value in values]

    def _inside(self, closed: Any, inputs: Sequence[Value]) -> list[Value]:
        """A loop's or a branch's body. What it stores must not be seen from outside."""
        fresh = [Value(value.array, value.has_lanes) for value in inputs]
        return _Replay(self._lanes, self._target).run(closed, fresh)

    def _while(self, equation: Any, inputs: list[Value]) -> list[Any]:
        test, body = equation.params["cond_jaxpr"], equation.params["body_jaxpr"]
        state = inputs[-len(equation.outvars) :]
        split = len(test.in_avals) - len(state)
        for_test, for_body = inputs[:split], inputs[split : -len(state)]
        flags = _carried(body, for_body, state, [])
        # A loop that `vmap` has already mapped has a test for each of its own entries.
        lanes_differ = _lanes_after(test, _flags(for_test) + flags)[0] or test.out_avals[0].ndim > 0
        flags = [flag or lanes_differ for flag in flags]

        def goes_on(arrays: list[Any]) -> Any:
            answer = self._inside(test, for_test + _values(arrays, flags))
            return self._arrays(answer, [lanes_differ])[0]

        def trip(carry: tuple[Any, list[Any]]) -> tuple[Any, list[Any]]:
            running, old = carry
            new = self._arrays(self._inside(body, for_body + _values(old, flags)), flags)
            new = _chosen(running, new, old) if lanes_differ else new
            return goes_on(new), new

        start = self._arrays(state, flags)
        end = lax.while_loop(lambda carry: jnp.any(carry[0]), trip, (goes_on(start), start))[1]
        return self._widened(_values(end, flags))

    def _scan(self, equation: Any, inputs: list[Value]) -> list[Any]:
        # JAX's own account of the operands changes between releases, and their ranks do not.
        body, params = equation.params["jaxpr"], equation.params
        inner = zip(inputs, body.in_avals, strict=True)
        first_row = sum(len(value.shape) == aval.ndim for value, aval in inner)
        outer = zip(equation.outvars, body.out_avals, strict=True)
        carried = sum(variable.aval.ndim == aval.ndim for variable, aval in outer)
        first = first_row - carried
        fixed, state, rows = inputs[:first], inputs[first:first_row], inputs[first_row:]
        flags = _carried(body, fixed, state, _flags(rows))

        def trip(old: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
            new = self._inside(body, fixed + _values(old, flags) + _values(row, _flags(rows)))
            return self._arrays(new[:carried], flags), self._widened(new[carried:])

        options = {name: params[name] for name in ("length", "reverse", "unroll")}
        start = self._arrays(state, flags)
        end, stacked = lax.scan(trip, start, [value.array for value in rows], **options)
        return self._widened(_values(end, flags)) + stacked

    def _cond(self, equation: Any, inputs: list[Value]) -> list[Any]:
        index, *operands = inputs
        if equation.params.keys() != {"branches"}:
            return [each.array for each in operations.in_lanes(equation, inputs, self._lanes)]

        def branch(closed: Any) -> list[Any]:
            return self._widened(self._inside(closed, operands))

        branches = equation.params["branches"]
        if not index.has_lanes:
            return lax.switch(index.array, [functools.partial(branch, each) for each in branches])

        def merged(closed: Any, is_taken: Any, others: list[Any]) -> list[Any]:
            return _chosen(is_taken, branch(closed), others)

        # The shortest branch always runs, and a long one only if some replication takes it.
        lengths = [sum(1 for _ in jaxprs.equations(each)) for each in branches]
        first, *rest = sorted(range(len(branches)), key=lengths.__getitem__)
        results = branch(branches[first])
        for number in rest:
            is_taken = index.array == number
            merge = functools.partial(merged, branches[number], is_taken)
            is_long = lengths[number] > _SHORT_BRANCH[self._target == "gpu"]
            results = lax.cond(is_taken.any(), merge, list, results) if is_long else merge(results)
        return results


def replayed(
    closed: Any, arrays: Sequence[Any], have_lanes: Sequence[bool], target: str
) -> list[Any]:
    """A jaxpr's results for each lane, in the forms of a target from `forms.target_for`."""
    if target == "plain":
        axes = tuple(-1 if flag else None for flag in have_lanes)
        return jax.vmap(core.jaxpr_as_fun(closed), axes, -1)(*arrays)
    lanes = next(array.shape[-1] for array, flag in zip(arrays, have_lanes, strict=True) if flag)
    with forms.tracing_for(target):
        results = _Replay(lanes, target).run(closed, _values(arrays, have_lanes))
        return [value.in_lanes(lanes) for value in results]


def side_by_side(function: Callable[..., Any], target: str) -> Callable[..., Any]:
    """`jax.vmap(function, -1, -1)` on pytrees of arrays. What it closes over is shared."""

    def mapped(*arguments: Any) -> Any:
        one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[:-1], x.dtype), arguments)
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*one)
        arrays = jax.tree.leaves(arguments)
        results = replayed(closed, arrays, [True] * len(arrays), target)
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return mapped
