"""The reader's time and memory at a usual size and at ten times that, for each layout and format.

    python benchmarks/tables.py [--against FOLDER]

FOLDER is another checkout. Its reader is timed in the same run.
"""

import argparse
import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
SIZES = (100_000, 1_000_000)  # results
READ = """
import json, sys, time
import pyarrow.parquet, rs_jax
read_table = rs_jax.read_table
def peak():  # getrusage would count the parent's memory
    return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
before, start = peak(), time.process_time()
table = read_table(sys.argv[1])
print(json.dumps([time.process_time() - start, peak() - before, table.values.size]))
"""


def write_files(folder, size):
    values = np.random.default_rng(0).normal(10, 1, (size // 100, 100)).round(4)
    names = [f"design {k}" for k in range(100)]
    wide = pd.DataFrame(values, columns=names)
    long = wide.rename_axis("seed").reset_index().melt("seed", None, "design", "cost")
    long = long[["design", "seed", "cost"]]
    long.to_csv(folder / "long.csv", index=False)
    wide.to_csv(folder / "wide.csv", index=False)
    (folder / "long.csv.gz").write_bytes(gzip.compress((folder / "long.csv").read_bytes(), 1))
    long.to_json(folder / "long.jsonl", orient="records", lines=True)
    long.to_parquet(folder / "long.parquet")
    timings = [{"command": name, "times": wide[name].tolist()} for name in names]
    (folder / "hyperfine.json").write_text(json.dumps({"results": timings}))


def measure(checkout, file, size, rounds):
    """The least CPU seconds and megabytes of fresh processes."""
    command = [sys.executable, "-c", READ, str(file)]
    runs = [json.loads(subprocess.check_output(command, cwd=checkout)) for _ in range(rounds)]
    assert all(run[2] == size for run in runs)
    return np.min(runs, axis=0)[:2]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--rounds", type=int, default=2)
    options = parser.parse_args()
    print("| File | Seconds | MB | Growth in time | Growth in memory | Time against the other |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as temporary:
        folders = [Path(temporary, str(size)) for size in SIZES]
        for folder, size in zip(folders, SIZES, strict=True):
            folder.mkdir()
            write_files(folder, size)
        for name in sorted(file.name for file in folders[0].iterdir()):
            small, large = (
                measure(ROOT, folder / name, size, options.rounds)
                for folder, size in zip(folders, SIZES, strict=True)
            )
            ratio = ""
            if options.against:
                other = measure(options.against, folders[1] / name, SIZES[1], options.rounds)
                ratio = f"{large[0] / other[0]:.2f}"
            growth = " | ".join(f"{times:.1f}" for times in large / small)
            print(f"| {name} | {large[0]:.2f} | {large[1]:.0f} | {growth} | {ratio} |")


if __name__ == "__main__":
    main()
