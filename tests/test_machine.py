"""The limits of a container or a batch job, on a made-up host of 64 cores and 256 GiB."""

import os
import resource

import pytest

from rs_jax import machine

GIB = 2**30


@pytest.fixture
def limits(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": GIB, "SC_PHYS_PAGES": 256}.get)
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (resource.RLIM_INFINITY,) * 2)
    monkeypatch.setattr(machine, "_ROOT", tmp_path)

    def limits(groups=None, files=(), variables=""):
        texts = {f"sys/fs/cgroup/{name}": text for name, text in dict(files).items()}
        for name, text in (texts | ({"proc/self/cgroup": groups} if groups else {})).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n", encoding="latin-1")
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", dict(each.split("=") for each in variables.split()))
            return machine.usable_cores(), machine.machine_memory() / GIB

    return limits


def v1(cpu, quota, memory, size):
    return {
        f"{cpu}/cpu.cfs_quota_us": quota,
        f"{cpu}/cpu.cfs_period_us": 50000,
        f"{memory}/memory.limit_in_bytes": size,
    }


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000", "memory.max": GIB}, (2, 1)),
        (None, {"cpu.max": "1000 100000", "memory.max": GIB}, (1, 1)),
        ("0::/a/b:c", {"a/b:c/cpu.max": "300 100", "a/b:c/memory.max": GIB}, (3, 1)),
        ("0::/a/b", {"a/b/cpu.max": "max 100", "a/cpu.max": "400 100"}, (4, 256)),
        ("0::/a/b", {"a/b/memory.max": 8 * GIB, "a/memory.max": 2 * GIB}, (64, 2)),
        ("0::/a", {"b/cpu.max": "100 100", "a/b/memory.max": GIB}, (64, 256)),
        ("0::/a", {"a/cpu.max": "9900 100", "a/memory.max": 999 * GIB}, (64, 256)),
        ("0::/../a", {"cpu.max": "100 100", "memory.max": GIB}, (64, 256)),
        ("3:cpu,cpuacct:/a\n2:memory:/b/c\n0::/", v1("cpu/a", 100000, "memory/b", GIB), (2, 1)),
        ("3:cpu,cpuacct:/a", v1("cpu,cpuacct/a", 100000, "memory", GIB), (2, 256)),
        ("3:cpu:/docker/a\n2:memory:/docker/a", v1("cpu", 50000, "memory", GIB), (1, 1)),
        ("3:cpu:/\n2:memory:/", v1("cpu", -1, "memory", 2**63 - 4096), (64, 256)),
        ("nonsense\n\xff:\n0::/", {"cpu.max": "100 0", "memory.max": "\xff"}, (64, 256)),
        ("0::/", {"cpu.max": "", "memory.max": 0}, (64, 256)),
    ],
)
def test_the_tightest_control_group_above_the_process_counts(limits, groups, files, expected):
    assert limits(groups, files) == expected


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ("SLURM_CPUS_PER_TASK=2 SLURM_CPUS_ON_NODE=8 SLURM_MEM_PER_NODE=1024", (2, 1)),
        ("SLURM_CPUS_PER_TASK=2 SLURM_CPUS_ON_NODE=8 SLURM_MEM_PER_CPU=512", (2, 4)),
        ("SLURM_CPUS_PER_TASK=2 SLURM_MEM_PER_CPU=512 SLURM_MEM_PER_NODE=0", (2, 1)),
        ("SLURM_CPUS_PER_TASK=0 SLURM_CPUS_ON_NODE=8 SLURM_MEM_PER_CPU=0", (8, 256)),
        ("SLURM_CPUS_PER_TASK=128 SLURM_MEM_PER_NODE=999999", (64, 256)),
        ("NCPUS=3", (3, 256)),
        ("PBS_NUM_PPN=4 PBS_NP=8", (4, 256)),
        ("PBS_NP=8", (8, 256)),
        ("NSLOTS=5", (5, 256)),
        ("LSB_DJOB_NUMPROC=6", (6, 256)),
        ("NSLOTS=-1 NCPUS= PBS_NP=nan SLURM_CPUS_PER_TASK=2(x3) SLURM_MEM_PER_NODE=²", (64, 256)),
        pytest.param(f"NSLOTS={'9' * 5000} SLURM_MEM_PER_CPU={'9' * 400}", (64, 256), id="vast"),
    ],
)
def test_a_batch_job_keeps_to_what_it_was_given(limits, variables, expected):
    assert limits(variables=variables) == expected


def test_affinity_and_ulimit_count_beside_the_others(limits, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 1})
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (3 * GIB, 9 * GIB))
    assert limits("0::/", {"cpu.max": "400 100", "memory.max": 4 * GIB}, "NSLOTS=3") == (2, 3)


def test_the_files_are_read_once(limits):
    assert limits("0::/", {"memory.max": GIB}) == limits("0::/", {"memory.max": 2 * GIB})


def test_hardware_threads_of_one_core_count_once(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(machine, "usable_cores", lambda: 4)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: {0, 1, 2, 3}, raising=False)
    assert machine.physical_cores() == 4  # where the system does not say
    for number in range(4):
        (folder := tmp_path / f"sys/devices/system/cpu/cpu{number}/topology").mkdir(parents=True)
        (folder / "thread_siblings_list").write_text(f"{number % 2},{number % 2 + 2}\n")
    assert machine.physical_cores() == 2
