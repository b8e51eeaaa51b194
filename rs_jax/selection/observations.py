"""Results that a user gives a Selector, checked and matched to its alternatives."""

import os
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from rs_jax import checks
from rs_jax.errors import InputError, unknown_name
from rs_jax.files.tables import Table
from rs_jax.selection.inputs import as_table
from rs_jax.selection.journal import describe

Observation = tuple[int, float, int | None]  # the alternative's position, the value, the seed


def _position_of(alternatives: tuple[Any, ...], alternative: Any) -> int:
    for index, each in enumerate(alternatives):
        if each is alternative:
            return index
    wanted = describe(alternative)
    for index, each in enumerate(alternatives):
        if describe(each) == wanted or (isinstance(each, dict) and each == alternative):
            return index
    raise InputError(f"{alternative!r} is not one of the {len(alternatives)} alternatives.")


def as_value(alternative: Any, value: Any) -> float:
    """A simulator's result, or a refusal that names the alternative."""
    try:
        array = np.asarray(value)
        is_number = array.shape == () and (
            array.dtype.kind in "fiub" or (array.dtype.kind == "O" and hasattr(value, "__float__"))
        )
        number = float(value) if is_number else np.nan
    except (TypeError, ValueError, OverflowError):
        number = np.nan
    if not abs(number) <= 1e100:  # squares must not overflow
        raise InputError(
            f"The result for {alternative!r} is {value!r:.80}; it must be one finite "
            "number, at most 1e100 in size. It was not recorded."
        )
    return number


def as_observation(alternatives: tuple[Any, ...], entry: Any) -> Observation:
    if not isinstance(entry, tuple | list) or len(entry) not in (2, 3):
        raise InputError(
            "An observation must be (alternative, value) or (alternative, value, seed), not "
            f"{entry!r:.80}."
        )
    alternative, value, seed = (*entry, None)[:3]
    seed = None if seed is None else checks.whole_number("An observation's seed", seed, 0)
    return _position_of(alternatives, alternative), as_value(alternative, value), seed


def _from_table(alternatives: tuple[Any, ...], table: Table) -> list[Observation]:
    """A paired row gets a negative seed, which marks shared noise but can never be run again."""
    texts = [str(alternative) for alternative in alternatives]
    for name in table.names:
        if str(name) not in texts:
            raise unknown_name("alternative in the observations", name, texts)
    places = [texts.index(str(name)) for name in table.names]
    return [
        (
            places[k],
            as_value(table.names[k], table.values[row, k]),
            -1 - row if table.paired else None,
        )
        for row, k in np.argwhere(~np.isnan(table.values)).tolist()
    ]


def as_observations(alternatives: tuple[Any, ...], observations: Any) -> list[Observation]:
    """From a table, a dict of runs, or (alternative, value[, seed]) tuples.

    Runs on one seed are brought together, the fullest seeds first, so that they count as paired.
    """
    if isinstance(observations, Mapping):
        runs = ((name, x) for name, values in observations.items() for x in np.ravel(values))
        return [as_observation(alternatives, (name, x)) for name, x in runs if x == x]  # not NaN
    if isinstance(observations, Table | str | os.PathLike) or hasattr(observations, "columns"):
        found = _from_table(alternatives, as_table(observations))
    else:
        found = [as_observation(alternatives, entry) for entry in observations]
    sizes = Counter(seed for *_, seed in found if seed is not None)
    order = {seed: place for place, (seed, _) in enumerate(sizes.most_common())}
    return sorted(found, key=lambda run: len(order) if run[2] is None else order[run[2]])
