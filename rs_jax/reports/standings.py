"""Who is best in a cell, by a paired test, and the order of the methods over many cells."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from rs_jax.engine.result import Result, estimate_mean
from rs_jax.reports.quantities import Quantity
from rs_jax.sweeps.results import Row

_ERROR_RATE = 0.05
PAIRED_TEST = (
    "one-sided paired t-test against the leader, at 5% divided by the number of its rivals"
)


class Standing(NamedTuple):
    loss: float
    leads: bool
    may_be_best: bool


def standings(found: Mapping[str, Result], quantity: Quantity) -> dict[str, Standing]:
    """Dividing the level among the rivals keeps the true best in 95% of cells, whoever leads."""
    from scipy.special import stdtrit

    assert quantity.losses is not None
    losses = np.array([quantity.losses(result) for result in found.values()], float)
    means, (methods, replications) = losses.mean(axis=1), losses.shape
    gaps, errors = estimate_mean((losses - losses[means.argmin()]).T)
    critical = stdtrit(max(replications - 1, 1), 1 - _ERROR_RATE / max(methods - 1, 1))
    leads = means <= means.min() * (1 + 1e-9)  # equal costs, summed in another order
    close = leads | (gaps <= critical * errors)
    return dict(zip(found, map(Standing, means, leads, close), strict=True))


def ranking(rows: Iterable[Row], column: str, higher_is_better: bool) -> list[str]:
    """The methods, by the mean share of their rivals in a cell that they beat. Ties count half."""
    cells: dict[str, dict[str, float]] = defaultdict(dict)
    for row in rows:
        cells[row["cell"]][row["method"]] = -row[column] if higher_is_better else row[column]
    places = defaultdict(list)
    for losses in cells.values():
        own = np.array(list(losses.values()))
        ordered = np.sort(own)
        ahead = (ordered.searchsorted(own) + ordered.searchsorted(own, "right") - 1) / 2
        for method, count in zip(losses, ahead, strict=True):
            places[method].append(count / (len(own) - 1) if len(own) > 1 else 0.5)
    return sorted(places, key=lambda method: np.mean(places[method]))
