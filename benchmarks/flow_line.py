"""The flow line: the mean shortfall in throughput of each method's choice.

    python benchmarks/flow_line.py small   # K = 3,249 at 50 runs each, race and halving
    python benchmarks/flow_line.py large   # K = 57,624 at 2.3 million runs, race

It makes as many replications as fit in the minutes given, and prints the figures so far.
"""

import argparse
import itertools
import time

import jax
import numpy as np
from scipy import stats

import rs_jax as rs

# The two totals, the budget, the methods, the replications at a time, and the minutes.
CASES = {
    "small": (20, 50 * 3249, ("race", "halving"), 32, 10),
    "large": (50, 2_300_000, ("race",), 8, 30),
}


def main(total, budget, methods, batch, minutes):
    line, start = rs.problems.flow_line(total, total), time.monotonic()
    options = {"budget": budget, "pilot": 1, "replications": batch, "keep_curves": False}
    costs = {method: np.zeros(0) for method in methods}
    for number in itertools.count(1):
        for method in methods:
            result = rs.simulate(line, method, key=jax.random.key(number), **options)
            found = costs[method] = np.append(costs[method], result.final_opportunity_cost)
            print(
                f"{method}: {found.mean():.5f} ± {stats.sem(found):.5f} from {len(found)} "
                f"replications; best in {(found == 0).mean():.0%}, at worst {found.max():.4f} "
                f"short; {(time.monotonic() - start) / 60:.1f} minutes",
                flush=True,
            )
        if (time.monotonic() - start) * (number + 0.5) / number > 60 * minutes:
            return


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--minutes", type=float)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    *settings, minutes = CASES[arguments.case]
    main(*settings, arguments.minutes or minutes)
