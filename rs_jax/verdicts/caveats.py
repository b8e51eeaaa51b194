"""What a selection's verdict leaves out: lost runs, dropped alternatives, and drift."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rs_jax.runs.table import SECONDS, VALUE, Runs, RunState
from rs_jax.verdicts.goal import Model
from rs_jax.verdicts.verdict import Verdict

_MOST_NAMED = 6
_FEWEST_FOR_A_TREND, _CLEAR_TREND = 8, 3.5  # runs, and a normal score that chance seldom passes
_SPELLS, _CLEAR_SPELLS = 5, 18.5  # and the chi-squared that chance passes once in a thousand
_LEAST_SWING = 0.02


def _ranks(results: np.ndarray) -> np.ndarray:
    ordered = np.sort(results)
    return np.searchsorted(ordered, results) + np.searchsorted(ordered, results, "right")


def _drifts(results: np.ndarray) -> bool:
    """Whether results rise or fall with their order, by Fisher's transform of Spearman's rho."""
    if len(results) < _FEWEST_FOR_A_TREND or not np.ptp(results):
        return False
    correlation = np.corrcoef(_ranks(results), np.arange(len(results)))[0, 1]
    return bool(abs(correlation) > np.tanh(_CLEAR_TREND / np.sqrt(len(results) - 3)))


def _swing(times: np.ndarray) -> float:
    """How much slower the slowest spell was than the fastest, if Kruskal and Wallis's test says
    that spells differ. A machine that is busy for a while leaves no trend."""
    if len(times) < _FEWEST_FOR_A_TREND or times.min() <= 0 or not np.ptp(times):
        return 0.0
    ranks, medians = _ranks(times), [np.median(x) for x in np.array_split(times, _SPELLS)]
    between = sum(len(x) * (x.mean() - ranks.mean()) ** 2 for x in np.array_split(ranks, _SPELLS))
    is_clear = between > _CLEAR_SPELLS * ranks.var(ddof=1) or _drifts(times)
    return float(max(medians) / min(medians) - 1) * is_clear


def _drift_warnings(verdict: Verdict, runs: Runs, first: int) -> list[str]:
    """From the choice's runs, which span the whole selection."""
    is_ours = (runs.alternative == first) & (runs.state == RunState.DONE) & runs.is_asked
    name, conditions = f"{runs.names[first]!s:.60}", runs.conditions
    are_times = conditions.objective == (VALUE if conditions.are_seconds else SECONDS)
    if conditions.are_seconds or are_times or SECONDS in getattr(verdict._goal, "outputs", ()):
        times = runs.output(None if are_times else SECONDS)[is_ours]
        if (swing := _swing(times)) > _LEAST_SWING:
            return [
                f"The times of {name} drift by about {swing:.0%} during the selection, so runs "
                "made at different times may not be comparable. Warm-up runs or a quieter machine "
                "would help."
            ]
    if are_times or not _drifts(runs.output()[is_ours]):
        return []
    return [
        f"The results of {name} drift over time, so runs made at different times may not be "
        "comparable."
        + " The method halving keeps the runs of one seed together."
        * (verdict._goal is None)
    ]


def _listed(items: Sequence[str]) -> str:
    more = len(items) - _MOST_NAMED
    return "; ".join(items[:_MOST_NAMED]) + f"; and {more:,} more" * (more > 0)


def _runs_are(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s are' if count > 1 else ' is'}"


def with_caveats(verdict: Verdict, runs: Runs, among: np.ndarray, model: Model) -> Verdict:
    names, failures, notes, warnings = runs.names, runs.failures[among], [], []
    is_ranked = np.isin(list(runs.dropped), among)
    dropped = [k for k, ranked in zip(runs.dropped, is_ranked, strict=True) if not ranked]
    if broken := [f"{names[k]} ({runs.failures[k]} failed)" for k in dropped if runs.dropped[k]]:
        warnings.append(f"Dropped as the runs kept failing, and not ranked: {_listed(broken)}.")
    if left := [str(names[k]) for k in dropped if not runs.dropped[k]]:
        notes.append(f"Dropped on request, and not ranked: {_listed(left)}.")
    if total := failures.sum():
        tried, worst = failures + verdict.sample_counts, np.argsort(-failures, kind="stable")
        worst = worst[failures[worst] > 0]
        each = [f"{verdict.names[k]} ({failures[k]} of {tried[k]} runs)" for k in worst]
        is_stopped = (runs.state == RunState.TIMED_OUT)[runs.false_starts :] & model.is_default
        stopped = np.isin(runs.alternative[runs.false_starts :][is_stopped], among).sum()
        parts = [
            f"{_runs_are(total - stopped, 'failed run')} not counted, which may bias the verdict "
            "if runs fail just when they go badly."
        ] * bool(total - stopped)
        parts += [
            f"{_runs_are(stopped, 'time-out')} counted as at least as bad as the worst result."
        ] * bool(stopped)
        warnings.append(f"{' '.join(parts)} Failed: {_listed(each)}.")
    waiting = np.bincount(runs.alternative[list(runs.pending)], minlength=len(names))[among]
    if total := waiting.sum():
        each = [f"{verdict.names[k]} ({waiting[k]})" for k in np.flatnonzero(waiting)]
        warnings.append(
            f"{_runs_are(total, 'run')} pending, and slow runs are often bad ones: {_listed(each)}."
        )
    warnings += _drift_warnings(verdict, runs, among[verdict.ranking[0]])
    if not model.is_default:
        warnings.append(
            "This model ignores that the selection chose its runs, and when to stop, by their "
            "results. So it may be too sure; the default model allows for that."
        )
    return replace(
        verdict,
        failure_counts=failures,
        dropped=tuple(names[k] for k in dropped),
        notes=(*verdict.notes, *notes),
        warnings=(*verdict.warnings, *warnings),
    )
