"""The runs that a Selector starts from: a table, a checkpoint, a dict or a list."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rs_jax.errors import InputError, unknown_name
from rs_jax.files.arrays import is_log
from rs_jax.files.columns import joined_name
from rs_jax.files.outputs import holds_tables, table_with
from rs_jax.files.tables import Table
from rs_jax.runs.alternatives import match, place_of
from rs_jax.runs.table import VALUE, Result
from rs_jax.selecting.earlier_instances import Turns, with_named_index
from rs_jax.selecting.observations import Observation, as_observation, as_result
from rs_jax.selecting.settings import Settings


def _spellings(alternative: Any, name: str) -> list[str]:
    """How a table may write this alternative, given one of the table's names."""
    columns = re.findall(r"(?:^|, )([^=,]+)=", name)
    if isinstance(alternative, Mapping) and set(columns) == set(alternative):
        return [joined_name({column: alternative[column] for column in columns})]
    if isinstance(alternative, tuple | list) and len(columns) == len(alternative):
        return [joined_name(dict(zip(columns, alternative, strict=True)))]
    return []


def _outputs_of(table: Table) -> dict[str, np.ndarray]:
    """Each like the table's values."""
    if (selection := table._selection) is None or selection.runs.output_names == [VALUE]:
        return table._outputs or {VALUE: table.values}
    runs = selection.runs
    cells = runs.numbers_in_cells(selection.among)
    return {name: runs.output(name)[cells] for name in runs.output_names}


def _from_table(
    alternatives: Sequence[Any], table: Table, turns: Turns | None
) -> list[Observation]:
    """A paired row gets a negative seed, which marks shared noise but can never be run again.

    The runs of another selection keep their seeds, and its other alternatives are passed over.
    """
    texts = {str(alternative): k for k, alternative in reversed(list(enumerate(alternatives)))}
    for k, alternative in enumerate(alternatives):
        for text in _spellings(alternative, str(table.names[0])):
            texts.setdefault(text, k)
    places = [texts.get(str(name), -1) for name in table.names]
    if turns is not None and table._selection is None and min(places) < 0:
        column = table.values[:, k := places.index(-1)]
        if len(places) > 1 and table._outputs is None and turns.are_labels(column):
            names, values = table.names[:k] + table.names[k + 1 :], np.delete(table.values, k, 1)
            table = replace(table, names=names, values=values, _labels=(column,))
            return _from_table(alternatives, table, turns)
    seeds = [-1 - row if table.paired else None for row in range(len(table.values))]
    if (selection := table._selection) is not None:
        stored = selection.settings["alternatives"]
        found, guessed = match(stored, selection.fingerprints, alternatives)
        for k in sorted({*guessed} & {*selection.among.tolist()})[:1]:
            raise InputError(
                f"The observations cannot tell {selection.runs.names[k]} from others like it. "
                "Pass their results as (alternative, value, seed) tuples."
            )
        places = [
            named if found[k] < 0 else found[k]
            for k, named in zip(selection.among, places, strict=True)
        ]
        if table.row_keys and not selection.runs.conditions.list_length:
            seeds = [int(key) if key else None for key in table.row_keys]
    if turns is not None:
        seeds = turns.of_rows(table)
    if (min if selection is None else max)(places) < 0:
        raise unknown_name("alternative in the observations", table.names[places.index(-1)], texts)
    outputs = _outputs_of(table)

    def result_at(row: int, k: int) -> Result:
        found = {name: x for name, each in outputs.items() if (x := each.item(row, k)) == x}
        return as_result(table.names[k], found[VALUE] if [*outputs] == [VALUE] else found)

    return [
        (places[k], result_at(row, k), seeds[row])
        for row, k in np.argwhere(~np.isnan(table.values)).tolist()
        if places[k] >= 0 and (turns is None or seeds[row] is not None)
    ]


def _is_by_output(observations: Any, alternatives: Sequence[Any], needed: Sequence[str]) -> bool:
    """Whether it maps outputs to their tables, and not alternatives to their results."""
    if not holds_tables(observations):
        return False
    if set(needed) <= set(observations):
        return True
    return VALUE not in needed and all(place_of(alternatives, key) is None for key in observations)


def as_observations(
    settings: Settings, observations: Any, needed: Sequence[str]
) -> list[Observation]:
    """From a table, a dict of runs, or (alternative, value[, seed]) tuples.

    Runs on one seed are brought together, the fullest seeds first, so that they count as paired.
    """
    alternatives, listed = settings.alternatives, settings.instances
    is_table = isinstance(observations, Table) or is_log(observations)
    is_table = is_table or _is_by_output(observations, alternatives, needed)
    if listed is not None:
        turns = Turns(listed, settings.seed)
        if is_table:
            table = table_with(with_named_index(observations), needed)
            return sorted(_from_table(alternatives, table, turns), key=lambda run: run[2] or 0)
        return [turns.observation(alternatives, entry) for entry in turns.entries(observations)]
    if isinstance(observations, Mapping) and not is_table:
        runs = ((name, x) for name, values in observations.items() for x in np.ravel(values))
        return [as_observation(alternatives, (name, x)) for name, x in runs if x == x]  # not NaN
    if is_table:
        found = _from_table(alternatives, table_with(observations, needed), None)
    else:
        found = [as_observation(alternatives, entry) for entry in observations]
    sizes = Counter(seed for *_, seed in found if seed is not None)
    order = {seed: place for place, (seed, _) in enumerate(sizes.most_common())}
    return sorted(found, key=lambda run: len(order) if run[2] is None else order[run[2]])
