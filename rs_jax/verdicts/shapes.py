"""Results that a normal model would be too sure about: the warnings, and a classical floor."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from rs_jax.verdicts.field import true_leads
from rs_jax.verdicts.gaps import Gaps, gaps_to, unvaried_runs
from rs_jax.verdicts.odds import least_errors, losses, raised, short_of_certain
from rs_jax.verdicts.sample import Sample, summarise
from rs_jax.verdicts.verdict import Findings

# With this many results off the commonest value, a mean of them is near enough to normal.
_ENOUGH_UNTIED = 50
# Cochran's rule asks for 25 runs for each unit of squared skewness; far tails ask for more.
_RUNS_FOR_SKEWNESS = 100
_FALSE_ALARMS = 0.002  # the share of normal tables that are called skewed
_SHOWN, _CLOSEST, _FEW_RUNS = 3, 5, 5


class Shapes(NamedTuple):
    """Which comparisons with the leader are of each kind. The fields are worded for a warning."""

    constant: np.ndarray
    two_valued: np.ndarray
    mostly_tied: np.ndarray
    strongly_skewed: np.ndarray


def _tie_counts(group: np.ndarray, values: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each group's number of distinct values, and how often its commonest occurs."""
    # Rounding to ten digits of the group's spread joins differences that only a float splits.
    own = summarise(group, values, size)
    spread = np.where(own.high > own.low, own.high - own.low, 1)
    steps = np.rint((values - own.low[group]) / spread[group] * 1e10).astype(np.int64)
    cells, repeats = np.unique(group.astype(np.int64) << 34 | steps, return_counts=True)
    commonest = np.zeros(size, int)
    np.maximum.at(commonest, cells >> 34, repeats)
    return np.bincount(cells >> 34, minlength=size), commonest


def _skewed(group: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """A skewness above 1 that the runs are too few to average out, and that is not chance."""
    own = summarise(group, values, size)
    n = np.maximum(own.count, 8.0)
    spread = np.sqrt(np.where(own.squares > 0, own.squares, 1) / n)
    standard = (values - own.mean[group]) / spread[group]
    skewness = np.abs(np.bincount(group, standard * standard * standard, size)) / n
    # D'Agostino's transformation of the skewness of normal results to a normal score.
    kurtosis = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / (n - 2) / (n + 5) / (n + 7) / (n + 9)
    w = np.sqrt(2 * kurtosis - 2) - 1
    scaled = skewness * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)) * (w - 1) / 2)
    is_real = np.arcsinh(scaled) > np.sqrt(np.log(w) / 2) * -scipy.special.ndtri(
        _FALSE_ALARMS / 2 / size
    )
    return is_real & (own.count >= 8) & (skewness > 1) & (n < _RUNS_FOR_SKEWNESS * skewness**2)


