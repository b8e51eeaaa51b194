"""Results that a user gives a Selector, checked and matched to its alternatives."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rs_jax import checks
from rs_jax.errors import InputError, unknown_name
from rs_jax.files.arrays import as_table, is_log
from rs_jax.files.building import joined_name
from rs_jax.files.tables import Table
from rs_jax.runs.alternatives import match, place_of

Observation = tuple[int, float, int | None]  # the alternative's position, the value, the seed


def position_of(alternatives: Sequence[Any], alternative: Any) -> int:
    if (place := place_of(alternatives, alternative)) is None:
        raise InputError(f"{alternative!r} is not one of the {len(alternatives)} alternatives.")
    return place


def as_value(alternative: Any, value: Any) -> float:
    """A simulator's result, or a refusal that names the alternative."""
    if type(value) is float and abs(value) <= checks.LARGEST_RESULT:
        return value
    try:
        array = np.asarray(value)
        is_number = array.shape == () and (
            array.dtype.kind in "fiub" or (array.dtype.kind == "O" and hasattr(value, "__float__"))
        )
        number = float(value) if is_number else np.nan
    except (TypeError, ValueError, OverflowError):
        number = np.nan
    if not abs(number) <= checks.LARGEST_RESULT:
        raise InputError(
            f"The result for {alternative!r} is {value!r:.80}; it must be one finite "
            "number, at most 1e100 in size. It was not recorded."
        )
    return number


def as_observation(alternatives: Sequence[Any], entry: Any) -> Observation:
    if not isinstance(entry, tuple | list) or len(entry) not in (2, 3):
        raise InputError(
            "An observation must be (alternative, value) or (alternative, value, seed), not "
            f"{entry!r:.80}."
        )
    alternative, value, seed = (*entry, None)[:3]
    seed = (
        None if seed is None else checks.whole_number("An observation's seed", seed, 0, 2**63 - 1)
    )
    return position_of(alternatives, alternative), as_value(alternative, value), seed


def _spellings(alternative: Any, name: str) -> list[str]:
    """How a table may write this alternative, given one of the table's names."""
    columns = re.findall(r"(?:^|, )([^=,]+)=", name)
    if isinstance(alternative, Mapping) and set(columns) == set(alternative):
        return [joined_name({column: alternative[column] for column in columns})]
    if isinstance(alternative, tuple | list) and len(columns) == len(alternative):
        return [joined_name(dict(zip(columns, alternative, strict=True)))]
    return []


def _from_table(alternatives: Sequence[Any], table: Table) -> list[Observation]:
    """A paired row gets a negative seed, which marks shared noise but can never be run again.

    The runs of another selection keep their seeds, and its other alternatives are passed over.
    """
    texts = {str(alternative): k for k, alternative in reversed(list(enumerate(alternatives)))}
    for k, alternative in enumerate(alternatives):
        for text in _spellings(alternative, str(table.names[0])):
            texts.setdefault(text, k)
    places = [texts.get(str(name), -1) for name in table.names]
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
    if (min if selection is None else max)(places) < 0:
        raise unknown_name("alternative in the observations", table.names[places.index(-1)], texts)
    return [
        (places[k], as_value(table.names[k], table.values[row, k]), seeds[row])
        for row, k in np.argwhere(~np.isnan(table.values)).tolist()
        if places[k] >= 0
    ]


def as_observations(alternatives: Sequence[Any], observations: Any) -> list[Observation]:
    """From a table, a dict of runs, or (alternative, value[, seed]) tuples.

    Runs on one seed are brought together, the fullest seeds first, so that they count as paired.
    """
    is_table = isinstance(observations, Table | str | os.PathLike) or is_log(observations)
    if isinstance(observations, Mapping) and not is_table:
        runs = ((name, x) for name, values in observations.items() for x in np.ravel(values))
        return [as_observation(alternatives, (name, x)) for name, x in runs if x == x]  # not NaN
    if is_table:
        found = _from_table(alternatives, as_table(observations))
    else:
        found = [as_observation(alternatives, entry) for entry in observations]
    sizes = Counter(seed for *_, seed in found if seed is not None)
    order = {seed: place for place, (seed, _) in enumerate(sizes.most_common())}
    return sorted(found, key=lambda run: len(order) if run[2] is None else order[run[2]])
