"""Which alternatives are taken to be one: those whose results have never differed, and could have.

In a fixed table, equal columns are tied. A selection could make more runs, so it asks for more.
"""

import numpy as np

from rs_jax.runs.table import places_in_groups
from rs_jax.verdicts.gaps import Gaps
from rs_jax.verdicts.sample import Sample, in_pieces

# Agreement is no accident on so many different values, or on so many results off the commonest.
_FEW_VALUES, _ENOUGH_UNUSUAL = 5, 20


def identical_columns(values: np.ndarray) -> np.ndarray:
    """For each column, the position of the first one equal to it."""
    first: dict[bytes, int] = {}
    columns = np.where(np.isnan(values), np.nan, values + 0.0).T  # One spelling of NaN and of 0.
    return np.array(
        [first.setdefault(column.tobytes(), k) for k, column in enumerate(columns)], int
    )


def _rules_out_luck(values: np.ndarray) -> bool:
    repeats = np.unique(values, return_counts=True)[1]
    return len(repeats) >= _FEW_VALUES or len(values) - repeats.max() >= _ENOUGH_UNUSUAL


def twins_of_leader(sample: Sample, gaps: Gaps) -> np.ndarray:
    """Which alternatives have equalled the leader on enough shared draws, or are known to."""
    if sample.groups is not None:
        return sample.groups == sample.groups[gaps.leader]
    twins = gaps.is_zero & (gaps.paired.count >= _FEW_VALUES)
    twins[gaps.leader] = False
    if twins.any():
        values = sample.value[sample.alternative == gaps.leader]
        counts = np.unique(gaps.paired.count[twins]).tolist()
        fewest = next((count for count in counts if _rules_out_luck(values[:count])), np.inf)
        twins &= gaps.paired.count >= fewest
    twins |= (gaps.unseen == 0) & (gaps.lead == 0)
    twins[gaps.leader] = True
    return twins


def twins_in(sample: Sample, gaps: Gaps) -> np.ndarray:
    """For each alternative, the one that stands for it: itself, unless it has a twin."""
    twins = twins_of_leader(sample, gaps)
    first = _first_twins(sample) if sample.groups is None else sample.groups
    return np.where(twins | twins[first], gaps.leader, first)


def _first_values(sample: Sample) -> np.ndarray:
    early, seen = np.zeros((sample.size, _FEW_VALUES)), np.zeros(sample.size, int)
    for k, x in in_pieces(sample.alternative, sample.value):
        k, x = k[lacks := seen[k] < _FEW_VALUES], x[lacks]
        is_early = (place := seen[k] + places_in_groups(k)) < _FEW_VALUES
        early[k[is_early], place[is_early]] = x[is_early]
        np.add.at(seen, k, 1)
    return early


def _first_twins(sample: Sample) -> np.ndarray:
    """Of those that begin with the same different values and never part, the one most run."""
    own, first = sample.own, np.arange(sample.size)
    early = _first_values(sample)
    enough = (own.count >= _FEW_VALUES) & np.diff(np.sort(early)).all(axis=1)
    early[sample.known], enough = own.mean[sample.known, None], enough | sample.known
    candidates = np.flatnonzero(enough)[np.argsort(-own.count[enough], kind="stable")]
    first[candidates] = candidates[identical_columns(early[candidates].T)]
    if (first != np.arange(sample.size)).any():
        # Equal beginnings only propose a twin. Every one of its runs must bear that out.
        draws = sample.draw.max() + 1
        cells = sample.alternative * draws + sample.draw
        order, wanted = np.argsort(cells), first[sample.alternative] * draws + sample.draw
        found = order[np.searchsorted(cells, wanted, sorter=order).clip(max=len(cells) - 1)]
        differs = sample.alternative[
            (cells[found] != wanted) | (sample.value[found] != sample.value)
        ]
        first[differs] = differs
    return first
