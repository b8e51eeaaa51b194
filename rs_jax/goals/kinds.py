"""What each kind of goal supplies. The verdict and the allocation need nothing else.

`gains` is [objectives, K] with larger better, or [objectives, draws, K] for posterior draws.
`feasible` has the same shape without the first axis, and `delta` is [objectives].
"""

from typing import Protocol

import numpy as np


class Kind(Protocol):
    def answer(self, gains: np.ndarray, feasible: np.ndarray) -> np.ndarray:
        """The places of those chosen, best first in the first objective."""
        ...

    def standing(
        self, gains: np.ndarray, feasible: np.ndarray, delta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In each draw: each one's share in the answer, whether it is within `delta` of that, and
        how far it falls short in the first objective."""
        ...

    def is_right(
        self, gains: np.ndarray, feasible: np.ndarray, chosen: np.ndarray, delta: np.ndarray
    ) -> np.ndarray:
        """In each draw, whether `chosen` is the answer, or within `delta` of it."""
        ...

    def margins(
        self, gains: np.ndarray, noise: np.ndarray, slack: np.ndarray, chosen: np.ndarray
    ) -> np.ndarray:
        """How far each one's means must move to change the answer, in units of `noise`.

        `slack` is that distance for the constraints alone, and negative where they are not met.
        """
        ...


def leads_over_all(gains: np.ndarray, noise: np.ndarray, k: int) -> np.ndarray:
    """k's lead over each, in their joint noise. An exact tie is NaN: no run can break it."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return (gains[:, [k]] - gains) / np.hypot(noise[:, [k]], noise)


def unless_tied(leads: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(leads), np.inf, leads)
