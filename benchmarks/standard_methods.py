"""The standard methods and a user's policy against loops in Numba, in CPU time on one core."""

import argparse
import importlib.util
import os
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import standard_numba
from scipy import stats

import rs_jax as rs

PILOT, TURNS = 10, 5


def own_policy(belief, progress, key):
    """As a user would write one: plain jax.numpy, and nothing of ours."""
    weight = 2 * jnp.log(belief.count.sum())
    return jnp.argmax(belief.mean + jnp.sqrt(weight * belief.noise_variance / belief.count))


def loaded(path):
    spec = importlib.util.spec_from_file_location("peer", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def timed(function):
    start = time.process_time()
    result = function()
    return time.process_time() - start, result


def compare(name, size, steps, replications, peers):
    """Nanoseconds for a step: ours, and then each peer's, which is NaN if it lacks the method."""
    method = rs.Method.named("equal").replace(policy=own_policy) if name == "own" else name
    problem, key = rs.problems.random_instances(size), jax.random.key(0)

    def ours():
        sizes = {"pilot": PILOT, "steps": steps, "replications": replications}
        return rs.simulate(problem, method, key=key, **sizes).final_opportunity_cost

    def theirs(peer):
        arguments = peer.NAMES.index(name), size, PILOT, steps, replications
        return lambda: peer.costs(*arguments, np.random.default_rng(0))

    contenders = [ours, *(theirs(peer) for peer in peers if name in peer.NAMES)]
    our_costs, *their_costs = (run() for run in contenders)
    for costs in their_costs:
        if abs(stats.ttest_ind(our_costs, costs).statistic) > 4:
            sys.exit(f"{name}: the mean costs disagree: {our_costs.mean()} and {costs.mean()}.")
    # Taking turns spreads a busy spell of the machine over all the contenders.
    seconds = [[timed(run)[0] for run in contenders] for _ in range(TURNS)]
    medians = iter(1e9 * np.median(seconds, axis=0) / (steps * replications))
    return next(medians), np.array([next(medians) if name in p.NAMES else np.nan for p in peers])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=standard_numba.NAMES)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10, 100])
    parser.add_argument("--steps", type=int, help="by default 20 K, and at least 1,000")
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--peer", help="a second peer: a file like standard_numba.py")
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    jax.config.update("jax_enable_x64", True)
    peers = [standard_numba, *([loaded(options.peer)] if options.peer else [])]
    for size in options.sizes:
        steps, ratios = options.steps or max(20 * size, 1000), {}
        print(f"\nK = {size}, {options.replications:,} x {steps:,} steps, JAX {jax.__version__}")
        print(f"{'ns for a step':20}{'ours':>9}" + f"{'peer':>9}{'/ ours':>8}" * len(peers))
        for name in options.methods:
            ours, theirs = compare(name, size, steps, options.replications, peers)
            ratios[name] = theirs / ours
            cells = "".join(f"{each:9.1f}{each / ours:8.2f}" for each in theirs)
            print(f"{name:20}{ours:9.1f}{cells}", flush=True)
        if standard := [ratio for name, ratio in ratios.items() if name != "own"]:
            for label, summary in (("geometric mean", stats.gmean), ("least", np.min)):
                print(f"{label:29}" + "".join(f"{x:17.2f}" for x in summary(standard, axis=0)))


if __name__ == "__main__":
    main()