def _lumps(group: np.ndarray, values: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Which groups are two-valued, and which mostly tied."""
    count = np.bincount(group, minlength=size)
    distinct, commonest = _tie_counts(group, values, size)
    matters = (distinct > 1) & (count > 2) & (count - commonest < _ENOUGH_UNTIED)
    return matters & (distinct == 2), matters & (2 * commonest > count)


def shapes_of(sample: Sample, gaps: Gaps) -> Shapes:
    """Judged by the differences on shared draws, or else by either side's own results."""
    leader, size = gaps.leader, sample.size
    is_paired = 2 * gaps.paired.count > np.minimum(sample.own.count, sample.own.count[leader])
    own, differences = (sample.alternative, sample.value, size), (*sample.differences(leader), size)
    two, tied = (each | each[leader] for each in _lumps(*own))
    two_apart, tied_apart = _lumps(*differences)
    skewed = _skewed(*differences)
    if not is_paired.all():
        skewed = np.where(is_paired, skewed, (alone := _skewed(*own)) | alone[leader])
    constant = np.isfinite(unvaried_runs(sample, gaps))
    is_open = (gaps.unseen > 0) & ~constant & (np.arange(size) != leader)
    two, tied = is_open & (two | two_apart), is_open & np.where(is_paired, tied_apart, tied)
    return Shapes(constant, two, tied & ~two, is_open & skewed & ~two & ~tied)


def named(names: Sequence[Any], chosen: np.ndarray) -> str:
    places = np.flatnonzero(chosen)
    shown = [f"{names[k]!s:.60}" for k in places[:_SHOWN]]
    shown += [f"{len(places) - _SHOWN:,} more"] if len(places) > _SHOWN else []
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _unseen_outcome(counts: np.ndarray) -> str:
    fewest, most = int(counts.min()), int(counts.max())
    span = f"all {most:,}" if fewest == most else f"all of {fewest:,} to {most:,}"
    chance = 1 - 0.05 ** (1 / fewest)
    return (
        f"in {span} runs. An outcome with a chance of up to {100 * chance:.2g}% could have been "
        "missed, and if it is large it changes the choice."
    )


def unvaried_warnings(names: Sequence[Any], sample: Sample, gaps: Gaps) -> list[str]:
    """What could have been missed where no scatter was seen. A declared range allows for it."""
    if sample.limits is not None or sample.size == 1:
        return []
    own, lines = sample.own, []
    alone = (own.squares == 0) & ~sample.known & (own.count > 1)
    if alone.any():
        lines.append(
            f"{named(names, alone)} gave one result {_unseen_outcome(own.count[alone])} Declare "
            "the range of possible results, or what is deterministic."
        )
    together = gaps.is_constant & (gaps.unseen > 0) & ~alone
    together[gaps.leader] = False
    if together.any():
        lines.append(
            f"The difference between {names[gaps.leader]} and {named(names, together)} was the "
            f"same {_unseen_outcome(gaps.paired.count[together])}"
        )
    return lines


def shape_warnings(names: Sequence[Any], sample: Sample, gaps: Gaps) -> list[str]:
    """About the closest rivals only: in a wide field some shape is always odd."""
    is_close = np.zeros(sample.size, bool)
    is_close[np.argpartition(gaps.lead, min(_CLOSEST, sample.size - 1))[: _CLOSEST + 1]] = True
    is_close[leader := gaps.leader] = True
    runs = sample.of_only(is_close)
    shapes = Shapes(*(kind & is_close for kind in shapes_of(runs, gaps)))
    kinds = [kind for kind in Shapes._fields[1:] if getattr(shapes, kind).any()]
    if not kinds:
        return []
    wording = " or ".join(kinds).replace("two_", "two-").replace("_", " ")
    return [
        f"The results of {names[leader]} against {named(names, np.any(shapes[1:], axis=0))} are "
        f"{wording}. A rare and much larger result may not have shown yet. Declare the range of "
        "possible results to allow for one."
    ]


def all_warnings(names: Sequence[Any], sample: Sample, gaps: Gaps, odds: np.ndarray) -> list[str]:
    """For a verdict from the gaps, in which the rivals have these `odds`."""
    lines = unvaried_warnings(names, sample, gaps)
    if sample.limits is None:
        lines += shape_warnings(names, sample, gaps)
    count = sample.own.count
    is_neglected = (count < min(_FEW_RUNS, count[gaps.leader])) & (odds > 0.01)
    if is_neglected.any() and odds[is_neglected].sum() > 0.05:
        most = count[is_neglected].max()
        lines.append(
            f"{named(names, is_neglected)} had too few runs to be ruled out "
            f"({'at most ' * bool(count[is_neglected].min() < most)}{most}), which holds the "
            "probability down."
        )
    return lines


def with_floor(names: Sequence[Any], findings: Findings, sample: Sample, warns: bool) -> Findings:
    """A classical posterior's findings, less sure where results never varied.

    It would take no scatter for certainty. If it `warns`, the other odd shapes are named too.
    """
    gaps, groups = gaps_to(sample, findings.choice), findings.groups
    warnings = unvaried_warnings(names, sample, gaps)
    warnings += shape_warnings(names, sample, gaps) if warns else []
    findings, floor = replace(findings, warnings=tuple(warnings)), least_errors(sample, gaps)
    if findings.beats is not None:
        findings = replace(findings, beats=short_of_certain(sample, findings.beats))
    if floor.max() <= findings.error:
        return findings
    is_tied, error = groups == groups[gaps.leader], float(floor.max())
    # The rivals in doubt take probability from all alike. A twin's doubt moves nothing among twins.
    moved = max(floor[~is_tied].max(initial=0) - findings.error, 0) / (1 - findings.error)
    added = raised(np.zeros(sample.size), floor * ~is_tied, moved)
    chances = (findings.probability_best + added) / (1 + added.sum())
    within = np.where(is_tied, findings.within.clip(max=1 - error), findings.within)
    bonferroni, slepian = (
        bound and max(bound - (error - findings.error), 0.0) for bound in findings.bounds
    )
    feared = losses(sample, gaps, true_leads(sample, gaps), added).sum()
    return replace(
        findings,
        probability_best=chances,
        error=error,
        expected_loss=findings.expected_loss + feared * abs(sample.unit),
        within=np.maximum(within, chances),
        bounds=(bonferroni, slepian),
    )
