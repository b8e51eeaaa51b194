"""What a simulation returns."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rs_jax.engine.curves import Curves
from rs_jax.errors import InputError


class Estimate(NamedTuple):
    """A mean over replications. With one replication the standard error is infinite."""

    value: np.ndarray
    standard_error: np.ndarray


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
    stops early keeps its last choice.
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

    @property
    def replications(self) -> int:
        return len(self.selected)

    @property
    def steps(self) -> int:
        return self._sums.shape[1] - 1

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
    )
