"""rs.simulate against the textbook algorithm, on the same work and in one run."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
import textbook_numba
import textbook_numpy
from scipy import stats

import rs_jax as rs
from rs_jax.engine.plan import usable_cores
from rs_jax.engine.streams import key_at, streams_from

REPLICATIONS = 500


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def workloads(wind_file):
    """(name, problem, pilot, steps, and the problem as the Numba code takes it)."""
    for size, steps in ((9, 1000), (64, 200)):
        problem = rs.problems.correlated_normal(size)
        factor = np.linalg.cholesky(np.asarray(problem.noise_covariance()))
        data = np.vstack([problem.mean, problem.spread, factor.T])
        yield f"K = {size}", problem, 25, steps, textbook_numba.NORMAL, data
    wind = rs.read_wind_farm(wind_file) if wind_file else rs.problems.synthetic_wind()
    yield (
        "wind" if wind_file else "synthetic wind",
        wind,
        10,
        200,
        textbook_numba.REPLAY,
        np.array(wind.table),
    )
    borehole = rs.problems.borehole(51)
    yield (
        "borehole",
        borehole,
        20,
        200,
        textbook_numba.BOREHOLE,
        np.array(borehole.features).T.copy(),
    )


def in_turn(belief, progress, key):
    return progress.remaining % len(belief.mean)


def time_numpy(problem, truth, pilot, steps, ours):
    """Replication 0 on the engine's own draws, so that the two must make the same choices."""
    streams, sign = streams_from(jax.random.key(0)), -1 if problem.minimize else 1
    rows = jax.jit(jax.vmap(lambda row: problem.sample(key_at(streams.pilot, 0, row))))(
        np.arange(pilot)
    )

    def every_value(step):
        noise = problem.draw_alone(key_at(streams.noise, 0, step))
        return jax.vmap(problem.observe_alone, (None, 0))(
            noise, np.arange(len(truth), dtype=np.int32)
        )

    values, picks = sign * np.asarray(jax.jit(jax.vmap(every_value))(np.arange(steps))), []

    def observe(k):
        picks.append(k)
        return values[len(picks) - 1, k]

    seconds, cost = timed(textbook_numpy.replicate, sign * np.asarray(rows), observe, truth, steps)
    same_counts = np.array_equal(np.bincount(picks, minlength=len(truth)), ours.sample_counts[0])
    if not (same_counts and np.isclose(cost, ours.final_opportunity_cost[0])):
        sys.exit("NumPy and rs.simulate made different choices on the same draws.")
    return seconds * REPLICATIONS


def compare(name, problem, pilot, steps, kind, data):
    truth = np.array(problem.mean) * (-1 if problem.minimize else 1)
    floor = rs.Method.named("moment").replace(policy=in_turn)

    def ours(method, devices=1):
        sizes = {"steps": steps, "replications": REPLICATIONS, "pilot": pilot}
        return rs.simulate(
            problem, method, key=jax.random.key(0), devices=jax.devices()[:devices], **sizes
        )

    contenders = {
        "ours": lambda: ours("moment"),
        "floor": lambda: ours(floor),
        "numba": lambda: textbook_numba.simulate(kind, data, truth, pilot, steps, REPLICATIONS, 0),
    }
    if name.startswith("K ="):
        contenders["ours, with a device for each core"] = lambda: ours("moment", usable_cores())
        contenders |= {
            method: lambda method=method: ours(method) for method in ("kalman", "paired")
        }
    textbook_numba.simulate(kind, data, truth, pilot, 1, 2, 0)
    first = {key: timed(run)[0] for key, run in contenders.items() if key != "numba"}
    # Taking turns spreads a busy spell of the machine over all the contenders.
    rounds = [
        {key: timed(run) for key, run in contenders.items()}
        for _ in range(9 if len(truth) < 20 else 5 if name.startswith("K =") else 3)
    ]
    seconds = {key: np.median([each[key][0] for each in rounds]) for key in contenders}

    result = rounds[0]["ours"][1]
    costs = result.final_opportunity_cost, rounds[0]["numba"][1][:, -1]
    if abs(stats.ttest_ind(*costs).statistic) > 4:
        sys.exit(f"{name}: the mean costs disagree: {costs[0].mean()} and {costs[1].mean()}.")
    print(
        f"\n{name}, {steps} steps; mean costs {costs[0].mean():.4f} (ours) and "
        f"{costs[1].mean():.4f} (Numba)"
    )
    print(f"  {'compiling ours':34}{first['ours'] - seconds['ours']:9.2f} s")
    seconds["numpy, scaled up from 1 of 500"] = time_numpy(problem, truth, pilot, steps, result)
    for key, value in seconds.items():
        print(f"  {key:34}{value:9.2f} s {value / seconds['ours']:8.1f} x ours", flush=True)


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
    wind_file = parser.parse_args().wind
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", usable_cores())
    print(
        f"moment, float64, {REPLICATIONS} replications, {usable_cores()} cores, JAX "
        f"{jax.__version__}"
    )
    for workload in workloads(wind_file):
        compare(*workload)
    whole_processes()
