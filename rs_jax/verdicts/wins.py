"""Which alternative most often wins a single run: the Dirichlet posterior of Chick 1997, section 6.

That is not the question of the best mean, which a rare large result can decide.
"""

from dataclasses import replace

import numpy as np
import scipy

from rs_jax.errors import InputError
from rs_jax.verdicts.ties import identical_columns
from rs_jax.verdicts.verdict import Verdict, format_probability

# The prior is worth this many runs, shared equally. For two alternatives it is uniform, and a
# thousand do not drown the data, as a run for each would.
_PRIOR_RUNS = 2.0
_NODES, _NEGLIGIBLE = 1024, 1e-14


def probability_largest(concentration: np.ndarray) -> np.ndarray:
    """For each share of a Dirichlet, the chance that it is the largest.

    The shares are proportional to independent gamma variables, so this is one integral, over the
    largest of those.
    """
    shapes, which, repeats = np.unique(concentration, return_inverse=True, return_counts=True)
    low = max(scipy.special.gammaincinv(shapes[-1], _NEGLIGIBLE), 1e-6)
    x = np.geomspace(low, scipy.special.gammainccinv(shapes[-1], _NEGLIGIBLE), _NODES)
    log_below = np.log(scipy.special.gammainc(shapes[:, None], x).clip(min=1e-300))
    log_density = shapes[:, None] * np.log(x) - x - scipy.special.gammaln(shapes)[:, None]
    chances = np.exp(log_density + repeats @ log_below - log_below).sum(axis=1)[which]
    return chances / chances.sum()


def with_wins(verdict: Verdict, values: np.ndarray) -> Verdict:
    """A tied row is split equally. Identical alternatives win as one, and share the figures."""
    rows = values[~np.isnan(values).any(axis=1)]
    if not len(rows):
        raise InputError(
            "wins needs rows with a result for every alternative, and there is none. Leave out "
            "the alternatives that have few runs."
        )
    kept, groups, sizes = np.unique(
        identical_columns(values), return_inverse=True, return_counts=True
    )
    scores = -rows[:, kept] if verdict.minimize else rows[:, kept]
    has_won = scores == scores.max(axis=1, keepdims=True)
    wins = (has_won / has_won.sum(axis=1, keepdims=True)).sum(axis=0)
    concentration = wins + _PRIOR_RUNS / len(kept)
    chances, most = probability_largest(concentration), int(wins.argmax())
    which = "the" if len(rows) == len(values) else "the complete"
    note = (
        f"{verdict.names[kept[most]]} won {wins[most]:.4g} of {which} {len(rows):,} rows, and is "
        f"the most frequent winner with probability {format_probability(chances[most])}."
    )
    if wins[groups[verdict.ranking[0]]] < wins[most]:
        note += f" That is not the same as having the best {verdict.quantity}."
    return replace(
        verdict,
        win_rate=(concentration / concentration.sum() / sizes)[groups],
        probability_most_wins=(chances / sizes)[groups],
        notes=(*verdict.notes, note),
    )
