"""Every method on every problem: python benchmarks/methods_summary.py FOLDER CHART"""

import sys

import rs_jax as rs

TOLD_THE_TRUTH = "correlated_kg"


def main(folder, chart):
    results = rs.sweeps.load(folder)
    cost = {(row["cell"], row["method"]): row["opportunity_cost"] for row in results.summary()}
    cells, methods = (list(dict.fromkeys(part)) for part in zip(*cost, strict=True))
    others = [name for name in methods if name not in ("race", TOLD_THE_TRUTH)]
    differences = {
        (row["cell"], row["method"], row["baseline"]): row for row in results.differences()
    }

    print("| Problem | `race` | Best but `race` | `race`'s lead |")
    print("| --- " * 4 + "|")
    for cell in cells:
        theirs = min(others, key=lambda name: cost[cell, name])
        row = differences[cell, theirs, "race"]
        print(
            f"| {cell} | {cost[cell, 'race']:.4f} | `{theirs}` "
            f"{cost[cell, theirs]:.4f} | {row['difference']:+.4f} ± {row['difference_se']:.4f} |"
        )

    rs.sweeps.figure(results, "winners").savefig(chart, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
