"""How many replications run at once, on which devices, and whether a request fits in memory."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rs_jax.compiling import forms
from rs_jax.compiling.lanes import VECTOR, in_whole_vectors
from rs_jax.errors import InputError
from rs_jax.kernels.all_at_once import MOST_SCORED_WHOLE
from rs_jax.machine import machine_memory, usable_cores
from rs_jax.problems.base import AbstractProblem

# On the CPU a block's matrices should fit the L2 cache, but fewer than 32 lanes leave the vector
# loops half empty.
_CACHE_BYTES, _FEWEST_LANES, _MOST_LANES = 300_000, 32, 256
_FEWEST_RUN_ALONE = 200  # alternatives
_MOST_GPU_LANES, _GPU_CHUNK = 16_384, 50
_CONTENDERS_NUMBERS = 50_000  # the tables that a race keeps, whatever K is
_CPU_BLOCK_BYTES = 2**30
_USUAL_GPU_BYTES = 2**33  # for a device that does not say


class Plan(NamedTuple):
    devices: tuple[Any, ...]
    lanes: int  # replications on each device at once
    chunk: int  # steps between returns to Python, which reports progress and notices Ctrl-C
    in_rounds: bool = False
    for_gpu: bool = False

    @property
    def width(self) -> int:
        return self.lanes * len(self.devices)


def threads_for(devices: Sequence[Any]) -> int:
    """Blocks in flight. Cores without a device of their own get a block through a thread."""
    return max(1, usable_cores() // len(devices)) if devices[0].platform == "cpu" else 1


def _chunk_steps(size: int, in_rounds: bool, for_gpu: bool) -> int:
    """Quick steps need longer chunks, or Python's share of the time would show."""
    if in_rounds:
        return max(1000, size)
    return _GPU_CHUNK if for_gpu else 250 if size <= 16 else 100


def _bytes_per_lane(problem: AbstractProblem, pilot: int, plan: Plan) -> int:
    size = len(problem.mean)
    if plan.in_rounds:  # no K x K matrix, and no draws made ahead
        numbers = size * (40 + 4 * pilot) + 4 * plan.chunk + _CONTENDERS_NUMBERS
    else:
        crossings = size**2 if plan.for_gpu and size <= MOST_SCORED_WHOLE else 0
        numbers = size * (3 * size + 4 * (pilot + plan.chunk) + crossings)
    return problem.mean.dtype.itemsize * (numbers + 2 * (problem._list_length or 0))


def _device_memory(devices: Sequence[Any]) -> int:
    """The bytes that JAX may use on the smallest of these accelerators."""
    return min((each.memory_stats() or {}).get("bytes_limit", _USUAL_GPU_BYTES) for each in devices)


def cached_lanes(problem: AbstractProblem) -> int:
    """How many replications one CPU core should run at once."""
    fitting = _CACHE_BYTES // (problem.mean.dtype.itemsize * len(problem.mean) ** 2)
    return min(max(fitting, _FEWEST_LANES), _MOST_LANES)


def plan_blocks(
    problem: AbstractProblem,
    replications: int,
    pilot: int,
    devices: Sequence[Any],
    block_size: int | None,
    in_rounds: bool = False,
    holds_matrix: Callable[[], bool] = lambda: True,
) -> Plan:
    devices, size = tuple(devices[:replications]), len(problem.mean)
    on_cpu = devices[0].platform == "cpu"
    for_gpu = not on_cpu or forms.setting.value == "gpu"
    plan = Plan(devices, 1, _chunk_steps(size, in_rounds, for_gpu), in_rounds, for_gpu)
    if block_size is not None:
        return plan._replace(lanes=min(block_size, math.ceil(replications / len(devices))))
    if on_cpu and size >= _FEWEST_RUN_ALONE and not in_rounds and holds_matrix():
        return plan  # one such matrix fills the vectors, and more would not fit the cache
    if on_cpu:
        most, room = cached_lanes(problem), _CPU_BLOCK_BYTES
    else:
        # The other half is for the problem, and for the next block's pilot. Indices are int32.
        indexable = 2**30 // size ** (1 if in_rounds else 2)
        most, room = min(_MOST_GPU_LANES, indexable), _device_memory(devices) // 2
    most = max(1, min(most, room // _bytes_per_lane(problem, pilot, plan)))
    most -= most % VECTOR if most > VECTOR else 0
    # Equal blocks, so that the last is not mostly padding.
    workers = len(devices) * threads_for(devices)
    lanes = math.ceil(replications / (workers * math.ceil(replications / (workers * most))))
    return plan._replace(lanes=in_whole_vectors(lanes))


def require_memory(
    problem: AbstractProblem,
    plan: Plan,
    replications: int,
    steps: int,
    pilot: int,
    keep_curves: bool,
) -> None:
    threads = min(threads_for(plan.devices), math.ceil(replications / plan.width))
    block = plan.lanes * _bytes_per_lane(problem, pilot, plan)
    on_cpu = plan.devices[0].platform == "cpu"
    if not on_cpu and block > (limit := _device_memory(plan.devices)):
        fix = "a smaller block_size" if plan.lanes > 1 else "fewer alternatives or a smaller pilot"
        raise InputError(
            f"A block of {plan.lanes:,} replications on {len(problem.mean):,} alternatives needs "
            f"about {block / 1e9:,.1f} GB, and JAX may use {limit / 1e9:,.1f} GB of the "
            f"{plan.devices[0].device_kind}. Use {fix}, or devices=jax.devices('cpu')."
        )
    working = threads * len(plan.devices) * block if on_cpu else 0
    summaries = 8 * replications * (len(problem.mean) + 4) + 48 * threads * steps
    curves = problem.mean.dtype.itemsize * replications * (steps + 1) if keep_curves else 0
    needed = working + summaries + curves
    if needed <= machine_memory():
        return
    if curves == max(curves, working, summaries):
        fix = "Pass keep_curves=False to keep only the summaries."
    elif working > summaries:
        fix = "Use fewer alternatives, a smaller pilot or a smaller block_size."
    else:
        fix = "Use fewer replications or steps."
    raise InputError(
        f"{replications:,} replications of {steps:,} steps on {len(problem.mean):,} "
        "alternatives need "
        f"about {needed / 1e9:,.1f} GB, and this machine has "
        f"{machine_memory() / 1e9:,.1f} GB. {fix}"
    )
