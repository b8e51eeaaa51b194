"""The Pareto set: the feasible alternatives that no other matches in every objective and beats in
one. Its margins are the gaps of Kone, Kaufmann and Richert (2024). See `kinds.py`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rs_jax.goals.kinds import leads_over_all, unless_tied


def _dominates(one: np.ndarray, other: np.ndarray) -> Any:
    return (one >= other).all(0) & (one > other).any(0)


def _front(gains: np.ndarray, feasible: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The draws whose set has a further member, and that member's gains as [objectives, draws, 1].

    The best that is left, by the objectives in their order, is a member, and removes all that it
    matches. So the work grows with the size of the set, and not with K x K.
    """
    draws, is_left = np.arange(len(feasible)), feasible
    while len(draws := draws[has_more := is_left.any(1)]):
        gains, is_left = gains[:, has_more], is_left[has_more]
        is_best, member = is_left, []
        for objective in gains:
            member.append(np.where(is_best, objective, -np.inf).max(1, keepdims=True))
            is_best = is_best & (objective == member[-1])
        yield draws, np.array(member)
        is_left = is_left & (gains > member).any(0)


class Pareto:
    def answer(self, gains: np.ndarray, feasible: np.ndarray) -> np.ndarray:
        is_in = self.standing(gains[:, None], feasible[None], np.zeros(len(gains)))[0][0] > 0
        order = np.argsort(-gains[0], kind="stable")
        return order[is_in[order]]

    def standing(
        self, gains: np.ndarray, feasible: np.ndarray, delta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The shortfall is from the best that is no worse in the other objectives."""
        is_in, is_near, shortfall = feasible.copy(), feasible.copy(), np.zeros(feasible.shape)
        for draws, member in _front(gains, feasible):
            each = gains[:, draws]
            is_beaten = _dominates(member, each)
            is_in[draws] &= ~is_beaten
            shortfall[draws] = np.maximum(shortfall[draws], (member[0] - each[0]) * is_beaten)
            if delta.any():
                is_beaten = _dominates(member - delta[:, None, None], each)
            is_near[draws] &= ~is_beaten
        return is_in.astype(float), is_near, shortfall

    def is_right(
        self, gains: np.ndarray, feasible: np.ndarray, chosen: np.ndarray, delta: np.ndarray
    ) -> np.ndarray:
        """No member beats a chosen one by over `delta`, and each has a chosen one that near."""
        is_right, helped = (
            np.array(feasible[:, chosen].all(1)),
            gains[:, :, chosen] + delta[:, None, None],
        )
        hopeful = np.flatnonzero(is_right)
        for draws, member in _front(gains[:, hopeful], feasible[hopeful]):
            ours = helped[:, hopeful[draws]]
            is_matched = (ours >= member).all(0).any(1)
            is_right[hopeful[draws]] &= is_matched & ~_dominates(member, ours).any(1)
        return is_right

    def margins(
        self, gains: np.ndarray, noise: np.ndarray, slack: np.ndarray, chosen: np.ndarray
    ) -> np.ndarray:
        violation, is_in = (-slack).clip(min=0), np.isin(np.arange(len(slack)), chosen)
        behind, held_by = np.zeros(len(slack)), np.full(len(slack), -1)
        to_lose = np.empty(len(chosen))
        for place, k in enumerate(chosen):
            leads = leads_over_all(gains, noise, k)
            least, most = unless_tied(np.fmin.reduce(leads)), unless_tied(np.fmax.reduce(leads))
            held_by[least > behind], behind = k, np.maximum(behind, least)
            # Another may come to dominate it, or it may come to dominate another member.
            changes = np.hypot(most.clip(min=0), violation)
            changes[is_in] = np.minimum(changes, np.abs(least))[is_in]
            changes[k] = slack[k]
            to_lose[place] = changes.min()
        margins = np.hypot(behind, violation)
        margins[chosen] = to_lose
        is_held = ~is_in & (held_by >= 0)  # a member is needed to show that those are out
        np.minimum.at(margins, held_by[is_held], margins[is_held])
        return margins
