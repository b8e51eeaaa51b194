"""JAX's operations on many replications, with those "lanes" on the last axis in and out.

A form takes the operation's equation and its operands. It returns the result, or None if it does
not suit them, and `jax.vmap` then takes over. No form changes a value by more than rounding.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from rs_jax.compiling import lanes
from rs_jax.compiling.hints import in_cpu_form, stored
from rs_jax.numerics.logarithm import log_of_any

_CHEAP = {
    *("add", "add_any", "sub", "mul", "neg", "abs", "sign", "max", "min", "clamp", "select_n"),
    *("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "xor", "not", "is_finite", "square"),
    *("shift_left", "shift_right_logical", "shift_right_arithmetic", "floor", "ceil"),
    *("convert_element_type", "integer_pow", "stop_gradient"),
}
_COSTLY = {"div", "rem", "pow", "sqrt", "rsqrt", "exp", "log", "log1p", "expm1", "tanh", "erf"}
_VIEWS = {"broadcast_in_dim", "reshape", "squeeze", "slice", "unstack", "split", "iota"}
# They name their axes from the front, so one more at the back is nothing to them.
_BLIND_TO_LANES = {"concatenate", "stack", "unstack", "split", "rev", "squeeze"}
_COST_OF_A_PASS, _COST_OF_THE_REST = 3, 8  # in cheap operations for each element
_MOST_REWRITTEN = 16  # entries; up to here, a pass over a vector beats a scatter into it
_MOST_PRODUCTS = 2**16  # multiplications in one lane; past this, a library's product is faster


class Value:
    """An array in a replay, and the work for each element that every reader of it would repeat."""

    def __init__(self, array: Any, has_lanes: bool, cost: int = 0):
        self.array, self.has_lanes, self.cost = array, has_lanes, cost
        self.words: Value | None = None  # of a key, so that it need not be unwrapped

    @property
    def shape(self) -> tuple[int, ...]:
        """In one replication."""
        return jnp.shape(self.array)[: -1 if self.has_lanes else None]

    def in_lanes(self, count: int) -> Any:
        return self.array if self.has_lanes else self.spread(self.shape, count)

    def spread(self, shape: tuple[int, ...], count: int, axes: Sequence[int] | None = None) -> Any:
        """Broadcast to `shape` in each lane. By default its axes stay where they are."""
        if self.has_lanes and self.shape == shape:
            return self.array
        self.store()
        axes = range(len(self.shape)) if axes is None else axes
        return lax.broadcast_in_dim(
            self.array, (*shape, count), (*axes, *[len(shape)] * self.has_lanes)
        )

    def store(self, above: int = _COST_OF_A_PASS) -> None:
        if self.cost > above and not jax.dtypes.issubdtype(self.array.dtype, jax.dtypes.prng_key):
            self.array, self.cost = stored(self.array), 0


def _bound(equation: Any, *arrays: Any) -> Any:
    return equation.primitive.bind(*arrays, **equation.primitive.get_bind_params(equation.params))


def _shape(equation: Any) -> tuple[int, ...]:
    return equation.outvars[0].aval.shape


def _elementwise(equation: Any, count: int, *values: Value) -> Any:
    # A shared scalar fits any shape, so XLA can still see that it is a constant.
    is_strict = equation.primitive.name in ("select_n", "clamp")
    operands = (
        x.spread(_shape(equation), count) if x.has_lanes or x.shape or is_strict else x.array
        for x in values
    )
    return _bound(equation, *operands)


def _logarithm(equation: Any, count: int, value: Value) -> Any:
    x = value.array
    if not (in_cpu_form.value and x.dtype == np.float64):
        return _bound(equation, x)
    return log_of_any(x) if equation.primitive.name == "log" else log_of_any(1 + x, x)


def _blind(equation: Any, count: int, *values: Value) -> Any:
    return _bound(equation, *(value.in_lanes(count) for value in values))


def _broadcast(equation: Any, count: int, value: Value) -> Any:
    shape, axes = _shape(equation), equation.params["broadcast_dimensions"]
    if math.prod(shape) == math.prod(value.shape):
        return value.array.reshape(*shape, count)
    return value.spread(shape, count, axes)


def _reshape(equation: Any, count: int, value: Value) -> Any:
    in_order = equation.params["dimensions"] is None
    return lax.reshape(value.array, (*_shape(equation), count)) if in_order else None


def _transpose(equation: Any, count: int, value: Value) -> Any:
    return lax.transpose(value.array, (*equation.params["permutation"], len(value.shape)))


def _slice(equation: Any, count: int, value: Value) -> Any:
    starts, ends, strides = map(equation.params.get, ("start_indices", "limit_indices", "strides"))
    return lax.slice(value.array, (*starts, 0), (*ends, count), strides and (*strides, 1))


def _reduce(equation: Any, count: int, value: Value) -> Any:
    if not (in_cpu_form.value and value.array.size and value.array.dtype.kind in "biuf"):
        return _bound(equation, value.array)
    value.store(2 * _COST_OF_THE_REST)  # a reduction is unrolled, and its operand with it
    kind = equation.primitive.name.removeprefix("reduce_")
    return lanes.reduced(kind, value.array, equation.params["axes"])


def _arg_extreme(equation: Any, count: int, value: Value) -> Any:
    if not in_cpu_form.value:
        return _bound(equation, value.array)
    value.store(2 * _COST_OF_THE_REST)
    (axis,), is_largest = equation.params["axes"], equation.primitive.name == "argmax"
    return lanes.first_extreme(value.array, axis, is_largest).astype(equation.params["index_dtype"])


def _running(equation: Any, count: int, value: Value) -> Any:
    axis, reverse = equation.params["axis"], equation.params["reverse"]
    if not (in_cpu_form.value and count >= lanes.VECTOR and value.array.size):
        return _bound(equation, value.array)
    return jnp.moveaxis(lanes.running_sum(jnp.moveaxis(value.array, axis, 0), reverse), 0, axis)


def _product(equation: Any, count: int, left: Value, right: Value) -> Any:
    (summed, batches), shape = equation.params["dimension_numbers"], _shape(equation)
    inner = tuple(left.shape[axis] for axis in summed[0])
    if not left.has_lanes:
        return _bound(equation, left.array, right.array)
    dtypes = {jnp.result_type(x.array) for x in (left, right)} | {equation.outvars[0].aval.dtype}
    is_small = 0 < math.prod(shape + inner) <= _MOST_PRODUCTS and count >= lanes.VECTOR
    if not (in_cpu_form.value and is_small and dtypes in ({np.dtype("f4")}, {np.dtype("f8")})):
        return None
    free, factors = iter(range(len(inner) + len(batches[0]), len(inner + shape))), []
    for value, own_summed, own_batches in zip((left, right), summed, batches, strict=True):
        named = [*own_summed, *own_batches]
        places = [named.index(i) if i in named else next(free) for i in range(len(value.shape))]
        value.store()
        order = (*np.argsort(places).tolist(), *[len(places)] * value.has_lanes)
        turned = Value(lax.transpose(value.array, order), value.has_lanes)
        factors.append(turned.spread(inner + shape, count, sorted(places)))
    return lanes.reduced("sum", lax.mul(*factors), range(len(inner)))


class _Windows:
    """Where the elements of windows lie in an array: those of a slice, a gather or a scatter."""

    def __init__(self, array: Value, shape: tuple[int, ...], count: int):
        self._array, self._shape = array, (*shape, count)
        self.is_inside: Any = np.True_
        self._terms: list[Any] = []

    def start(self, axis: int, starts: Any, size: int, along: Sequence[int] = ()) -> None:
        """The windows are `size` long on this axis. `starts` varies `along` these of their axes."""
        last = min(self._array.shape[axis] - size, np.iinfo(starts.dtype).max)
        inside = lax.clamp(starts.dtype.type(0), starts, starts.dtype.type(last))
        lanes_too = (*along, len(self._shape) - 1)
        is_inside, inside = (
            lax.broadcast_in_dim(x, self._shape, lanes_too)
            for x in (lax.eq(inside, starts), lax.convert_element_type(inside, np.int32))
        )
        self.is_inside = lax.bitwise_and(self.is_inside, is_inside)
        self._add(axis, inside)

    def extend(self, axis: int, along: int) -> None:
        """This axis of the array runs `along` that one of the windows."""
        if self._shape[along] > 1:
            self._add(axis, lax.broadcasted_iota(np.int32, self._shape, along))

    def _add(self, axis: int, steps: Any) -> None:
        stride = math.prod(self._array.shape[axis + 1 :])
        self._terms.append(steps if stride == 1 else lax.mul(steps, np.int32(stride)))

    def places(self, in_lanes: bool) -> Any:
        """Each element's index in the flattened array, of one lane or of all."""
        first, *rest = self._terms or [lax.full(self._shape, 0, np.int32)]
        if not in_lanes:
            return sum(rest, first)
        lane = lax.broadcasted_iota(np.int32, self._shape, len(self._shape) - 1)
        return lax.add(lax.mul(sum(rest, first), np.int32(self._shape[-1])), lane)

    def taken(self) -> Any:
        self._array.store(0)
        return lanes.take_flat(jnp.asarray(self._array.array), self.places(self._array.has_lanes))

    def put(self, scatter: Any, combine: Any, new: Any, drops: bool, **options: Any) -> Any:
        old, entries = self._array.in_lanes(self._shape[-1]), math.prod(self._array.shape)
        if entries <= _MOST_REWRITTEN and math.prod(self._shape[:-1]) == 1:
            place = (
                jnp.where(self.is_inside, self.places(False), -1) if drops else self.places(False)
            )
            place, new = (jnp.broadcast_to(x.reshape(-1), old.shape) for x in (place, new))
            every = lax.iota(np.int32, entries).reshape(*self._array.shape, 1)
            return lax.select(every == place, combine(old, new), old)
        places = jnp.where(self.is_inside, self.places(True), -1) if drops else self.places(True)
        numbers = lax.ScatterDimensionNumbers((), (0,), (0,))
        flat = old.ravel(), places.reshape(-1, 1), new.ravel(), numbers
        return scatter(*flat, mode="drop", **options).reshape(old.shape)


