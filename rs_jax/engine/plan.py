"""How many replications run at once, on which devices, and whether a request fits in memory."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rs_jax.errors import InputError
from rs_jax.problems.base import AbstractProblem

# On the CPU a block's matrices should fit the L2 cache, but fewer than 32 lanes leave the vector
# loops half empty.
_CACHE_BYTES, _FEWEST_LANES, _MOST_LANES = 300_000, 32, 256
_VECTOR = 8  # lanes past a multiple of this run as scalar code
_MOST_GPU_LANES = 16_384
_BLOCK_BYTES = {"cpu": 2**30, "other": 2**32}


class Plan(NamedTuple):
    devices: tuple[Any, ...]
    lanes: int  # replications on each device at once
    chunk: int  # steps between returns to Python, which reports progress and notices Ctrl-C

    @property
    def width(self) -> int:
        return self.lanes * len(self.devices)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads_for(devices: Sequence[Any]) -> int:
    """Blocks in flight. Cores without a device of their own get a block through a thread."""
    return max(1, usable_cores() // len(devices)) if devices[0].platform == "cpu" else 1


def _chunk_steps(problem: AbstractProblem) -> int:
    """Quick steps need longer chunks, or Python's share of the time would show."""
    return 250 if len(problem.mean) <= 16 else 100


def _bytes_per_lane(problem: AbstractProblem, pilot: int) -> int:
    size = len(problem.mean)
    return problem.mean.dtype.itemsize * size * (3 * size + 4 * (pilot + _chunk_steps(problem)))


def plan_blocks(
    problem: AbstractProblem,
    replications: int,
    pilot: int,
    devices: Sequence[Any],
    block_size: int | None,
) -> Plan:
    devices, chunk = tuple(devices[:replications]), _chunk_steps(problem)
    if block_size is not None:
        return Plan(devices, min(block_size, math.ceil(replications / len(devices))), chunk)
    on_cpu = devices[0].platform == "cpu"
    cached = _CACHE_BYTES // (problem.mean.dtype.itemsize * len(problem.mean) ** 2)
    most = min(max(cached, _FEWEST_LANES), _MOST_LANES) if on_cpu else _MOST_GPU_LANES
    room = _BLOCK_BYTES["cpu" if on_cpu else "other"] // _bytes_per_lane(problem, pilot)
    most = max(1, min(most, room))
    most -= most % _VECTOR if most > _VECTOR else 0
    # Equal blocks, so that the last is not mostly padding.
    workers = len(devices) * threads_for(devices)
    lanes = math.ceil(replications / (workers * math.ceil(replications / (workers * most))))
    return Plan(devices, _VECTOR * math.ceil(lanes / _VECTOR) if lanes > _VECTOR else lanes, chunk)


def machine_memory() -> float:
    """Bytes of memory, within any container's limit; infinite where the system does not say."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return math.inf
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


def require_memory(
    problem: AbstractProblem,
    plan: Plan,
    replications: int,
    steps: int,
    pilot: int,
    keep_curves: bool,
) -> None:
    threads = min(threads_for(plan.devices), math.ceil(replications / plan.width))
    working = threads * plan.width * _bytes_per_lane(problem, pilot)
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
