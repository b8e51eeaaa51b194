"""What a selection's verdict leaves out: lost runs, dropped alternatives, and drift."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rs_jax.runs.table import Runs, RunState
from rs_jax.verdicts.goal import Model
from rs_jax.verdicts.verdict import Verdict

_MOST_NAMED = 6
_FEWEST_FOR_A_TREND, _CLEAR_TREND = 8, 3.5  # runs, and a normal score that chance seldom passes


def _drifts(results: np.ndarray) -> bool:
    """Whether results rise or fall with their order, by Fisher's transform of Spearman's rho."""
    if len(results) < _FEWEST_FOR_A_TREND or not np.ptp(results):
        return False
    ordered = np.sort(results)
    ranks = np.searchsorted(ordered, results) + np.searchsorted(ordered, results, "right")
    correlation = np.corrcoef(ranks, np.arange(len(results)))[0, 1]
    return bool(abs(correlation) > np.tanh(_CLEAR_TREND / np.sqrt(len(results) - 3)))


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
    is_choice = (runs.alternative == among[verdict.ranking[0]]) & (runs.state == RunState.DONE)
    if _drifts(runs.output()[is_choice & runs.is_asked]):
        first = verdict.names[verdict.ranking[0]]
        warnings.append(
            f"The results of {first!s:.60} drift over time, so runs made at different times "
            "may not be comparable."
            + " The method halving keeps the runs of one seed together."
            * (verdict._goal is None)
        )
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
