"""The words for a verdict on constraints, the best few or a Pareto set."""

import math
from typing import Any

import numpy as np

from rs_jax.files.columns import listed
from rs_jax.runs.table import VALUE
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.verdict import Verdict, format_probability, percent

_MOST_NAMED = 8


def _joined(parts: Any, word: str = "and") -> str:
    *others, last = map(str, parts)
    return f"{', '.join(others)} {word} {last}" if others else last


def mean_of(output: str) -> str:
    return "mean" if output == VALUE else f"mean {output}"


def _aim(goal: Goal) -> str:
    if len(goal.objectives) > 1:
        return _joined(f"{'low' if goal.is_lowered(x) else 'high'} {x}" for x in goal.objectives)
    return f"the {'lowest' if goal.minimize else 'highest'} {mean_of(goal.objective)}"


def _condition(goal: Goal) -> str:
    return f" among those with {_joined(goal.subject_to)}" if goal.subject_to else ""


def question(goal: Goal, size: int) -> str:
    if len(goal.objectives) > 1:
        return f"Which of {size:,} alternatives best trade off {_aim(goal)}{_condition(goal)}?"
    which = "Which" if goal.choose == 1 else f"Which {goal.choose}"
    verb = "has" if goal.choose == 1 else "have"
    return f"{which} of {size:,} alternatives {verb} {_aim(goal)}{_condition(goal)}?"


def tolerance(goal: Goal, word: str = "and") -> str:
    """Its delta, as in "within 0.01"."""
    if np.ptp(goal.deltas) == 0:
        return f"{goal.deltas[0]:g}"
    pairs = zip(goal.objectives, goal.deltas, strict=True)
    return _joined((f"{delta:g} in {name}" for name, delta in pairs), word)


def chance_title(goal: Goal) -> str:
    if len(goal.objectives) > 1:
        return "P(Pareto)"
    return "P(best)" if goal.choose == 1 else f"P(best {goal.choose})"


def _chance(error: float) -> str:
    return format_probability(1 - error) if error else "100%"


def headline(verdict: Verdict, goal: Goal) -> str:
    chosen, chance = verdict.chosen, _chance(verdict.error_probability)
    if not chosen:
        return (
            f"No alternative seems to meet {_joined(goal.subject_to)}. With probability {chance}, "
            f"none does. The nearest is {verdict.names[verdict.ranking[0]]}."
        )
    if goal.deltas.any():
        chance += f", and right to within {tolerance(goal)} with {_chance(verdict._error_within)}"
    names = _joined(chosen) if len(chosen) <= _MOST_NAMED else listed(chosen, _MOST_NAMED)
    if len(goal.objectives) > 1:
        claim = f"The Pareto set for {_aim(goal)}{_condition(goal)} has {len(chosen):,}: {names}."
    elif len(chosen) < (goal.choose or 1):
        claim = f"Only {len(chosen):,} of the {goal.choose} wanted seem to meet "
        claim += f"{_joined(goal.subject_to)}: {names}."
    else:
        claim = f"{names} {'have' if len(chosen) > 1 else 'has'} {_aim(goal)}{_condition(goal)}."
    subject = "That exact set" if len(chosen) > 1 else "That"
    return f"{claim} {subject} is right with probability {chance}."


def _figures(values: list[float]) -> list[str]:
    """Four digits of the typical one, and more if that is needed to tell the first two apart."""
    if not (sizes := sorted(abs(value) for value in values if 0 < abs(value) < math.inf)):
        return [f"{value:g}" for value in values]
    finest = sizes[(len(sizes) - 1) // 2] / 1000
    if len(values) > 1 and (lead := abs(values[0] - values[1])) > 0:
        finest = min(finest, max(lead, finest / 100))
    decimals = max(0, -math.floor(math.log10(finest)))
    if decimals > 8 or sizes[-1] > 1e15:
        return [f"{value:.4g}" for value in values]
    is_whole = all(value == round(value) for value in values)
    return [f"{value:z,.{decimals * (not is_whole)}f}" for value in values]


def columns(verdict: Verdict, goal: Goal, rows: list[dict[str, Any]]) -> dict[str, list[str]]:
    found = {"runs": [f"{row['runs']:,}" for row in rows]}
    for name in goal.outputs:
        found[mean_of(name)] = _figures([row.get(f"mean_{name}", row["mean"]) for row in rows])
    for key, title in (
        ("probability_feasible", "P(feasible)"),
        ("probability_best", chance_title(goal)),
        ("probability_within", "P(within delta)"),
    ):
        if key in rows[0]:
            found[title] = [format_probability(row[key]) for row in rows]
    if len(verdict.chosen) > 1:
        found["chosen"] = ["yes" * row["chosen"] for row in rows]
    if verdict.failure_counts is not None and verdict.failure_counts.any():
        found["failed"] = [f"{row['failures']:,}" for row in rows]
    return found


def conclusions(verdict: Verdict, goal: Goal) -> list[str]:
    lines, size = [], len(verdict.chosen)
    level, wanted = percent(verdict.level), percent(verdict._wanted)
    if goal.constraints and size:
        count = int(np.count_nonzero(verdict._feasible))
        lines.append(f"{count:,} of {len(verdict.names):,} seem to meet the constraints.")
    if size > 1 and (right := verdict.probability_best[verdict.ranking[:size]].sum()) < size - 0.05:
        lines.append(f"About {right:.1f} of the {size:,} chosen are expected to belong.")
    if len(verdict.best_set) > size:
        lines.append(
            f"With probability {level}, the answer lies among {len(verdict.best_set):,}: "
            f"{listed(verdict.best_set, min(size + 3, _MOST_NAMED))}."
        )
    if verdict.runs_needed == 0:
        return [*lines, verdict._enough()]
    doubts = np.abs(
        (np.arange(len(verdict.names)) < size) - verdict.probability_best[verdict.ranking]
    )
    doubtful = [verdict.names[k] for k in verdict.ranking[np.argsort(-doubts, kind="stable")[:2]]]
    return [*lines, f"That is short of {wanted}. The most doubt is about {_joined(doubtful)}."]