def _is_indexable(array: Value, count: int) -> bool:
    return 0 < math.prod(array.shape) * (count if array.has_lanes else 1) < 2**31


def _sliced(array: Value, starts: Sequence[Value], shape: tuple[int, ...], count: int) -> _Windows:
    windows = _Windows(array, shape, count)
    for axis, (start, size) in enumerate(zip(starts, shape, strict=True)):
        if size < array.shape[axis]:
            windows.start(axis, start.in_lanes(count), size)
        windows.extend(axis, axis)
    return windows


def _with_lanes_whole(starts: Sequence[Value]) -> list[Any]:
    return [*(start.array for start in starts), np.zeros((), jnp.result_type(starts[0].array))]


def _dynamic_slice(equation: Any, count: int, array: Value, *starts: Value) -> Any:
    if starts and not any(start.has_lanes for start in starts):
        sizes = (*_shape(equation), count)
        return lax.dynamic_slice_p.bind(array.array, *_with_lanes_whole(starts), slice_sizes=sizes)
    is_suited = _is_indexable(array, count)
    return _sliced(array, starts, _shape(equation), count).taken() if is_suited else None


def _dynamic_update(equation: Any, count: int, array: Value, new: Value, *starts: Value) -> Any:
    if starts and not any(start.has_lanes for start in starts):
        arrays = array.in_lanes(count), new.in_lanes(count)
        return _bound(equation, *arrays, *_with_lanes_whole(starts))
    if not _is_indexable(Value(array.in_lanes(count), True), count):
        return None
    windows = _sliced(array, starts, new.shape, count)
    return windows.put(*_SCATTERS["scatter"], new.in_lanes(count), False, unique_indices=True)


