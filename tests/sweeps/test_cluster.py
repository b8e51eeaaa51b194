"""Sweeps on a real Dask cluster: two worker processes on loopback."""

import importlib.util
import shutil
import socket

import psutil
import pytest
from sweeps import tiny

import rs_jax as rs
from rs_jax.engine import programs
from rs_jax.sweeps import cluster

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options
        ) as local,
        cluster.connect(local.scheduler_address) as connected,
    ):
        yield connected


@pytest.fixture(scope="module")
def private(client, tmp_path_factory):
    """Makes configs whose parts come from a module that the workers cannot import."""
    folder = tmp_path_factory.mktemp("client")
    shutil.copy(tiny.__file__, folder / "only_on_the_client.py")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        importlib.import_module("only_on_the_client")
    assert not any(client.run(importlib.util.find_spec, "only_on_the_client").values())

    def config(**changes):
        settings = tiny.config(**changes)
        settings["problem"]["label"] = settings["problem"]["name"]
        for table in (settings["problem"], *settings["methods"]):
            table["name"] = table["name"].replace("sweeps.tiny", "only_on_the_client")
        return settings

    return config


def test_workers_without_the_users_files_give_the_in_process_results(
    client, private, uninterrupted, tmp_path, monkeypatch
):
    monkeypatch.setattr(cluster, "_BLOCKS_IN_FLIGHT", 3)
    rs.sweeps.run(private(), tmp_path, client=client, plot=False)
    assert tiny.tables(tmp_path) == tiny.tables(uninterrupted)
    # Two methods and two problems that differ only in numbers: one pair of programs on a worker.
    compiled = client.run(lambda: len({id(each) for each in programs._compiled.values()}))
    assert max(compiled.values()) == 2


def test_jitted_and_cached_helpers_reach_the_workers(client, private, tmp_path, monkeypatch):
    (tmp_path / "client_model.py").write_text(
        "import functools, jax\n"
        "@functools.lru_cache(2)\ndef sign(n): return -sign(n - 1) if n else 1.0\n"
        "@jax.jit\ndef observe(key, k): return sign(3) * k\n"
    )
    (tmp_path / "client_problem.py").write_text(
        "from client_model import observe\nimport rs_jax as rs\n"
        "def build(): return rs.problems.from_sampler(observe, [0.0, 1.0, 2.0])\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    config = private(replications=8, methods=[tiny.method("own")]) | {
        "problem": "client_problem:build"
    }
    results = rs.sweeps.run(config, tmp_path / "out", client=client, plot=False)
    assert set(results.result("own").selected) == {0}


def test_a_worker_with_other_code_is_refused():
    assert "install the same" in cluster._on_worker("0.1.0 (edited)", None, b"", b"", b"")


def test_a_failure_on_a_worker_is_reported(client, private, tmp_path):
    methods = [tiny.method("broken", poison=float("nan")), tiny.method("sound")]
    with pytest.warns(RuntimeWarning, match="NaN"):
        results = rs.sweeps.run(private(methods=methods), tmp_path, client=client, plot=False)
    assert {row["method"] for row in results.summary()} == {"sound"}


def test_killing_a_worker_loses_nothing(client, private, tmp_path):
    pids, killed = client.run(lambda: psutil.Process().pid), []

    def kill_a_busy_worker(share):
        if not killed:
            held = {worker: len(keys) for worker, keys in client.has_what().items()}
            killed.append(max(held, key=held.get))
            psutil.Process(pids[killed[0]]).kill()

    config = private(replications=64)
    rs.sweeps.run(config, tmp_path / "a", client=client, plot=False, on_progress=kill_a_busy_worker)
    tiny.run(tmp_path / "b", replications=64)
    assert killed[0] not in client.nthreads()
    assert tiny.tables(tmp_path / "a") == tiny.tables(tmp_path / "b")


def test_an_address_with_no_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(rs.InputError, match=f"Cannot reach a Dask scheduler at {address}"):
            cluster.connect(address)
