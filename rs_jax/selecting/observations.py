"""Results that a user gives a Selector, checked and matched to its alternatives."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rs_jax import checks
from rs_jax.errors import InputError
from rs_jax.runs.alternatives import place_of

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
