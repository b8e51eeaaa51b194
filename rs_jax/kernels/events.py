"""The event loop of a small simulator."""

from collections.abc import Callable
from typing import Any

from jax import lax
from jaxtyping import Array

from rs_jax.compiling.forms import kernel
from rs_jax.compiling.hints import as_one_kernel


def _loop(*arrays: Array, step: Callable[..., Any], kind: Any, fields: int) -> Array:
    start, events = kind._make(arrays[:fields]), arrays[fields:]
    return lax.scan(lambda state, event: (step(state, *event), None), start, events)[0].total


def _loop_on_cpu(*arrays: Array, **static: Any) -> Array:
    # Otherwise each field of the state is a kernel of its own, launched for every event.
    return as_one_kernel(lambda: _loop(*arrays, **static))


_total = kernel(cpu=_loop_on_cpu, outline=lambda *arrays, fields, **_: arrays[fields - 1])(_loop)


def total_after_events(step: Callable[..., Any], start: Any, *events: Array) -> Array:
    """The last field, `total`, of a named tuple of numbers after `step(state, *event)` for each.

    `step` may only do arithmetic, element by element, and must read all that it is given.
    """
    return _total(*start, *events, step=step, kind=type(start), fields=len(start))
