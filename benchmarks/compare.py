"""How quick and how well calibrated `compare` is.

python benchmarks/compare.py speed [WIDE_FILE]   # the whole command, on Linux
python benchmarks/compare.py calibration [TABLES [PATTERN]]
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COMMAND = [sys.executable, "-c", "from rs_jax.cli.app import main; main()", "compare"]
# A child's peak memory starts from its parent's, so another process writes the tables.
WRITE_TABLES = """
import numpy as np
rng = np.random.default_rng(0)
wide = rng.normal(np.linspace(0, 1, 1051), 1, (50, 1051)) + rng.normal(0, 3, (50, 1))
np.savetxt("wide.csv", wide, delimiter=",", fmt="%.9f")
long = rng.normal(np.linspace(0, 0.02, 10), 1, (100_000, 10)) + rng.normal(0, 3, (100_000, 1))
with open("long.csv", "w") as file:
    file.write("design,seed,value\\n")
    file.writelines(f"design {k},{seed},{y}\\n" for (seed, k), y in np.ndenumerate(long))
"""


def run_command(path, cache):
    """Seconds, CPU seconds, peak megabytes and lines printed."""
    start = time.perf_counter()
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    command = [*COMMAND, str(path), "--minimize"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        lines = len(process.stdout.readlines())
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"rs-jax compare failed on {path}")
    cpu = usage.ru_utime + usage.ru_stime
    return time.perf_counter() - start, cpu, usage.ru_maxrss * 1024 / 1e6, lines


def speed(*files):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        subprocess.run([sys.executable, "-c", WRITE_TABLES], cwd=folder, check=True)
        tables = {"50 x 1,051": folder / "wide.csv", "1,000,000 rows, long": folder / "long.csv"}
        tables |= {Path(file).name: file for file in files}
        print(
            "| Table | Cache | Seconds | CPU seconds | Peak MB | Lines |",
            "| --- " * 6 + "|",
            sep="\n",
        )
        for index, (title, path) in enumerate(tables.items()):
            for state in ("empty", "warm"):
                wall, cpu, megabytes, lines = run_command(path, folder / f"cache{index}")
                print(f"| {title} | {state} | {wall:.1f} | {cpu:.1f} | {megabytes:.0f} | {lines} |")


def not_normal(title, rng, rows, size):
    """A table of the kind that the title names, if it names one, and its true means."""
    import numpy as np
    from scipy import special

    if "lognormal" in title:
        level, shape = rng.normal(0, 0.7, size), rng.uniform(0.3, 1.2, size)
        return -rng.lognormal(level, shape, (rows, size)), -np.exp(level + shape**2 / 2)
    if "newsvendor" in title:
        order, demand = rng.uniform(20, 180, size), 120 * rng.weibull(2, (rows, 1))
        sold = 60 * np.pi**0.5 * special.erf(order / 120)
        return 2 * np.minimum(order, demand) - order, 2 * sold - order
    if "0/1" in title:
        skill, noise = (
            rng.normal(0, 1, size),
            rng.normal(size=(rows, 1)) + rng.normal(size=(rows, size)),
        )
        return 1.0 * (noise < skill), skill
    return None


def calibration(tables=2000, only=""):
    """The default analyses, with widely spread truths, as a flat prior assumes."""
    import numpy as np

    import rs_jax as rs

    cases = {  # rows, alternatives, share of cells missing, options
        "Independent, 10 x 5": (10, 5, 0, {"paired": False}),
        "Paired, 20 x 5": (20, 5, 0, {}),
        "Paired, 5 x 20": (5, 20, 0, {}),
        "Paired, 5 x 20, bootstrap": (5, 20, 0, {"model": "bootstrap"}),
        "Independent, 10 x 5, bootstrap": (10, 5, 0, {"model": "bootstrap", "paired": False}),
        "Paired, 12 x 5, 15% missing": (12, 5, 0.15, {}),
        "Paired, 60 x 5, 10% missing": (60, 5, 0.1, {}),
        "Paired, 20 x 5, lognormal": (20, 5, 0, {}),
        "Paired, 20 x 5, newsvendor": (20, 5, 0, {}),
        "Paired, 20 x 5, 0/1": (20, 5, 0, {}),
    }
    print(
        "| Table | Choices given 80% to 97% | Mean stated | Right |", "| --- " * 4 + "|", sep="\n"
    )
    for title, (rows, size, missing, options) in cases.items():
        if not re.search(only, title):
            continue
        rng, stated, right = np.random.default_rng(0), [], []
        for _ in range(int(tables)):
            truth = rng.normal(0, 8 / rows**0.5, size)
            table = rng.normal(truth, rng.uniform(0.5, 1.5, size), (rows, size))
            table += rng.normal(0, 3, (rows, 1)) * options.get("paired", True)
            table, truth = not_normal(title, rng, rows, size) or (table, truth)
            table[rng.random(table.shape) < missing] = np.nan
            verdict = rs.compare(table, draws=2000, **{"model": "normal"} | options)
            if 0.8 <= 1 - verdict.error_probability <= 0.97:
                stated.append(1 - verdict.error_probability)
                right.append(verdict.best == truth.argmax())
        error = np.std(right) / len(right) ** 0.5
        share = f"{np.mean(right):.1%} ± {100 * error:.1f}"
        print(f"| {title} | {len(right)} | {np.mean(stated):.1%} | {share} |", flush=True)


if __name__ == "__main__":
    tasks = {"speed": speed, "calibration": calibration}
    if len(sys.argv) < 2 or sys.argv[1] not in tasks:
        sys.exit(__doc__)
    tasks[sys.argv[1]](*sys.argv[2:])
