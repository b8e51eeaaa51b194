"""What a selection itself costs for each run of a vectorized simulator, in time and memory.

    python benchmarks/batches.py

The simulator is jitted JAX, and its own time is taken off. Each case has a fresh process, whose
first selection compiles the method. Set TMPDIR to a real disk. The target is 1 microsecond a run in
later selections, in under 1 GB.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time

import jax
import numpy as np

import rs_jax as rs

SIZE, BUDGET, REPEATS = 20_000, 2_000_000, 5
CASES = {
    "plain": {},
    "checkpoint": {},
    "stop": {"probability": 1 - 1e-12},  # never reached
    "baseline": {"baseline": 0},
    "best five": {"choose": 5},
    "one at a time": {"vectorized": False},
}
MEANS = np.random.default_rng(0).normal(size=SIZE).astype(np.float32)


@jax.jit
@jax.vmap
def simulator(k, seed):
    key = jax.random.fold_in(jax.random.key(seed), k)
    return jax.numpy.asarray(MEANS)[k] + 3 * jax.random.normal(key)


def own_microseconds(case, seed, path):
    inside, generator = [0.0], np.random.default_rng(seed)

    def timed(k, seeds):
        start = time.perf_counter()
        values = np.asarray(simulator(k, seeds)) if np.ndim(k) else generator.normal(MEANS[k], 3)
        inside[0] += time.perf_counter() - start
        return values

    options = {"vectorized": True, "seed": seed, "checkpoint": path} | CASES[case]
    start = time.perf_counter()
    runs = rs.select_best(timed, range(SIZE), BUDGET, **options).sample_counts.sum()
    return 1e6 * (time.perf_counter() - start - inside[0]) / runs


def measure(case):
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{n}" if case == "checkpoint" else None for n in range(1 + REPEATS)]
        paths = paths[:2] if case == "one at a time" else paths
        first, *later = (own_microseconds(case, *each) for each in enumerate(paths))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{case}: {np.median(later):.2f} µs a run ({min(later):.2f} to {max(later):.2f}), "
            f"{first:.2f} the first time; {peak:.0f} MB"
        )
        if paths[0]:
            start = time.perf_counter()
            rs.Selector.load(paths[0])
            seconds = time.perf_counter() - start
            print(f"  {os.path.getsize(paths[0]) / 1e6:.0f} MB, which loads in {seconds:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", choices=CASES)
    if case := parser.parse_args().case:
        measure(case)
    else:
        for case in CASES:
            subprocess.run([sys.executable, __file__, case], check=True)
