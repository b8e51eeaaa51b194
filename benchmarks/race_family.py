"""A seeded family of made-up problems, each a table whose rows are drawn at random.

Larger is better. The means are scaled so that equal allocation is neither sure nor hopeless.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

ROWS = 4096
SIZES = 2, 3, 5, 10, 30, 100, 300, 1000


class Case(NamedTuple):
    size: int
    each: int  # the budget, in runs for each alternative
    means: str  # one ahead of equal rivals, evenly spaced, or like a normal sample
    ratio: int  # of the largest variance to the smallest
    noisy: str  # who has the largest
    skew: float  # the lognormal's shape, with a sign; 0 is normal
    ties: float  # the share of runs with one and the same result
    shared: float  # the part of the variance that all have in common
    right: float  # how often equal allocation should be right, about


def case(seed, number, sizes=SIZES):
    rng = np.random.default_rng([seed, number])
    choices = (
        (3, 6, 20, 60, 200),
        ("one ahead", "even", "normal"),
        (1, 1, 10, 100, 1000),
        ("the best", "the rest", "any"),
        (0, 0, 0, 0.5, -0.5, 1, -1),
        (0, 0, 0, 0.5, 0.9, 0.98),
        (0, 0.5, 0.9),
        (0.5, 0.8, 0.95),
    )
    return Case(sizes[number % len(sizes)], *(each[rng.integers(len(each))] for each in choices))


def table_of(case, seed, number):
    rng, size = np.random.default_rng([seed, number, 1]), case.size
    is_best, places = np.arange(size) == size - 1, (np.arange(size) + 0.5) / size
    shape = {"one ahead": 1.0 * is_best, "even": places, "normal": special.ndtri(places)}
    shape = (shape[case.means] - shape[case.means].max()) / np.ptp(shape[case.means])
    noise = case.shared**0.5 * rng.normal(size=(ROWS, 1))
    noise = noise + (1 - case.shared) ** 0.5 * rng.normal(size=(ROWS, size))
    powers = {"the best": is_best, "the rest": ~is_best, "any": rng.permutation(places)}
    spread = case.ratio ** (0.5 * powers[case.noisy])
    if case.ties:  # passes and failures; the rarer outcome is the good one if the skew is positive
        ranks, sign = noise.argsort(axis=0).argsort(axis=0), 1 if case.skew > 0 else -1

        def table(scale):
            rates = special.ndtr(special.ndtri(1 - case.ties) + sign * scale * shape)
            return sign * (ranks < np.round(ROWS * rates) + sign * is_best).astype(float)
    else:
        noise = np.exp(case.skew * noise) * np.sign(case.skew) if case.skew else noise
        noise = spread * (noise - noise.mean(axis=0)) / noise.std(axis=0)

        def table(scale):
            return noise + scale * shape

    rows, low, high = rng.integers(ROWS, size=(256, case.each)), 1e-3, 3.0 if case.ties else 1e5
    weights = np.array([np.bincount(each, minlength=ROWS) for each in rows], float)
    for _ in range(10):
        middle = (low * high) ** 0.5
        totals = weights @ table(middle)
        is_top = totals == totals.max(axis=1, keepdims=True)
        right = (is_top[:, -1] / is_top.sum(axis=1)).mean()
        low, high = (middle, high) if right < max(case.right, 0.7 * (size == 2)) else (low, middle)
    return table(high)[:, rng.permutation(size)]
