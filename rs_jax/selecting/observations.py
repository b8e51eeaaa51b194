"""Results that a user gives a Selector, checked and matched to its alternatives."""

import inspect
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rs_jax import checks
from rs_jax.errors import InputError, unknown_name
from rs_jax.runs.alternatives import place_of
from rs_jax.runs.table import VALUE, Result

# The alternative's position, its result, and its seed or on a finite list its instance's turn.
Observation = tuple[int, Result, int | None]


def position_of(alternatives: Sequence[Any], alternative: Any) -> int:
    if (place := place_of(alternatives, alternative)) is None:
        raise InputError(f"{alternative!r} is not one of the {len(alternatives)} alternatives.")
    return place


def as_value(alternative: Any, value: Any, what: str = "result") -> float:
    """A number from a simulator, or a refusal that names the alternative."""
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
    if inspect.iscoroutine(value):
        value.close()
        raise InputError(
            f"The {what} for {alternative!r} is a coroutine. Define the simulator itself with "
            "`async def`, and await that inside it."
        )
    if not abs(number) <= checks.LARGEST_RESULT:
        raise InputError(
            f"The {what} for {alternative!r} is {value!r:.80}; it must be one finite "
            "number, at most 1e100 in size. It was not recorded."
        )
    return number


def as_result(alternative: Any, result: Any) -> Result:
    """Entries of a mapping that are text, lists or further mappings are not outputs."""
    if type(result) is float or not hasattr(result, "items"):  # a pandas Series has them too
        return as_value(alternative, result)
    outputs = {}
    for name, value in result.items():
        if not isinstance(name, str) or not name:
            raise InputError(
                f"The result for {alternative!r} has the key {name!r:.80}, but outputs are named "
                "by text. It was not recorded."
            )
        if not isinstance(value, str | bytes | list | tuple | Mapping) and not np.ndim(value):
            outputs[name] = as_value(alternative, value, f"output {name!r}")
    return outputs


def require_outputs(subject: str, given: Collection[str], needed: Iterable[str], end: str) -> None:
    """`subject` is the run that has the `given` outputs, and `end` says what became of it."""
    for name in needed:
        if name in given:
            continue
        has = f"the outputs {', '.join(given):.200}" if given else "no number"
        if name == VALUE:
            problem = (
                f'has {has}. Say which to judge, as in objective="{next(iter(given), "wait")}".'
            )
        elif [*given] == [VALUE]:
            problem = (
                f'is one number, but {name!r} is needed. Give a mapping, as in {{"{name}": 1.5}}.'
            )
        else:
            problem = f"has {has}. {unknown_name('output', name, given)}"
        raise InputError(f"{subject} {problem} {end}")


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
    return position_of(alternatives, alternative), as_result(alternative, value), seed
