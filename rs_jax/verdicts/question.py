"""The goal that a table is judged by: the caller's, completed from a selection's checkpoint."""

from collections.abc import Mapping
from typing import Any

from rs_jax.files.outputs import require_known_outputs
from rs_jax.files.tables import Table
from rs_jax.verdicts.goal import Goal

_FOR_ONE_BEST = "loss", "cost", "guarantee"


def outputs_named(asked: Mapping[str, Any]) -> tuple[str, ...]:
    """Those that a table must be read for. It checks as much as can be without a checkpoint."""
    if asked.get("objective") is None:
        return Goal(subject_to=asked.get("subject_to")).outputs
    return Goal(**asked).outputs


def goal_for(table: Table, asked: Mapping[str, Any]) -> Goal:
    """`asked` has the options of a `Goal` that the caller gave. A checkpoint supplies the others.

    To name an `objective` is to ask a new question, which inherits only the outputs' directions.
    """
    if table._selection is None:
        goal = Goal(**asked)
    else:
        runs, stored = table._selection.runs, Goal.of_selection(table._selection.settings)
        kept = {name: getattr(stored, name) for name in Goal.__dataclass_fields__}
        if "objective" in asked:
            objectives = Goal(objective=asked["objective"]).objectives
            lowered = [x for x in objectives if x in stored.objectives and stored.is_lowered(x)]
            kept = {} if objectives != stored.objectives else kept
            kept |= {"subject_to": None, "choose": None, "minimize": lowered}
        usual = {name: value for name, value in kept.items() if name not in _FOR_ONE_BEST}
        goal = Goal(**usual | dict(asked))
        goal = Goal(**kept | dict(asked)) if goal.is_plain else goal
        require_known_outputs(runs.output_names, goal.outputs, is_timed=True)
    goal.require_choice_among(len(table.names))
    return goal
