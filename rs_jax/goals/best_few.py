"""The best m of the feasible alternatives. Its margins are those of successive accepts and
rejects (Bubeck, Wang and Viswanathan 2013). `kinds.py` describes the methods."""

from typing import NamedTuple

import numpy as np

from rs_jax.goals.kinds import leads_over_all, unless_tied


class BestFew(NamedTuple):
    size: int

    def answer(self, gains: np.ndarray, feasible: np.ndarray) -> np.ndarray:
        order = np.argsort(-gains[0], kind="stable")
        return order[feasible[order]][: self.size]

    def standing(
        self, gains: np.ndarray, feasible: np.ndarray, delta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those tied for the last place share it."""
        values = np.where(feasible, gains[0], -np.inf)
        place = max(values.shape[1] - self.size, 0)
        last = np.partition(values, place, axis=1)[:, [place]]
        is_above, is_level = values > last, feasible & (values == last)
        places_left = self.size - is_above.sum(1, keepdims=True)
        part = np.minimum(places_left / is_level.sum(1, keepdims=True).clip(min=1), 1)
        shortfall = (last - gains[0]).clip(min=0)
        return is_above + is_level * part, feasible & (shortfall <= delta[0]), shortfall

    def is_right(
        self, gains: np.ndarray, feasible: np.ndarray, chosen: np.ndarray, delta: np.ndarray
    ) -> np.ndarray:
        others = np.where(feasible, gains[0], -np.inf)
        others[:, chosen] = -np.inf
        bar = gains[0][:, chosen].min(1) + delta[0] if len(chosen) == self.size else -np.inf
        return feasible[:, chosen].all(1) & (others.max(1) <= bar)

    def margins(
        self, gains: np.ndarray, noise: np.ndarray, slack: np.ndarray, chosen: np.ndarray
    ) -> np.ndarray:
        if len(chosen) < self.size:  # any that is feasible has a place
            return np.abs(slack)
        violation = (-slack).clip(min=0)
        behind = unless_tied(leads_over_all(gains, noise, chosen[-1])[0])
        margins = np.hypot(behind.clip(min=0), violation)
        margins[chosen] = np.inf
        rival = int(margins.argmin())
        ahead = unless_tied(-leads_over_all(gains, noise, rival)[0, chosen])
        to_lose = np.hypot(ahead.clip(min=0), violation[rival])
        margins[chosen] = np.minimum(slack[chosen], np.maximum(to_lose, margins[rival]))
        return margins