def _indexed(array: Value, indices: Value, shape: Any, count: int, numbers: Any) -> _Windows:
    """The windows of a gather or a scatter, whose dimension numbers are alike but for names."""
    within, dropped, indexed, paired, paired_indices = numbers
    windows, batch = (
        _Windows(array, shape, count),
        [i for i in range(len(shape)) if i not in within],
    )
    kept = [axis for axis in range(len(array.shape)) if axis not in (*dropped, *paired)]
    along = dict(zip(kept, within, strict=True))
    indices.store()
    for axis, starts in zip(indexed, lax.unstack(indices.in_lanes(count), axis=-2), strict=True):
        windows.start(axis, starts, shape[along[axis]] if axis in along else 1, batch)
    for axis, own in (
        along | dict(zip(paired, [batch[i] for i in paired_indices], strict=True))
    ).items():
        windows.extend(axis, own)
    return windows


def _drops(equation: Any) -> bool:
    return equation.params["mode"] == lax.GatherScatterMode.FILL_OR_DROP


def _gather(equation: Any, count: int, array: Value, indices: Value) -> Any:
    if not (_is_indexable(array, count) and 0 not in _shape(equation)):
        return None
    numbers = equation.params["dimension_numbers"]
    windows = _indexed(array, indices, _shape(equation), count, numbers)
    taken = windows.taken()
    if not _drops(equation):
        return taken
    filling = lax.full_like(taken, equation.params["fill_value"])
    return lax.select(windows.is_inside, taken, filling)


