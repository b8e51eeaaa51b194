"""What a figure or a table can show of a run, and the 95% limits of each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rs_jax.engine.measures import is_good
from rs_jax.engine.result import Estimate, Result

Z_95 = 1.959964
Band = tuple[np.ndarray, np.ndarray, np.ndarray]  # the estimate, and its limits


class Quantity(NamedTuple):
    """Its key in `QUANTITIES` is its column in a sweep's summary."""

    label: str
    heading: str
    curve: Callable[[Result], Estimate] | None = None  # at every step, or at the measured ones
    losses: Callable[[Result], np.ndarray] | None = None  # of each replication; lower is better
    is_share: bool = False
    counts_replications: bool = False
    needs: str = ""  # in the config

    def band(self, value: np.ndarray, error: np.ndarray, replications: int) -> Band:
        if self.counts_replications:
            return value, *wilson_limits(value, replications)
        reach = np.where(np.isfinite(error), Z_95 * error, 0)
        return value, np.maximum(value - reach, 0), value + reach


def wilson_limits(rate: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's 95% interval, which keeps its width at a rate of 0 or 1."""
    pull = Z_95**2 / count
    centre = (rate + pull / 2) / (1 + pull)
    reach = np.sqrt(pull * rate * (1 - rate) + pull**2 / 4) / (1 + pull)
    return np.minimum(centre - reach, rate), np.maximum(centre + reach, rate)


QUANTITIES = {
    "opportunity_cost": Quantity(
        "Mean opportunity cost",
        "Opp. cost",
        lambda result: result.mean_opportunity_cost,
        lambda result: result.final_opportunity_cost,
    ),
    "correct_selection": Quantity(
        "Rate of correct selection",
        "Correct",
        lambda result: result.correct_selection,
        lambda result: result.final_opportunity_cost != 0,
        is_share=True,
        counts_replications=True,
    ),
    "good_selection": Quantity(
        "Rate of selection within delta",
        "Good",
        lambda result: result.good_selection(result._delta),
        lambda result: ~is_good(result.final_opportunity_cost, result._delta),
        is_share=True,
        counts_replications=True,
        needs="a delta",
    ),
    "coverage": Quantity(
        "Share of means in their intervals",
        "Coverage",
        lambda result: result.coverage,
        is_share=True,
        needs='measures = ["coverage"] and a method whose belief has intervals',
    ),
    "stated_probability": Quantity(
        "Stated probability of being right",
        "Stated",
        lambda result: result.stated_probability,
        is_share=True,
        needs='measures = ["calibration"] and a method whose belief states a probability',
    ),
    "samples": Quantity(
        "Mean observations after the pilot",
        "Observations",
        losses=lambda result: result.samples_used,
    ),
    "runs_to_reach": Quantity(
        "Runs to reach the probability", "Runs", needs="a probability that some method reaches"
    ),
    "seconds_per_decision": Quantity(
        "Seconds for a decision", "Seconds", needs='measures = ["time"]'
    ),
}
