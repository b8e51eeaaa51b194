"""Evidence that assumes only the declared range: the wealth from betting against a value."""

import numpy as np
import scipy

from rs_jax.evidence import anytime
from rs_jax.runs.table import places_in_groups, sums_before
from rs_jax.verdicts.gaps import Gaps
from rs_jax.verdicts.sample import Sample, Summary, summarise

_BISECTIONS = 16


def log_wealths(sample: Sample, gaps: Gaps, margins: np.ndarray) -> np.ndarray:
    """The evidence that each rival is not its margin ahead."""
    width, paired = sample.width, gaps.paired
    if sample.list_length == np.inf:  # a gain is then linear in its difference
        slope = anytime.gain(1 - margins, margins, width)
        mean = anytime.gain(paired.mean, margins, width)
        return anytime.log_wealth(paired.count, mean, paired.squares * slope**2)
    rival, lead = sample.differences(gaps.leader)
    earlier = sums_before(rival, lead), places_in_groups(rival)
    gains = anytime.gain(lead, margins[rival], width, *earlier, sample.list_length)
    return anytime.log_wealth(*summarise(rival, gains, sample.size)[:3])


def _beyond(runs: Summary, limits: tuple[float, float], side: int, bar: np.ndarray) -> np.ndarray:
    """The evidence that each mean is above `bar`, or below it for a side of -1."""
    stake = np.maximum(side * (bar - limits[side < 0]), 1e-12 * (limits[1] - limits[0]))
    return anytime.log_wealth(runs.count, side * (runs.mean - bar) / stake, runs.squares / stake**2)


def intervals(runs: Summary, limits: tuple[float, float], level: float) -> np.ndarray:
    """For each mean, the values that no bet has ruled out."""
    ends = []
    for side, edge in zip((1, -1), limits, strict=True):
        safe, unsafe = np.full(len(runs.mean), edge), runs.mean
        for _ in range(_BISECTIONS):
            bar = (safe + unsafe) / 2
            is_shown = _beyond(runs, limits, side, bar) >= np.log(2 / (1 - level))
            safe, unsafe = np.where(is_shown, bar, safe), np.where(is_shown, unsafe, bar)
        ends.append(safe)
    return np.column_stack(ends)


def chance_above(runs: Summary, limits: tuple[float, float], standard: float) -> np.ndarray:
    bar = np.full(len(runs.mean), np.clip(standard, *limits))
    above, below = (_beyond(runs, limits, side, bar).clip(min=0) for side in (1, -1))
    return scipy.special.expit(above - below)
