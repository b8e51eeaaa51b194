"""What a simulation returns."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rs_jax.engine.curves import Curves
from rs_jax.engine.measures import Readings, is_good, joined, measured_steps
from rs_jax.errors import InputError


class Estimate(NamedTuple):
    """A mean over replications. With one replication the standard error is infinite."""

    value: np.ndarray
    standard_error: np.ndarray


class Calibration(NamedTuple):
    """Picks, grouped by the probability that was stated for them. Empty groups are left out."""

    stated: np.ndarray
    """The mean stated probability."""
    real: np.ndarray
    """The share that were a true best."""
    standard_error: np.ndarray
    """Of `real`. It allows for one replication's picks at several steps being alike."""
    picks: np.ndarray
    """How many there are in the group."""


# For each figure, the measure to ask for and the reading that it comes from.
_SOURCES = {
    "coverage": ("coverage", "covered"),
    "stated_probability": ("calibration", "stated"),
    "shares": ("shares", "share_sums"),
    "seconds_per_decision": ("time", "timing"),
}
_GROUP_EDGES = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])


def _estimate(total: np.ndarray, squares: np.ndarray, count: int) -> Estimate:
    mean = total / count
    if count == 1:
        return Estimate(mean, np.full_like(mean, np.inf))
    return Estimate(mean, np.sqrt(np.maximum(squares / count - mean**2, 0) / (count - 1)))


