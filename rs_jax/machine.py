"""The cores and the memory that this process may use, within a container's or a job's limits."""

import contextlib
import functools
import math
import os
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
_CORE_VARIABLES = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",  # PBS Pro
    "PBS_NUM_PPN",  # Torque
    "PBS_NP",
    "NSLOTS",  # SGE
    "LSB_DJOB_NUMPROC",  # LSF
)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _cgroup_cores(_ROOT), *map(_variable, _CORE_VARIABLES)))


def physical_cores() -> int:
    """`usable_cores`, with the hardware threads of one core counted once where Linux lists them."""
    numbers = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    folder = _ROOT / "sys/devices/system/cpu"
    siblings = {_text(folder / f"cpu{n}/topology/thread_siblings_list") or str(n) for n in numbers}
    return min(usable_cores(), len(siblings) or usable_cores())


def machine_memory() -> float:
    """Bytes of memory; infinite where the system does not say."""
    limits = [_cgroup_memory(_ROOT), _slurm_memory()]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(_limit(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")))
    with contextlib.suppress(ImportError):  # Windows
        import resource

        # The other schedulers name no memory in a variable, and enforce it here or by a cgroup.
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            limits.append(_limit(resource.getrlimit(kind)[0]))
    return min(limits)


def _limit(value: str | int) -> float:
    """Infinite for 0, -1, "max" and whatever else is no positive whole number."""
    try:
        return float(value) if int(value) > 0 else math.inf
    except (ValueError, OverflowError):
        return math.inf


def _variable(name: str) -> float:
    return _limit(os.environ.get(name, ""))


def _slurm_memory() -> float:
    # A job's tasks on one node share its memory there.
    counts = _variable("SLURM_CPUS_ON_NODE"), usable_cores()
    cpus = next(filter(math.isfinite, counts))
    return 2**20 * min(_variable("SLURM_MEM_PER_NODE"), _variable("SLURM_MEM_PER_CPU") * cpus)


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except (OSError, ValueError):
        return ""


def _cgroups(root: Path, controller: str) -> set[Path]:
    """The folders of this process's control groups and their ancestors, in v2 and v1.

    A container may see its own group as the top folder, under whatever name it has on the host.
    """
    folders = set()
    for line in _text(root / "proc/self/cgroup").splitlines() or ["0::/", f"1:{controller}:/"]:
        names, _, path = line.partition(":")[2].partition(":")
        group = PurePosixPath(path.lstrip("/"))
        if ".." in group.parts or (names and controller not in names.split(",")):
            continue
        for mount in {names, controller} if names else {""}:
            folders |= {root / "sys/fs/cgroup" / mount / each for each in (group, *group.parents)}
    return folders


@functools.cache
def _cgroup_cores(root: Path) -> float:
    cores = math.inf
    for folder in _cgroups(root, "cpu"):
        v2 = _text(folder / "cpu.max").partition(" ")[::2]
        v1 = _text(folder / "cpu.cfs_quota_us"), _text(folder / "cpu.cfs_period_us")
        for quota, period in (map(_limit, v2), map(_limit, v1)):
            if period < math.inf:
                cores = min(cores, quota / period)
    return cores


@functools.cache
def _cgroup_memory(root: Path) -> float:
    names = "memory.max", "memory.limit_in_bytes"
    files = (folder / name for folder in _cgroups(root, "memory") for name in names)
    return min((_limit(_text(file)) for file in files), default=math.inf)
