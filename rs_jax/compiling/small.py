"""One selection or one verdict: work so small that a transfer or a compilation outweighs it."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax

from rs_jax import collector
from rs_jax.compiling.hints import ONE_CORE_OPTIONS, UNOPTIMISED_OPTIONS, on_one_core


@functools.cache
def _cpu() -> Any:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS has left it out
        return None


@contextlib.contextmanager
def small_work() -> Iterator[None]:
    """Float64, and the CPU unless `jax.default_device` asks for another device."""
    with jax.enable_x64(True), jax.default_device(jax.default_device.value or _cpu()):
        yield


def compiled(function: Callable[..., Any], *, optimised: bool) -> Callable[..., Any]:
    """`function` of arrays as small work on one core. Optimising takes five times as long.

    XLA compiles without Python's lock, so the first call can have other work done `meanwhile`.
    """
    options = ONE_CORE_OPTIONS | ({} if optimised else UNOPTIMISED_OPTIONS)
    jitted, is_new = jax.jit(function, compiler_options=options), True

    def call(*arguments: Any, meanwhile: Callable[[], object] = lambda: None) -> Any:
        nonlocal is_new
        with small_work(), on_one_core(True):
            if not is_new:
                return jitted(*arguments)
            is_new = False
            with collector.paused(), ThreadPoolExecutor(1) as aside:
                jitted.lower(*arguments)
                aside.submit(meanwhile)
                return jitted(*arguments)

    return call


@functools.cache
def unoptimised(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` compiled quickly, for one small call. Whatever is no array is static."""

    def call(*arguments: Any) -> Any:
        return function(*arguments)

    # Equinox passes the option on to `jax.jit`, though its overloads do not list it.
    return eqx.filter_jit(call, compiler_options=UNOPTIMISED_OPTIONS)  # type: ignore[call-overload]
