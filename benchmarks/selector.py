"""What ask plus tell costs, and how often a verdict of 95% or more is right."""

import argparse
import time

import numpy as np

import rs_jax as rs


def latency(size):
    generator = np.random.default_rng(0)
    selector = rs.Selector(range(size), budget=5 * size + 1100, pilot=5)
    times = []
    while len(times) < 5 * size + 1100:
        start = time.perf_counter()
        trial = selector.ask()
        selector.tell(trial, trial.alternative / size + generator.normal())
        times.append(time.perf_counter() - start)
    late = 1e3 * np.array(times[-1000:])
    print(
        f"K = {size}: ask plus tell takes {late.mean():.2f} ms on average, "
        f"{late.max():.1f} ms at most"
    )


def honesty(problems, probability):
    """Six means from N(0, 0.5^2), unequal variances, and half the simulators ignore the seed."""
    claimed, right = [], []
    for index in range(problems):
        generator = np.random.default_rng([2026, index])
        means, spreads = generator.normal(0, 0.5, 6), generator.lognormal(0, 0.3, 6)
        share = generator.uniform(0, 0.9) * (index % 2)

        def simulator(k, seed, means=means, spreads=spreads, share=share, generator=generator):
            common = np.random.default_rng(seed).normal() if share else 0
            return means[k] + spreads[k] * (
                share**0.5 * common + (1 - share) ** 0.5 * generator.normal()
            )

        verdict = rs.select_best(
            simulator, range(6), 150, seed=index, probability=probability, progress_bar=False
        )
        claimed.append(verdict.probability_best[verdict.best])
        right.append(verdict.best == means.argmax())
    claimed, right = np.array(claimed), np.array(right)
    sure = claimed >= 0.95
    print(
        f"probability={probability}: {sure.sum()} of {problems} verdicts claim 95% or "
        "more, on average "
        f"{claimed[sure].mean():.1%}; {right[sure].mean():.1%} ± "
        f"{right[sure].std() / sure.sum() ** 0.5:.1%} are "
        f"right. All verdicts claim {claimed.mean():.1%}, and {right.mean():.1%} are right."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["latency", "honesty"], help="by default, both")
    part = parser.parse_args().part
    for size in (9, 100) if part != "honesty" else ():
        latency(size)
    for probability in (None, 0.95) if part != "latency" else ():
        honesty(600, probability)
