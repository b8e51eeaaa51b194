"""Traced programs, read and edited through every level of nesting."""

import dataclasses
import functools
import hashlib
import types
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

from rs_jax.compiling.snapshot import array_bytes, cell_values, snapshot

# Their other parameters are rules for transformations, which are over once a program is traced.
_PLAIN_CALLS = {"jit", "custom_jvp_call", "custom_vjp_call", "custom_vmap_call"}


def _opened(jaxpr: Any) -> Any:
    return getattr(jaxpr, "jaxpr", jaxpr)


def _nested(value: Any) -> Iterator[Any]:
    if isinstance(value, Jaxpr | ClosedJaxpr):
        yield value
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _nested(item)


def equations(jaxpr: Any) -> Iterator[JaxprEqn]:
    waiting, seen = [jaxpr], {id(jaxpr)}
    while waiting:
        for equation in _opened(waiting.pop()).eqns:
            yield equation
            for inner in _nested(list(equation.params.values())):
                if id(inner) not in seen:
                    seen.add(id(inner))
                    waiting.append(inner)


def callbacks(jaxpr: Any) -> list[Any]:
    """The Python functions that the program calls as it runs."""
    return [each.params["callback"] for each in equations(jaxpr) if "callback" in each.params]


def edited(value: Any, edit: Callable[[JaxprEqn], JaxprEqn]) -> Any:
    """A jaxpr, or a parameter that may hold some, with `edit` applied to each equation."""
    if next(_nested(value), None) is None:
        return value
    if isinstance(value, tuple | list):
        items = [edited(item, edit) for item in value]
        return value._make(items) if hasattr(value, "_make") else type(value)(items)
    if _opened(value) is not value:
        return value.replace(jaxpr=edited(value.jaxpr, edit))
    return value.replace(
        eqns=[
            edit(each.replace(params={k: edited(v, edit) for k, v in each.params.items()}))
            for each in value.eqns
        ]
    )


def digest(jaxpr: Any, describe: Callable[[Any], str]) -> str:
    """A digest of the operations and constants. `describe` names the Python functions in it."""
    known: dict[int, str] = {}

    def spell(value: Any) -> str:
        if isinstance(value, Jaxpr | ClosedJaxpr):
            if id(value) not in known:
                known[id(value)] = hashlib.sha256("\n".join(lines(value)).encode()).hexdigest()
            return known[id(value)]
        if isinstance(value, tuple | list):
            return f"({','.join(map(spell, value))})"
        if hasattr(value, "shape") and hasattr(value, "__array__") and not isinstance(value, type):
            numbers = hashlib.sha256()
            for piece in array_bytes(value):
                numbers.update(piece)
            return numbers.hexdigest()
        if callable(value):
            return describe(value)
        text = repr(value)
        return snapshot(value).digest if " at 0x" in text or "..." in text else text

    def lines(closed: Any) -> Iterator[str]:
        body = _opened(closed)
        numbers: dict[Any, int] = {}

        def atom(var: Any) -> str:
            if isinstance(var, Literal):
                return f"{spell(var.val)}:{var.aval}"
            if var not in numbers:
                numbers[var] = len(numbers)
                return f"{numbers[var]}:{var.aval}"
            return str(numbers[var])

        yield spell(list(getattr(closed, "consts", ())))
        yield " ".join(map(atom, (*body.constvars, *body.invars)))
        for each in body.eqns:
            name, params = each.primitive.name, sorted(each.params.items())
            if name in _PLAIN_CALLS:
                params = [("", list(_nested([value for _, value in params])))]
            yield f"{name} {spell(params)} {' '.join(map(atom, (*each.invars, *each.outvars)))}"
        yield " ".join(map(atom, body.outvars))

    return spell(jaxpr)


def wiring(value: Any, within: tuple[int, ...] = ()) -> str:
    """Which code a callback runs on which objects. It reads their state only when it is called."""
    if id(value) in within:
        return "itself"
    if isinstance(value, types.FunctionType):
        held = [value.__code__, value.__globals__, value.__defaults__, *cell_values(value)]
    elif isinstance(value, types.MethodType):
        held = [value.__func__, value.__self__]
    elif isinstance(value, functools.partial):
        held = [value.func, value.args, *value.keywords.items()]
    elif isinstance(value, tuple):
        held = list(value)
    elif dataclasses.is_dataclass(value) and value.__dataclass_params__.frozen:  # type: ignore[union-attr]
        held = [type(value), *(getattr(value, f.name, None) for f in dataclasses.fields(value))]
    elif np.isscalar(value) or type(value).__name__ == "PyTreeDef":
        return repr(value)
    elif eqx.is_array(value) and not isinstance(value, np.ndarray):
        return snapshot(value).digest
    else:
        return str(id(value))
    return f"({','.join(wiring(item, (*within, id(value))) for item in held)})"
