"""Which alternatives to run for any goal: the narrower one's margin, the more runs it gets.

Successive rejects ends with runs in proportion to one over an alternative's rank. Here the ranks
are by margin and are renewed every round, so that one that began badly can come back. A run's price
plays no part: favouring cheap runs starved the dear alternatives, which are often the best.
"""

import numpy as np

from rs_jax.verdicts.posterior import Posterior

_HALVED_AT = 4.0  # a margin of so many of the finest standard errors halves a share
_WIDEST = 1e3


def shares_of_runs(posterior: Posterior) -> np.ndarray:
    """The proportions for the alternatives' counts. One whose means are known has none."""
    margins = np.where(posterior.known, np.inf, posterior.margins()).clip(max=_WIDEST)
    # Each margin is ranked as if it were a standard error narrower, or few runs would stay few.
    keys = (margins - posterior.fits[posterior.goal.objectives[0]].runs ** -0.5).round(9)
    first, last = (np.searchsorted(np.sort(keys), keys, side) for side in ("left", "right"))
    ranks = np.sqrt((first + 1) * last).clip(min=2)  # equals share theirs; a choice has two sides
    scores = margins * np.sqrt(posterior.counts[~posterior.known].max(initial=1))
    return ~posterior.known / ranks / (1 + scores / _HALVED_AT)


def more_runs(
    counts: np.ndarray,
    shares: np.ndarray,
    room: np.ndarray,
    amount: float,
    prices: np.ndarray,
    turns: np.ndarray,
) -> np.ndarray:
    """The runs that bring the counts nearest to the shares, for a total price of at most `amount`.

    None gets more than its `room`. Of those with an equal claim, the lowest in `turns` goes first.
    """
    room = np.minimum(room, amount // prices) * (shares > 0)
    if room @ prices <= amount:
        return room.astype(int)
    shares = np.where(shares > 0, shares / shares.max(), 1)

    def up_to(level: float) -> np.ndarray:
        return (np.floor(level * shares) - counts).clip(0, room)

    low, high = 0.5, float(((counts + room + 1) / shares).max())
    for _ in range(40):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if up_to(middle) @ prices <= amount else (low, middle)
    more = up_to(low)
    tied = np.flatnonzero(up_to(high) > more)  # the next in line, as far as the amount lasts
    tied = tied[turns[tied].argsort()]
    more[tied[np.cumsum(prices[tied]) <= amount - more @ prices]] += 1
    return more.astype(int)
