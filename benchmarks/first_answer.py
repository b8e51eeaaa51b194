"""Whole processes with no compilation cache, against one that only imports JAX and adds."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-c", "from rs_jax.cli.app import main; main()"]
FLOOR = "import jax.numpy as jnp; (jnp.ones(3) + 1).block_until_ready()"


def commands(table, folder):
    example = (ROOT / "README.md").read_text().split("```python\n")[-1].split("```")[0]
    return {
        "the floor": [sys.executable, "-c", FLOOR],
        "the README's selection": [sys.executable, "-c", example],
        "rs-jax compare": [*COMMAND, "compare", table, "--minimize"],
        "rs-jax next": [*COMMAND, "next", table, "--minimize", "--budget", "100"],
        "rs-jax run demo": [*COMMAND, "run", "demo", "--out", folder / "demo"],
    }


def seconds(command, cache):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    start = time.perf_counter()
    subprocess.run(command, env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def one_round(table):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if table is None:
            table, results = folder / "results.csv", np.random.default_rng(0).normal(size=(50, 13))
            np.savetxt(table, results, delimiter=",", header=",".join("abcdefghijklm"), comments="")
        times = {
            label: seconds(command, folder / label)
            for label, command in commands(table, folder).items()
        }
        again = [*COMMAND, "run", "demo", "--out", folder / "again"]
        return times | {"the demo, cached": seconds(again, folder / "rs-jax run demo")}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", help="results to compare; by default 50 x 13 random numbers")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    rounds = [one_round(options.table) for _ in range(options.rounds)]
    medians = {label: statistics.median(each[label] for each in rounds) for label in rounds[0]}
    for label, median in medians.items():
        print(f"{label:24}{median:6.2f} s {median / medians['the floor']:6.2f} x the floor")
