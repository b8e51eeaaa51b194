"""What ask plus tell costs, with and without a stop; what a checkpoint and a large verdict cost."""

import tempfile
import time
import tracemalloc

import numpy as np

import rs_jax as rs
from rs_jax.runs.events import apply, opening
from rs_jax.runs.table import Conditions, Runs
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.judge import judge


def latency(size, **options):
    rs.select_best(lambda k, seed: seed % 7, range(size), 10 * size, progress_bar=False)  # compile
    generator = np.random.default_rng(0)
    selector = rs.Selector(range(size), budget=5 * size + 1100, **options)
    times = []
    for _ in range(5 * size + 1100):
        start = time.perf_counter()
        trial = selector.ask()
        selector.tell(trial, 0.1 * trial.alternative / size + generator.normal())
        times.append(time.perf_counter() - start)
    late = 1e3 * np.array(times[-1000:])
    print(
        f"K = {size}{', with a stop' * bool(options)}: ask plus tell takes "
        f"{late.mean():.2f} ms on average, {late.max():.1f} ms at most"
    )


def checkpoint_cost(runs=4000):
    """Set TMPDIR to a real disk."""

    def seconds(checkpoint):
        start = time.perf_counter()
        rs.select_best(lambda k, seed: seed * (k + 3) % 101, range(5), runs, checkpoint=checkpoint)
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as folder:
        times = [(seconds(None), seconds(f"{folder}/{repeat}.jsonl")) for repeat in range(6)]
    without, with_one = np.median(times[1:], axis=0)
    print(f"{runs:,} instant runs take {with_one / without:.2f} times as long with a checkpoint")


def large_verdict(size):
    """Five runs for each alternative on average, as a race leaves them: most have one or two."""
    rng = np.random.default_rng(0)
    counts = np.ceil(rng.pareto(1.2, size).clip(max=size / 20)).astype(int)
    counts[: size // 100] += max(5 * size - counts.sum(), 0) // (size // 100)
    alternative = np.repeat(np.arange(size), counts)
    seed = np.arange(len(alternative)) - np.repeat(counts.cumsum() - counts, counts)
    values = rng.normal(np.log(counts[alternative]))
    runs = Runs(range(size), Conditions(np.zeros(size, bool), are_adaptive=True))
    for k, draw, value in zip(alternative.tolist(), seed.tolist(), values.tolist(), strict=True):
        apply(runs, opening("observe", runs.count, k, draw, None) | {"value": value})
    tracemalloc.start()
    start = time.perf_counter()
    judge(runs, Goal())
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"K = {size:,}, {len(values):,} runs: a verdict takes {seconds:.1f} s, {peak / 1e6:.0f} MB"
    )


if __name__ == "__main__":
    for size in (9, 100):
        latency(size)
        latency(size, probability=1 - 1e-9)
    checkpoint_cost()
    for size in (100_000, 1_000_000):
        large_verdict(size)
