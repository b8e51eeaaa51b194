"""The measures that a simulation takes on request, and what it keeps of them. Loads no JAX."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

NAMES = ("coverage", "calibration", "shares", "time")
READ_FROM_BELIEF = {"coverage": "interval", "calibration": "gap_uncertainty"}  # by these methods
_INTERVALS = 20
# A gap of exactly delta must count as good, however the true means were rounded.
_ROUNDING = 1 + 1e-5


class Measures(NamedTuple):
    """What is asked for, beside the opportunity cost."""

    names: tuple[str, ...] = ()
    delta: float | None = None
    level: float = 0.95
    where_possible: bool = False  # leave out what a belief cannot give, instead of refusing

    @property
    def pause(self) -> bool:
        """Whether the replications must halt at the `measured_steps`."""
        return any(name != "time" for name in self.names)


def measured_steps(steps: int) -> np.ndarray:
    return np.unique(np.arange(_INTERVALS + 1) * steps // _INTERVALS)


def is_good(costs: np.ndarray, delta: float) -> np.ndarray:
    return costs <= delta * _ROUNDING


class Readings(NamedTuple):
    """Of R replications at T measured steps. What was not asked for is None."""

    delta: Any = None
    good_sums: Any = None  # [steps + 1] how many picks were within delta
    level: Any = None
    covered: Any = None  # [R, T] the share of the true means inside their intervals
    stated: Any = None  # [R, T] the belief's probability that the pick is best
    right: Any = None  # [R, T] whether it is
    share_sums: Any = None  # [2, T, K] the sums of each alternative's share, and of its square
    timing: Any = None  # [2] seconds, and the observations made in them


def joined(parts: Sequence[Readings]) -> Readings:
    """The readings of all the parts' replications, in order."""
    fields = {}
    for name, values in zip(Readings._fields, zip(*parts, strict=True), strict=True):
        if values[0] is None or name in ("delta", "level"):
            fields[name] = values[0]
        elif name in ("covered", "stated", "right"):
            fields[name] = np.concatenate(values)
        else:
            fields[name] = np.sum(values, axis=0)
    return Readings(**fields)