_SCATTERS = {
    "scatter": (lax.scatter, lambda old, new: new),
    "scatter-add": (lax.scatter_add, jnp.add),
    "scatter-max": (lax.scatter_max, jnp.maximum),
    "scatter-min": (lax.scatter_min, jnp.minimum),
}


def _scatter(equation: Any, count: int, array: Value, indices: Value, new: Value) -> Any:
    name, params = equation.primitive.name, equation.params
    applies_function = name == "scatter" and params["update_jaxpr"] is not None
    is_suited = _is_indexable(Value(array.in_lanes(count), True), count) and 0 not in new.shape
    if applies_function or not is_suited:
        return None
    windows = _indexed(array, indices, new.shape, count, params["dimension_numbers"])
    drops = params["mode"] != lax.GatherScatterMode.CLIP
    unique = params["unique_indices"] and drops
    return windows.put(*_SCATTERS[name], new.in_lanes(count), drops, unique_indices=unique)


# Sorted, as a sweep names its runs by this table too, and a set's order differs between processes.
_FORMS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(sorted(_CHEAP | _COSTLY), _elementwise),
    **dict.fromkeys(("log", "log1p"), _logarithm),
    **dict.fromkeys(sorted(_BLIND_TO_LANES), _blind),
    **dict.fromkeys((f"reduce_{kind}" for kind in lanes.REDUCTIONS), _reduce),
    **dict.fromkeys(("argmax", "argmin"), _arg_extreme),
    **dict.fromkeys(_SCATTERS, _scatter),
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "transpose": _transpose,
    "slice": _slice,
    "cumsum": _running,
    "dot_general": _product,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
}


def _results(equation: Any, inputs: Sequence[Value], answer: Any, has_lanes: bool) -> list[Value]:
    name, cost = equation.primitive.name, sum(value.cost for value in set(inputs))
    if name.startswith(("reduce_", "arg", "scatter", "cum", "dot_")) or name == "sort":
        cost = 0
    elif name not in _VIEWS:
        cost += 1 if name in _CHEAP else _COST_OF_THE_REST
    arrays = answer if equation.primitive.multiple_results else [answer]
    results = [Value(array, has_lanes, cost) for array in arrays]
    if name == "random_wrap":
        results[0].words = inputs[0]
    return results


def shared(equation: Any, inputs: Sequence[Value]) -> list[Value]:
    """An operation on values that are the same in every lane."""
    return _results(equation, inputs, _bound(equation, *(value.array for value in inputs)), False)


def in_lanes(equation: Any, inputs: Sequence[Value], count: int) -> list[Value]:
    """An operation on values of which some differ between the `count` lanes."""
    name = equation.primitive.name
    if name == "random_unwrap" and inputs[0].words is not None:
        return [inputs[0].words]
    answer = _FORMS[name](equation, count, *inputs) if name in _FORMS else None
    if answer is None:
        axes = tuple(-1 if value.has_lanes else None for value in inputs)
        mapped = jax.vmap(lambda *arrays: _bound(equation, *arrays), axes, -1)
        answer = mapped(*(value.array for value in inputs))
    return _results(equation, inputs, answer, True)
