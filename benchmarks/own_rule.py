"""The time of a user's rule, and of each research option, over `moment`'s."""

import argparse
import functools
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import rs_jax as rs
from rs_jax.beliefs import rules

REPEATS = 7
patient = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "new_rule.py"))["patient"]


def copied():
    """It makes `moment`'s choices, so it has the same work to do."""
    return rs.Method.from_rule(lambda *scalars: rules.moment(*scalars))


def wary():
    """Its damping differs between alternatives, and its scale ignores the observation."""

    def rule(K, count, dof, variance, surprise):
        change = rules.moment(K, count, dof, variance, (variance / (dof - K)) ** 0.5)
        return change._replace(damping=change.damping + variance / (1 + variance))

    return rs.Method.from_rule(rule)


def ratios(calls):
    """Each call's median time over the first's, taken in turns once all have compiled."""
    seconds = np.empty((REPEATS + 1, len(calls)))
    for repeat, index in np.ndindex(seconds.shape):
        start = time.perf_counter()
        calls[index]()
        seconds[repeat, index] = time.perf_counter() - start
    first, *others = np.median(seconds[1:], axis=0)
    return f"{first:.2f} s | " + " | ".join(f"{other / first:.2f}" for other in others)


def sweep(name):
    config = {"replications": 500, "steps": 1000, "pilot": [5, 15, 25], "methods": [name]}
    config["problem"] = {"name": "correlated_normal", "correlation": [0.1, 0.5, 0.9]}
    with tempfile.TemporaryDirectory() as folder:
        rs.sweeps.run(config, folder, plot=False)


def first_sweep(name):
    """In a new process, so that its time includes importing and compiling."""
    code = f"import own_rule; own_rule.sweep({name!r})"
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, check=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wind", help="a NetCDF grid of power; without one the wind is synthetic")
    wind = parser.parse_args().wind
    jax.config.update("jax_enable_x64", True)
    problems = {f"Normal, K = {K}": rs.problems.correlated_normal(K) for K in (9, 32, 64)}
    problems["Wind, K = 64"] = rs.read_wind_farm(wind) if wind else rs.problems.synthetic_wind()
    makers = copied, patient, wary
    options = {"draws": "by_alternative"}, {"measures": ["coverage", "calibration", "shares"]}

    print("| Problem | `moment` | Copy | `patient` | `wary` | By alternative | Measured |")
    print("| --- " * 7 + "|")
    for name, problem in problems.items():
        sizes = {"key": jax.random.key(0), "steps": 1000, "pilot": 25}
        sizes["replications"] = 2000 if len(problem.mean) < 16 else 200
        run = functools.partial(rs.simulate, problem, **sizes)
        calls = [functools.partial(run, m) for m in ("moment", *(make() for make in makers))]
        calls += [functools.partial(run, "moment", **option) for option in options]
        print(f"| {name} | {ratios(calls)} |", flush=True)
    names = "moment", *(f"own_rule:{make.__name__}" for make in makers)
    for title, call in {"A first sweep": first_sweep, "The sweep, compiled": sweep}.items():
        print(f"| {title} | {ratios([functools.partial(call, name) for name in names])} | | |")


if __name__ == "__main__":
    main()
