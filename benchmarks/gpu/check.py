"""Compile every method for an A100, and hold the main ones to their budgets."""

import argparse
import math
import multiprocessing
import runpy
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import a100
import counting
import jax
import numpy as np

import rs_jax as rs
from rs_jax.compiling import forms
from rs_jax.compiling.skeleton import split
from rs_jax.engine import driving, rounds
from rs_jax.engine.devices import Traced
from rs_jax.engine.plan import plan_blocks
from rs_jax.engine.programs import Stages
from rs_jax.engine.scan import Experiment
from rs_jax.engine.streams import streams_from
from rs_jax.machine import usable_cores
from rs_jax.methods import METHODS

REPLICATIONS, MEASURED_REPLICATIONS, PILOT, STEPS = 4096, 64, 10, 200
# The most kernels and waits for a step, and scratch memory over the beliefs', at K = 9 and 64.
# race waits between its rounds, and works on several copies of its table.
BUDGETS = {
    "moment": ((25, 0, np.inf), (60, 2, 2)),
    "own": ((25, 0, np.inf), (60, 2, 2)),
    "kalman": ((25, 0, np.inf), (60, 2, 2)),
    "race": ((25, 1, np.inf), (25, 1, 3)),
}


def problem_named(name, wind_file):
    if name != "wind":
        return rs.problems.correlated_normal(name)
    return rs.read_wind_farm(wind_file) if wind_file else rs.problems.synthetic_wind()


def method_named(name):
    if name != "own":
        return rs.Method.named(name)
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "new_rule.py"))["patient"]()


def traced(problem, name, replications, devices):
    """The very programs that `simulate` would compile for these devices."""
    method, streams = method_named(name), streams_from(jax.random.key(0))
    experiment = Experiment(problem, method, None, streams, np.asarray(STEPS, np.int32))
    lanes, in_rounds = replications // len(devices), driving.in_rounds(method)
    plan = plan_blocks(problem, replications, PILOT, devices, lanes, in_rounds)
    stages, arrays = zip(*Stages(experiment, PILOT).under(plan), strict=True)
    return *(Traced(stage, plan) for stage in stages), arrays, plan


def trips_on_the_cpu(problem, name):
    """Each open loop's mean trips, and the calls that the budget took."""
    with forms.setting("gpu"):
        begin, advance, arrays, plan = traced(problem, name, MEASURED_REPLICATIONS, jax.devices())
        begin, advance = begin.lower()(), advance.lower()()
    block, calls = begin(arrays[0], np.arange(MEASURED_REPLICATIONS, dtype=np.int32))[0], 0
    jax.block_until_ready(block)

    def run():
        nonlocal block, calls
        while rounds.is_unfinished(jax.tree.map(np.array, block.state)).any():
            block = advance([*arrays[1][:-1], np.int32(calls * plan.chunk)], block)[0]
            calls += 1

    return counting.measure_trips(advance, run), calls


def budget_row(name, where, bits, wind_file):
    """A line of the table, and the budgets that it breaks."""
    with jax.enable_x64(bits == 64):
        problem = problem_named(where, wind_file)
        begin, advance, _, plan = traced(problem, name, REPLICATIONS, a100.devices())
        program = a100.compile_and_list(advance.lower())
        has_open_loop = any(loop.length is None for loop in counting.loops(program[0]).values())
        trips, calls = {}, math.ceil(STEPS / plan.chunk)
        if has_open_loop:
            trips, calls = trips_on_the_cpu(problem, name)
    kernels, waits = counting.count(*program, trips) * (calls / STEPS)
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
    return {split(method_named(name), np.float32)[0]: name for name in names}.values()


def compiles(name, cards):
    table = np.random.default_rng(0).normal(size=(20, 5))
    problem = rs.problems.replay(table, features=np.arange(5.0))
    try:
        for program in traced(problem, name, 256, a100.devices(cards))[:2]:
            program.lower()()
    except Exception as error:
        return f"{name} does not compile for {cards} card(s): {error}", True
    return "", False


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wind", help="a NetCDF grid of power; without one the wind is synthetic")
    parser.add_argument("methods", nargs="*", default=[*METHODS, "own"])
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
