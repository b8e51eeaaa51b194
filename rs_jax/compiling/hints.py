"""Hints to XLA's CPU compiler. They change no value, and do nothing outside a CPU form."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array

Result = TypeVar("Result")

# Whole blocks already occupy the cores, so splitting an operation among them would only add
# waiting. Splitting a reduction into a tree would only add kernels to compile.
ONE_CORE_OPTIONS = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_prefer_vector_width": 512,
}
# Without the hints, this keeps the barriers of `stored`. XLA refuses one inside a single kernel.
KEEPING_BARRIERS = {
    "xla_disable_hlo_passes": f"{ONE_CORE_OPTIONS['xla_disable_hlo_passes']},cse_barrier_expander"
}
# The older code generator takes half the time, which suits a pilot. Later releases drop it.
QUICK_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
UNOPTIMISED_OPTIONS = QUICK_OPTIONS | {"xla_backend_optimization_level": 0}
# Trace and lower under `on_one_core(True)` only what is then compiled with those options.
on_one_core: Any = jax.make_user_context(False)
# "hinted" or "unhinted" while a CPU form is traced. Only the first uses XLA's undocumented ways.
in_cpu_form: Any = jax.make_user_context(None)


def is_hinted() -> bool:
    return bool(in_cpu_form.value == "hinted")


@jax.jit
def _barrier(array: Array) -> Array:
    return lax.optimization_barrier(array)


def stored(array: Array) -> Array:
    """Compute `array` once, into memory, with the same last digits for every reader.

    XLA otherwise repeats a cheap expression inside every reader, once for each element read, and
    it drops `optimization_barrier` before it decides. A call that it may not inline is a barrier
    that lasts. Without that hint, the barrier lasts only under `KEEPING_BARRIERS`.
    """
    if is_hinted():
        return set_xla_metadata(_barrier(array), inlineable="false")
    return lax.optimization_barrier(array) if in_cpu_form.value else array


def as_one_kernel(function: Callable[[], Result], *, in_branch: bool = False) -> Result:
    """`function()` as one piece of machine code, which is quicker to compile and to launch.

    Keep users' code out of it: XLA aborts on a scatter, sort, sum, product of matrices or custom
    call, and on an input that turns out to be unused. It also fails if it splits one of the
    operations among cores. It cannot under `on_one_core`, nor `in_branch` of a `lax.cond`;
    anywhere else this is a plain call.
    """
    if not (is_hinted() and (in_branch or on_one_core.value)):
        return function()
    return set_xla_metadata(jax.jit(function)(), xla_cpu_small_call="true", inlineable="false")