def estimate_mean(values: np.ndarray) -> Estimate:
    """The mean of the rows of `values`."""
    values = np.asarray(values, np.float64)
    return _estimate(values.sum(axis=0), (values**2).sum(axis=0), len(values))


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Result:
    """R replications of one method on one problem, as NumPy arrays.

    A curve has steps + 1 entries, and entry 0 is the choice after the pilot. A replication that
    stops early keeps its last choice. The `measures` that `simulate` was asked for have an entry
    for each of the T `measured_steps`.
    """

    final_opportunity_cost: np.ndarray
    """[R] the best true mean's lead over the selected alternative's."""
    selected: np.ndarray
    """[R] the index of the alternative selected in the end."""
    sample_counts: np.ndarray
    """[R, K] observations of each alternative after the pilot."""
    pilot_samples: int
    """Observations in one replication's pilot."""
    _sums: np.ndarray
    _curves: Curves | None = None
    _readings: Readings = dataclasses.field(default_factory=Readings)

    @property
    def replications(self) -> int:
        return len(self.selected)

    @property
    def steps(self) -> int:
        return self._sums.shape[1] - 1

    @property
    def total_runs(self) -> np.ndarray:
        """[steps + 1] the observations allowed by each entry of a curve, the pilot's included."""
        return self.pilot_samples + np.arange(self.steps + 1)

    @property
    def opportunity_cost(self) -> np.ndarray:
        """[R, steps + 1] every replication's curve."""
        if self._curves is None:
            raise InputError(
                "This result keeps no replication's curve. Use mean_opportunity_cost or "
                "final_opportunity_cost, or call simulate with keep_curves=True."
            )
        return self._curves.costs

    @property
    def mean_opportunity_cost(self) -> Estimate:
        """[steps + 1] the mean curve."""
        return _estimate(self._sums[0], self._sums[1], self.replications)

    @property
    def correct_selection(self) -> Estimate:
        """[steps + 1] the share of replications whose choice is a true best."""
        return _estimate(self._sums[2], self._sums[2], self.replications)

    @property
    def mean_sample_counts(self) -> Estimate:
        """[K] where the observations after the pilot went."""
        return estimate_mean(self.sample_counts)

    @property
    def samples_used(self) -> np.ndarray:
        """[R] observations after the pilot: fewer than `steps` if the replication stopped."""
        return self.sample_counts.sum(axis=1)

    def good_selection(self, delta: float | None = None) -> Estimate:
        """[steps + 1] the share of replications whose choice is within `delta` of the best.

        By default `delta` is the one given to `simulate`. Any other needs the kept curves.
        """
        delta = self._readings.delta if delta is None else delta
        if not (isinstance(delta, numbers.Real) and 0 <= float(delta) < math.inf):
            raise InputError(f"delta must be a number, 0 or more, not {delta!r}.")
        if delta == self._readings.delta:
            good = self._readings.good_sums
        elif delta == 0:
            good = self._sums[2]
        elif self._curves is not None:
            good = is_good(self._curves.costs, float(delta)).sum(axis=0)
        else:
            raise InputError(f"This result keeps no curves, so run it again with delta={delta}.")
        return _estimate(good, good, self.replications)

    def runs_to_reach(self, probability: float, delta: float = 0.0) -> int | None:
        """The total runs from which `good_selection(delta)` stays at `probability` or above.

        It is None if the rate ends lower. A method that plans for its whole budget, such as
        `race`, may need fewer runs if it is given fewer: sweep its budget instead.
        """
        if not (isinstance(probability, numbers.Real) and 0 < float(probability) <= 1):
            raise InputError(f"probability must be above 0 and at most 1, not {probability!r}.")
        below = np.flatnonzero(self.good_selection(delta).value < probability)
        step = int(below[-1]) + 1 if len(below) else 0
        return self.pilot_samples + step if step <= self.steps else None

    @property
    def measured_steps(self) -> np.ndarray:
        """[T] up to 21 evenly spaced steps, from 0 to the last."""
        return measured_steps(self.steps)

    @property
    def coverage(self) -> Estimate:
        """[T] the share of the true means that lie in the belief's `interval(level)`."""
        return estimate_mean(self._reading("coverage"))

    @property
    def stated_probability(self) -> Estimate:
        """[T] the belief's probability that its choice is best, as a stopping rule reads it."""
        return estimate_mean(self._reading("stated_probability"))

    def calibration(self, step: int | None = None) -> Calibration:
        """Stated against real probability, at one of the `measured_steps` or over all of them."""
        stated, right = self._reading("stated_probability"), self._readings.right
        if step is not None:
            if step not in (known := self.measured_steps.tolist()):
                raise InputError(f"step must be one of {known}, not {step!r}.")
            stated, right = (x[:, [known.index(step)]] for x in (stated, right))
        groups, rows = np.digitize(stated, _GROUP_EDGES.astype(stated.dtype)), []
        for group in np.unique(groups):
            is_in = groups == group
            each, hits = is_in.sum(axis=1), (is_in & right).sum(axis=1)
            real, among = hits.sum() / each.sum(), np.count_nonzero(each)
            squares = ((hits - real * each) ** 2).sum()
            error = np.sqrt(squares * among / (among - 1)) / each.sum() if among > 1 else np.inf
            rows.append((stated[is_in].mean(dtype=float), real, error, each.sum()))
        return Calibration(*map(np.array, zip(*rows, strict=True)))

    @property
    def shares(self) -> Estimate:
        """[T, K] each alternative's share of the observations so far, the pilot's included."""
        total, squares = self._reading("shares")
        return _estimate(total, squares, self.replications)

    @property
    def seconds_per_decision(self) -> float:
        """The time to choose, observe and learn once, on one core or on the devices.

        It is a block's time after the pilot, over its observations, and 0 if it made none.
        """
        seconds, observations = self._reading("seconds_per_decision")
        return float(seconds / observations) if observations else 0.0

    @property
    def _delta(self) -> float:
        """The one that was followed. Without one, only a true best is good."""
        return self._readings.delta or 0.0

    def _has(self, name: str) -> bool:
        return getattr(self._readings, _SOURCES[name][1]) is not None

    def _reading(self, name: str) -> Any:
        measure, field = _SOURCES[name]
        if not self._has(name):
            raise InputError(f'This was not measured; run it again with measures=["{measure}"].')
        return getattr(self._readings, field)

    def __repr__(self) -> str:
        cost, error = (part[-1] for part in self.mean_opportunity_cost)
        return (
            f"Result({self.replications} replications, {self.steps} steps: opportunity cost "
            f"{cost:.4g} ± {error:.2g}, correct selection {self.correct_selection.value[-1]:.1%})"
        )


def concatenate(parts: Sequence[Result]) -> Result:
    """The result of all the parts' replications, in order, without their curves."""
    return Result(
        np.concatenate([part.final_opportunity_cost for part in parts]),
        np.concatenate([part.selected for part in parts]),
        np.concatenate([part.sample_counts for part in parts]),
        parts[0].pilot_samples,
        np.sum([part._sums for part in parts], axis=0),
        _readings=joined([part._readings for part in parts]),
    )
