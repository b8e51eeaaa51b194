"""A time limit, against the budget that turns out to fit it and against cutting off a larger one.

    python benchmarks/time_limit.py

The clock is simulated: only runs take time, so the figures do not depend on the machine.
"""

import argparse
import time
from unittest import mock

import numpy as np
from scipy import stats

import rs_jax as rs

SIZE, LIMIT = 100, 2000.0
# The mean seconds of a run, by the alternative's quality from 0 to 1.
SPEEDS = {
    "equal": lambda quality: np.ones(SIZE),
    "good are slow": lambda quality: 0.3 * 10**quality,
    "good are quick": lambda quality: 3 / 10**quality,
}


class Clock:
    now = 0.0


def select(seed, speed, method, budget, cut_off=np.inf, **options):
    """The choice's shortfall, the runs, and the seconds that they took."""
    generator = np.random.default_rng(seed)
    means = generator.normal(size=SIZE)
    seconds, Clock.now = speed(stats.rankdata(means) / SIZE), 0.0
    selector = rs.Selector(range(SIZE), budget, seed=seed, method=method, **options)
    while Clock.now < cut_off and not selector.done:
        trial = selector.ask()
        Clock.now += seconds[trial.alternative] * generator.gamma(4, 1 / 4)
        selector.tell(trial, generator.normal(means[trial.alternative], 3))
    return means.max() - means[selector.verdict().best], selector.spent, Clock.now


def main(selections):
    for name, speed in SPEEDS.items():
        for method in ("race", "halving"):
            rows = []
            for seed in range(selections):
                loss, runs, seconds = select(seed, speed, method, None, time_limit=LIMIT)
                fitting = select(seed, speed, method, runs)[0]
                cut = select(seed, speed, method, 100_000, cut_off=LIMIT)[0]
                rows.append((loss, fitting, cut, seconds / LIMIT))
            mean, error, used = np.mean(rows, 0), stats.sem(rows), np.array(rows)[:, 3]
            losses = (f"{m:.3f} ± {e:.3f}" for m, e in zip(mean[:3], error, strict=False))
            print(
                "{}, {}: loss {} planned, {} with that many runs known, {} cut off; ".format(
                    name, method, *losses
                )
                + f"used {used.min():.1%} to {used.max():.1%} of the time",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--selections", type=int, default=200)
    with mock.patch.object(time, "perf_counter", lambda: Clock.now):
        main(parser.parse_args().selections)
