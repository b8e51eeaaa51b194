"""Compile every method for an A100, and hold the main ones to their budgets. docs/gpu.md"""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import a100
import counting
import jax
import numpy as np

import rs_jax as rs
from rs_jax.compiling import forms
from rs_jax.compiling.skeleton import split
from rs_jax.engine import driving
from rs_jax.engine.devices import trace_program
from rs_jax.engine.plan import plan_blocks
from rs_jax.engine.scan import Experiment
from rs_jax.engine.streams import streams_from
from rs_jax.machine import usable_cores
from rs_jax.methods import METHODS

REPLICATIONS, MEASURED_REPLICATIONS, PILOT, STEPS = 4096, 64, 10, 200
# The most kernels and waits for a step, and scratch memory over the beliefs', at K = 9 and 64.
# race waits between its rounds, and fits a covariance that its belief does not hold.
BUDGETS = {
    "moment": ((25, 0, np.inf), (60, 2, 2)),
    "kalman": ((25, 0, np.inf), (60, 2, 2)),
    "race": ((25, 1, np.inf), (60, 2, 6)),
}


def problem_named(name, wind_file):
    if name != "wind":
        return rs.problems.correlated_normal(name)
    return rs.read_wind_farm(wind_file) if wind_file else rs.problems.synthetic_wind()


def traced(problem, name, replications, devices):
    """The very programs that `simulate` would compile for these devices."""
    method, streams = rs.Method.named(name), streams_from(jax.random.key(0))
    experiment = Experiment(problem, method, None, streams, np.asarray(STEPS, np.int32))
    skeleton, arrays = split(experiment, problem.mean.dtype)
    lanes, in_rounds = replications // len(devices), driving.in_rounds(method)
    plan = plan_blocks(problem, replications, PILOT, devices, lanes, in_rounds)
    return *trace_program(skeleton, plan, PILOT), arrays, range(0, STEPS, plan.chunk)


def trips_on_the_cpu(problem, name):
    with forms.setting("gpu"):
        begin, advance, arrays, chunks = traced(problem, name, MEASURED_REPLICATIONS, jax.devices())
        begin, advance = begin.lower({})(), advance.lower({})()
    first = jax.block_until_ready(begin(arrays, np.arange(MEASURED_REPLICATIONS, dtype=np.int32)))

    def run(block=first[0]):
        for first_step in chunks:
            block = advance((arrays, np.int32(first_step)), block)[0]
        return block

    return counting.measure_trips(advance, run)


def budget_row(name, where, bits, wind_file):
    """A line of the table, and the budgets that it breaks."""
    with jax.enable_x64(bits == 64):
        problem = problem_named(where, wind_file)
        begin, advance, _, chunks = traced(problem, name, REPLICATIONS, a100.devices())
        program = a100.compile_and_list(advance.lower({}))
        has_open_loop = any(loop.length is None for loop in counting.loops(program[0]).values())
        trips = trips_on_the_cpu(problem, name) if has_open_loop else {}
    kernels, waits = counting.count(*program, trips) * (len(chunks) / STEPS)
    beliefs = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(begin.results[0].state.belief))
    scratch = program[0].memory_analysis().temp_size_in_bytes / beliefs
    found = {"kernels": kernels, "waits": waits, "scratch": scratch}
    limits = zip(found.items(), BUDGETS[name][where != 9], strict=True)
    broken = [budget for (budget, value), most in limits if value > most]
    place = f"{'wind' if where == 'wind' else 'normal'}, K = {len(problem.mean)}"
    line = f"{name:8}{place:16}float{bits}{kernels:9.1f}{waits:7.2f}{scratch:9.2f}"
    return line + "".join(f"  over: {budget}" for budget in broken), bool(broken)


def distinct(names):
    """One method of each group that differs only in traced numbers."""
    return {split(rs.Method.named(name), np.float32)[0]: name for name in names}.values()


def compiles(name, cards):
    table = np.random.default_rng(0).normal(size=(20, 5))
    problem = rs.problems.replay(table, features=np.arange(5.0))
    try:
        for program in traced(problem, name, 256, a100.devices(cards))[:2]:
            program.lower({})()
    except Exception as error:
        return f"{name} does not compile for {cards} card(s): {error}", True
    return "", False


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wind", help="a NetCDF grid of power; without one the wind is synthetic")
    parser.add_argument("methods", nargs="*", default=list(METHODS))
    options = parser.parse_args()
    rows = [
        (name, where, bits, options.wind)
        for name in BUDGETS
        for where in (9, 64, "wind")
        for bits in (32, 64)
        if name in options.methods
    ]
    others = [(name, 1) for name in distinct(options.methods)] + [("equal", 4)]
    print(f"For each step of {REPLICATIONS:,} replications on an A100, with JAX {jax.__version__}")
    print(f"{'':31}{'kernels':>9}{'waits':>7}  scratch / beliefs", flush=True)
    failures = 0
    with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn")) as pool:
        jobs = [pool.submit(budget_row, *row) for row in rows]
        for job in jobs + [pool.submit(compiles, *each) for each in others]:
            line, failed = job.result()
            print(line, end="\n" * bool(line), flush=True)
            failures += failed
    outcome = f"{failures} failed" if failures else "all passed"
    print(f"{len(rows)} budgets and {len(options.methods)} methods' compilations: {outcome}.")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
