"""rs.simulate against hand-written peers and the machine's own limit, in one run."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import best_first_numba
import jax
import numba
import numpy as np
import textbook_numba
import textbook_numpy
from scipy import stats
from textbook_numba import BOREHOLE, GIVEN, NORMAL, REPLAY

import rs_jax as rs
from rs_jax.engine.streams import key_at, streams_from
from rs_jax.machine import usable_cores

CHECKED = 4  # replications that the peer repeats on the engine's own draws


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def normal(size):
    problem = rs.problems.correlated_normal(size)
    factor = np.linalg.cholesky(np.asarray(problem.noise_covariance()))
    return problem, NORMAL, np.vstack([problem.mean, problem.spread, factor.T])


def wind(file, side):
    problem = rs.read_wind_farm(file, size=side) if file else rs.problems.synthetic_wind(size=side)
    return problem, REPLAY, np.array(problem.table)


def borehole():
    problem = rs.problems.borehole(51)
    return problem, BOREHOLE, np.array(problem.features).T.copy()


def workloads(wind_file):
    """Name: (the problem for us and for Numba, pilot, steps, replications)."""
    return {
        "normal9": (lambda: normal(9), 25, 1000, 500),
        "normal64": (lambda: normal(64), 25, 200, 500),
        "wind64": (lambda: wind(wind_file, 8), 10, 200, 500),
        "borehole51": (borehole, 20, 200, 500),
        "wind484": (lambda: wind(wind_file, 22), 25, 200, 32),
        "normal1024": (lambda: normal(1024), 25, 200, 16),
    }


@numba.njit(parallel=True, fastmath=True)
def rewrite(matrices, times):
    for core in numba.prange(len(matrices)):
        numbers = matrices[core]
        for _ in range(times):
            for i in range(len(numbers)):
                numbers[i] = 0.5 * numbers[i] + 1.0


def limit(size, updates):
    """The time only to multiply, add and write back K^2 numbers at each step, on all the cores.

    Up to the cache's size that is arithmetic, and beyond it memory bandwidth.
    """
    matrices = np.ones((usable_cores(), max(size**2, 2048)))
    times = 2 * 10**8 // matrices.shape[1]
    seconds = min(timed(rewrite, matrices, times)[0] for _ in range(4))
    return seconds * size**2 * updates / (matrices.size * times)


def check_choices(problem, truth, pilot, steps, ours):
    """Stop unless the peers make our choices on our draws."""
    streams, sign = streams_from(jax.random.key(0)), -1 if problem.minimize else 1

    @jax.jit
    def draws(replication):
        def every_value(step):
            noise = problem.draw_alone(key_at(streams.noise, replication, step))
            everyone = np.arange(len(truth), dtype=np.int32)
            return jax.vmap(problem.observe_alone, (None, 0))(noise, everyone)

        rows = jax.vmap(lambda row: problem.sample(key_at(streams.pilot, replication, row)))
        return sign * rows(np.arange(pilot)), sign * jax.vmap(every_value)(np.arange(steps))

    tables = best_first_numba.tables(len(truth), pilot, steps)
    for replication in range(CHECKED):
        rows, values = map(np.array, draws(replication))
        costs, counts = np.empty(steps + 1), np.zeros(len(truth), np.int64)
        best_first_numba.replicate(GIVEN, values, truth, rows, costs, counts, *tables)
        if not np.array_equal(counts, ours.sample_counts[replication]):
            sys.exit("The Numba search and rs.simulate made different choices on the same draws.")
        np.testing.assert_allclose(costs, ours.opportunity_cost[replication], atol=1e-12)
    if len(truth) > 64:
        return
    picks = []

    def observe(k):
        picks.append(k)
        return values[len(picks) - 1, k]

    textbook_numpy.replicate(rows, observe, truth, steps)
    if not np.array_equal(np.bincount(picks, minlength=len(truth)), counts):
        sys.exit("NumPy and rs.simulate made different choices on the same draws.")


def compare(name, build, pilot, steps, replications):
    problem, kind, data = build()
    truth = np.array(problem.mean) * (-1 if problem.minimize else 1)
    sizes = {"steps": steps, "replications": replications, "pilot": pilot}
    peers = {"best-first in Numba": best_first_numba}
    if len(truth) <= 64:
        peers["textbook in Numba"] = textbook_numba
    contenders = {"ours": lambda: rs.simulate(problem, "moment", key=jax.random.key(0), **sizes)}
    for label, peer in peers.items():
        peer.simulate(kind, data, truth, pilot, 1, 2, 0)
        arguments = kind, data, truth, pilot, steps, replications, 0
        contenders[label] = lambda peer=peer, arguments=arguments: peer.simulate(*arguments)
    first, result = timed(contenders["ours"])
    # Taking turns spreads a busy spell of the machine over all the contenders.
    rounds = [
        {label: timed(run) for label, run in contenders.items()}
        for _ in range(9 if len(truth) < 20 else 3)
    ]
    seconds = {label: np.median([each[label][0] for each in rounds]) for label in contenders}
    seconds["the machine's limit"] = limit(len(truth), steps * replications)

    check_choices(problem, truth, pilot, steps, result)
    for label in peers:
        costs = result.final_opportunity_cost, rounds[0][label][1][:, -1]
        if abs(stats.ttest_ind(*costs).statistic) > 4:
            sys.exit(f"{name}: the mean costs disagree: {costs[0].mean()} and {costs[1].mean()}.")
    print(f"\n{name}: {replications} replications of {steps} steps")
    print(f"  {'compiling ours':24}{first - seconds['ours']:9.2f} s")
    for label, value in seconds.items():
        print(f"  {label:24}{value:9.3f} s {value / seconds['ours']:8.2f} x ours", flush=True)


def whole_processes():
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode

        def run(config, out):
            program = Path(sys.executable).with_name("rs-jax")
            command = [program, "run", config, "--out", f"{folder}/{out}"]
            options = {"env": environment, "check": True, "capture_output": True}
            return timed(subprocess.run, command, **options)[0]

        print(f"\nTable 1's 27 cells, whole process, cold cache: {run('table1', 'cold'):.1f} s")
        warm = np.median([run("demo", f"warm{index}") for index in range(3)])
        print(f"The demo, whole process, warm cache: {warm:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wind", help="a NetCDF grid of power; without one the wind is synthetic")
    parser.add_argument("only", nargs="*", help="workloads to run; by default, all")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print(f"moment, float64, {usable_cores()} cores, JAX {jax.__version__}")
    for name, workload in workloads(options.wind).items():
        if name in options.only or not options.only:
            compare(name, *workload)
    if not options.only:
        whole_processes()
