"""How many replications run at once, on which devices, and whether a request fits in memory."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax

from rs_jax.compiling import forms
from rs_jax.compiling.lanes import in_whole_vectors, vector_for
from rs_jax.errors import InputError
from rs_jax.kernels.all_at_once import MOST_SCORED_WHOLE
from rs_jax.machine import machine_memory, usable_cores
from rs_jax.problems.base import AbstractProblem

# On the CPU a block's beliefs should fit the L2 cache, but with fewer than 32 lanes the launch of
# a kernel takes as long as its work.
_CACHE_BYTES, _FEWEST_LANES, _MOST_LANES = 400_000, 32, 1024
_LAUNCH_IN_LANES = 16  # a block takes as long as if it had so many more
_FEWEST_RUN_ALONE = 200  # alternatives
_MOST_GPU_LANES, _GPU_CHUNK = 16_384, 50
_CPU_CHUNK, _ROUNDS_AT_ONCE = 100, 48
_ROUND_NUMBERS = 160  # for each alternative: a race's table, and the copies that a round makes
_CPU_BLOCK_BYTES = 2**30
_USUAL_GPU_BYTES = 2**33  # for a device that does not say


class BlockPlan(NamedTuple):
    devices: tuple[Any, ...]
    lanes: int  # replications on each device at once
    chunk: int  # steps or rounds between returns to Python, which reports progress
    in_rounds: bool
    target: str  # from `forms.target_for`

    @property
    def for_gpu(self) -> bool:
        return self.target == "gpu"

    @property
    def width(self) -> int:
        return self.lanes * len(self.devices)


def threads_for(devices: Sequence[Any]) -> int:
    """Blocks in flight. Cores without a device of their own get a block through a thread."""
    return max(1, usable_cores() // len(devices)) if devices[0].platform == "cpu" else 1


def _bytes_per_lane(problem: AbstractProblem, pilot: int, plan: BlockPlan) -> int:
    size = len(problem.mean)
    if plan.in_rounds:  # no K x K matrix, and no draws made ahead
        numbers = size * (_ROUND_NUMBERS + 4 * pilot) + 4 * plan.chunk
    else:
        crossings = size**2 if plan.for_gpu and size <= MOST_SCORED_WHOLE else 0
        numbers = size * (3 * size + 4 * (pilot + plan.chunk) + crossings)
    return problem.mean.dtype.itemsize * (numbers + 2 * (problem._list_length or 0))


def _device_memory(devices: Sequence[Any]) -> int:
    """The bytes that JAX may use on the smallest of these accelerators."""
    return min((each.memory_stats() or {}).get("bytes_limit", _USUAL_GPU_BYTES) for each in devices)


def cached_lanes(belief: Any) -> int:
    """How many replications one CPU core should run at once, from the shapes of their belief."""
    held = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(belief))
    return min(max(_CACHE_BYTES // max(held, 1) // _FEWEST_LANES, 1) * _FEWEST_LANES, _MOST_LANES)


def _even_lanes(replications: int, workers: int, most: int) -> int:
    """The block with which the workers finish soonest, as they run any padding too."""
    each = math.ceil(replications / workers)
    fewest = math.ceil(each / most)
    sizes = (in_whole_vectors(math.ceil(each / blocks)) for blocks in range(fewest, fewest + 4))
    return min(sizes, key=lambda lanes: math.ceil(each / lanes) * (lanes + _LAUNCH_IN_LANES))


def plan_blocks(
    problem: AbstractProblem,
    replications: int,
    pilot: int,
    devices: Sequence[Any],
    block_size: int | None,
    in_rounds: bool = False,
    belief: Any = (),
) -> BlockPlan:
    """`belief` has the shapes of one replication's."""
    devices, size = tuple(devices[:replications]), len(problem.mean)
    on_cpu = devices[0].platform == "cpu"
    target = forms.target_for(on_cpu, forms.setting.value)
    chunk = _ROUNDS_AT_ONCE if in_rounds else _GPU_CHUNK if target == "gpu" else _CPU_CHUNK
    plan = BlockPlan(devices, 1, chunk, in_rounds, target)
    if block_size is not None:
        return plan._replace(lanes=min(block_size, math.ceil(replications / len(devices))))
    holds_matrix = any(leaf.size >= size**2 for leaf in jax.tree.leaves(belief))
    if on_cpu and size >= _FEWEST_RUN_ALONE and not in_rounds and holds_matrix:
        return plan  # one such matrix fills the vectors, and more would not fit the cache
    if on_cpu:
        most, room = cached_lanes(belief), _CPU_BLOCK_BYTES
    else:
        # The other half is for the problem, and for the next block's pilot. Indices are int32.
        indexable = 2**30 // size ** (1 if in_rounds else 2)
        most, room = min(_MOST_GPU_LANES, indexable), _device_memory(devices) // 2
    most = max(1, min(most, room // _bytes_per_lane(problem, pilot, plan)))
    most -= most % vector_for(most)
    return plan._replace(lanes=_even_lanes(replications, len(devices) * threads_for(devices), most))


def require_memory(
    problem: AbstractProblem,
    plan: BlockPlan,
    replications: int,
    steps: int,
    pilot: int,
    keep_curves: bool,
    is_measured: bool = False,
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
    summaries += 400 * replications * is_measured  # readings at 21 steps, twice while they merge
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
        f"about {needed / 1e9:,.1f} GB, and this process may use "
        f"{machine_memory() / 1e9:,.1f} GB. {fix}"
    )
