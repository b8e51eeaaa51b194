"""This checkout against an earlier commit, in one run: the same choices, and the times.

In the part `unhinted`, "old" is this checkout, and "new" is the same on a JAX that is not listed.
"""

import argparse
import contextlib
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# (method, problem, alternatives, steps, replications)
SMALL = [
    (method, "normal", size, steps, 500)
    for method in ("moment", "kalman", "paired")
    for size, steps in ((9, 1000), (64, 200))
]
LARGE = [
    ("moment", "normal", 1024, 200, 16),
    ("kalman", "normal", 1024, 200, 16),
    ("moment", "wind", 484, 200, 64),
]
RACE = [("race", "random", 10, 1000, 1000), ("race", "random", 100, 2000, 500)]
STANDARD = [
    (method, "random", size, 1000, 500)
    for method in ("ocba", "independent_kg", "halving")
    for size in (10, 100)
]
CASES = {
    "times": (SMALL, 9),
    "large": (LARGE, 1),
    "race": (RACE, 5),
    "unhinted": (SMALL + LARGE[:1] + RACE + STANDARD, 3),
}


@contextlib.contextmanager
def checkout(commit):
    """A folder with the package as it was at that commit."""
    archive = subprocess.check_output(["git", "archive", commit, "rs_jax", "configs"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield folder


def serve(wind_file):
    """Answer each line of standard input, with whichever rs_jax is on the path."""
    import jax

    import rs_jax as rs
    from rs_jax.methods import METHODS

    jax.config.update("jax_enable_x64", True)
    problems = {
        "normal": rs.problems.correlated_normal,
        "inventory": lambda size: rs.problems.inventory(size, months=12),
        "random": rs.problems.random_instances,
        "borehole": rs.problems.borehole,
        "wind": lambda _: (
            rs.read_wind_farm(wind_file, size=22)
            if wind_file
            else rs.problems.synthetic_wind(size=22)
        ),
    }
    print(json.dumps(list(METHODS)), flush=True)
    for line in sys.stdin:
        method, name, size, steps, replications = json.loads(line)
        problem, key, start = problems[name](size), jax.random.key(0), time.perf_counter()
        sizes = {"steps": steps, "pilot": 10 if name == "random" else 25}
        result = rs.simulate(problem, method, key=key, replications=replications, **sizes)
        print(json.dumps([time.perf_counter() - start, result.sample_counts.tolist()]), flush=True)


class Version:
    def __init__(self, folder, wind_file, **settings):
        environment = os.environ | {"PYTHONPATH": str(folder), "JAX_ENABLE_COMPILATION_CACHE": "0"}
        environment |= settings
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        command = [sys.executable, __file__, "serve", f"--wind={wind_file}"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen(command, env=environment, **pipes)
        self.methods = json.loads(self.process.stdout.readline())

    def run(self, case):
        print(json.dumps(case), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


def share_alike(old, new):
    return statistics.mean(a == b for a, b in zip(old[1], new[1], strict=True))


def compare_choices(old, new):
    print("Replications with the same sample counts, of 64")
    for method in old.methods:
        cases = [(method, "inventory", 9, 150, 64)]
        if method not in ("kernel", "linear"):
            cases.append((method, "normal", 9, 150, 64))
        shares = [share_alike(old.run(case), new.run(case)) for case in cases]
        print(
            f"  {method:22}", *(f"{case[1]} {s:.0%}" for case, s in zip(cases, shares, strict=True))
        )


def compare_times(old, new, cases, rounds):
    print(f"{'':28}warm: old s  new s  ratio   first call: old s  new s   same counts")
    warm_ratios, first_ratios = [], []
    for case in cases:
        # Taking turns spreads a busy spell of the machine over both.
        first, *later = [(old.run(case), new.run(case)) for _ in range(1 + rounds)]
        warm = [statistics.median(pair[side][0] for pair in later) for side in (0, 1)]
        warm_ratios.append(warm[1] / warm[0])
        first_ratios.append(first[1][0] / first[0][0])
        print(
            f"{'{} on {}, K = {}'.format(*case):33}{warm[0]:6.3f} {warm[1]:6.3f} "
            f"{warm_ratios[-1]:6.2f} {first[0][0]:19.2f} {first[1][0]:6.2f} "
            f"{share_alike(*first):13.0%}",
            flush=True,
        )
    means = map(statistics.geometric_mean, (warm_ratios, first_ratios))
    print("Geometric mean of new over old: warm {:.2f}, first call {:.2f}".format(*means))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("choices", *CASES, "serve"))
    parser.add_argument("--commit", default="5e0fa73")
    parser.add_argument("--wind", default="", help="a 22 x 22 NetCDF grid; otherwise synthetic")
    options = parser.parse_args()
    if options.part == "serve":
        sys.exit(serve(options.wind))
    with checkout(options.commit) as earlier:
        if options.part == "unhinted":
            settings = "tuned", "unhinted"
            versions = [Version(ROOT, options.wind, RS_JAX_KERNELS=each) for each in settings]
        else:
            versions = [Version(folder, options.wind) for folder in (earlier, ROOT)]
        if options.part == "choices":
            compare_choices(*versions)
        else:
            compare_times(*versions, *CASES[options.part])
