"""What a sweep costs beyond its simulations, in one process and on a local Dask cluster.

    python benchmarks/sweep.py [--pairs 210] [--replications 500] [--steps 1000] [--no-cluster]

Exits with 1 if bookkeeping takes 15% of the time or more, or if memory grows. Needs the dask extra.
"""

import argparse
import math
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

import rs_jax as rs
from rs_jax.cli.setup import configure_jax
from rs_jax.engine.result import Result
from rs_jax.sweeps import work

METHODS = ["kl", "moment", "moment_kl"]
MOST_BOOKKEEPING, MOST_GROWTH = 0.15, 0.05
WORKERS = 100


def config(cells, replications, steps, methods=METHODS):
    correlations = np.linspace(0.1, 0.9, cells).round(6)
    return {
        "replications": replications,
        "steps": steps,
        "pilot": 25,
        "methods": methods,
        "problem": {"name": "correlated_normal", "correlation": correlations},
    }


def timed_sweep(settings, folder, **options):
    """Seconds in all, and the seconds in `simulate` and the resident bytes for each block."""
    seconds, memory, prepared, process = [], [], work.prepared, psutil.Process()

    def timed_prepared(*arguments):
        start = time.perf_counter()
        run, preparing = prepared(*arguments), time.perf_counter() - start

        def timed_run(progress):
            start, result = time.perf_counter(), run(progress)
            seconds.append(preparing + time.perf_counter() - start)
            memory.append(process.memory_info().rss)
            return result

        return timed_run

    with mock.patch.object(work, "prepared", timed_prepared):
        start = time.perf_counter()
        results = rs.sweeps.run(settings, folder, **options)
        total = time.perf_counter() - start
    if results.failures:
        sys.exit(f"Runs failed: {results.failures}")
    return total, np.array(seconds), np.array(memory)


def in_process(arguments, scratch):
    cells, sizes = math.ceil(arguments.pairs / len(METHODS)), arguments.size
    # Compiling first keeps it from flattering the simulations' share.
    timed_sweep(config(1, *sizes), scratch / "warm", plot=False)
    total, seconds, memory = timed_sweep(config(cells, *sizes), scratch / "sweep", plot=False)
    start = time.perf_counter()
    from rs_jax.reports.curves import write_overview

    write_overview(rs.sweeps.load(scratch / "sweep"))
    plotting = time.perf_counter() - start
    share = 1 - seconds.sum() / total
    quarters = [np.median(part) / 1e6 for part in np.array_split(memory, 4)]
    growth = quarters[-1] / quarters[0] - 1
    repeated, *_ = timed_sweep(config(cells, *sizes), scratch / "sweep", plot=False)
    stored = sum(path.stat().st_size for path in (scratch / "sweep").rglob("*.*")) / 1e6

    print(f"{cells * len(METHODS)} pairs x {sizes[0]} replications x {sizes[1]} steps, compiled")
    print(f"  whole sweep              {total:.1f} s, {seconds.mean():.3f} s simulating a block")
    print(f"  storage and bookkeeping  {total - seconds.sum():.1f} s, {share:.1%} of the time")
    with_plot = 1 - seconds.sum() / (total + plotting)
    print(f"  then the plot            {plotting:.1f} s, which makes that {with_plot:.1%}")
    print(f"  memory by quarter        {', '.join(f'{q:.0f}' for q in quarters)} MB, {growth:+.1%}")
    print(f"  repeated, all stored     {repeated:.1f} s without the plot; {stored:.0f} MB on disk")
    passed = share < MOST_BOOKKEEPING and growth < MOST_GROWTH
    return seconds.mean(), passed


def instant_blocks(replications, steps):
    """On a worker: answer every block at once with a result of the real size."""
    counts = np.zeros((replications, 9), np.int32)
    result = Result(
        np.random.default_rng(0).random(replications),
        counts[:, 0].copy(),
        counts,
        0,
        np.random.default_rng(1).random((3, steps + 1)),
    )
    work.prepared = lambda *arguments: lambda progress: result


def on_cluster(arguments, scratch, block_seconds):
    """With simulation taken out, a sweep's time is all sending, scheduling, storing and tables.

    That is counted as serial, though the workers' share of it would spread over a real cluster.
    """
    from distributed import Client, LocalCluster

    cells = math.ceil(arguments.pairs / len(METHODS))
    blocks = cells * len(METHODS) * math.ceil(arguments.replications / 500)
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        client.run(instant_blocks, min(arguments.replications, 500), arguments.steps)
        options = {"client": client, "plot": False}
        timed_sweep(config(1, *arguments.size), scratch / "cluster-warm", **options)
        total, *_ = timed_sweep(config(cells, *arguments.size), scratch / "cluster", **options)

    overhead = total / blocks
    print(f"Dask on loopback, {blocks} blocks that take no time to simulate")
    print(f"  overhead for a block     {1000 * overhead:.1f} ms, with planning, storage and tables")
    print(f"Estimate for {WORKERS} workers like this machine: t / (overhead + t / {WORKERS})")
    for seconds in (block_seconds, 10 * block_seconds, 100 * block_seconds):
        gain = seconds / (overhead + seconds / WORKERS)
        print(f"  blocks of t = {seconds:6.2f} s   {gain:.1f} times as fast, before compilation")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pairs", type=int, default=210, help="cell-and-method pairs, 4 or more")
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--no-cluster", action="store_true")
    arguments = parser.parse_args()
    arguments.size = arguments.replications, arguments.steps
    configure_jax()
    with tempfile.TemporaryDirectory() as scratch:
        block_seconds, passed = in_process(arguments, Path(scratch))
        if not arguments.no_cluster:
            on_cluster(arguments, Path(scratch), block_seconds)
    limits = f"bookkeeping under {MOST_BOOKKEEPING:.0%}, memory growth under {MOST_GROWTH:.0%}"
    print(f"{'Met' if passed else 'MISSED'}: {limits}")
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
