"""Constraints on means, such as "wait <= 5". They are parsed, and never run as code."""

import itertools
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rs_jax.checks import LARGEST_RESULT
from rs_jax.errors import InputError

_SIGN = re.compile(r"(<=|>=|<|>)")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_ROUNDING = 1e-13  # a mean this near its bound, relatively, is on it


class Constraint(NamedTuple):
    output: str
    is_upper: bool
    is_strict: bool
    bound: float

    def __str__(self) -> str:
        sign = ("<" if self.is_upper else ">") + "=" * (not self.is_strict)
        return f"{self.output} {sign} {repr(self.bound).removesuffix('.0')}"

    def slack(self, mean: Any) -> Any:
        """How far a mean is on the allowed side."""
        return self.bound - mean if self.is_upper else mean - self.bound

    def holds(self, mean: Any) -> Any:
        rounding = _ROUNDING * abs(self.bound)
        return self.slack(mean) > rounding if self.is_strict else self.slack(mean) >= -rounding


def _comparison(left: str, sign: str, right: str) -> Constraint | None:
    is_upper = sign[0] == "<"
    if _NUMBER.fullmatch(left):
        left, right, is_upper = right, left, not is_upper
    is_name = left and not _NUMBER.fullmatch(left) and "=" not in left
    if is_name and _NUMBER.fullmatch(right) and abs(float(right)) <= LARGEST_RESULT:
        return Constraint(left, is_upper, len(sign) == 1, float(right) + 0.0)
    return None


def _parsed(text: Any) -> list[Constraint]:
    """ "2 <= wait <= 5" is two constraints."""
    written = text.replace("≤", "<=").replace("≥", ">=") if isinstance(text, str) else ""
    parts = [part.strip() for part in _SIGN.split(written)]
    found = [_comparison(*parts[start : start + 3]) for start in range(0, len(parts) - 2, 2)]
    constraints = [each for each in found if each is not None]
    if len(constraints) < len(found) or len({each.output for each in constraints}) != 1:
        raise InputError(
            f"The constraint {text!r:.80} is not understood. Write one output's name, then <=, "
            '>=, < or >, then a finite number, as in "wait <= 5". Give each constraint apart.'
        )
    return constraints


def as_constraints(subject_to: Any) -> tuple[Constraint, ...]:
    """From one string or a list of them.

    >>> [str(each) for each in as_constraints(["use>=80", "1 < wait <= 2.5"])]
    ['use >= 80', 'wait > 1', 'wait <= 2.5']
    """
    is_list = isinstance(subject_to, Iterable) and not isinstance(subject_to, str | Mapping)
    texts = subject_to if is_list else [subject_to]
    found = tuple(dict.fromkeys(each for text in texts for each in _parsed(text)))
    for one, other in itertools.combinations(found, 2):
        are_opposed = one.output == other.output and one.is_upper != other.is_upper
        if are_opposed and not (one.holds(other.bound) and other.holds(one.bound)):
            raise InputError(
                f"The constraints {one} and {other} contradict each other, so nothing could "
                "meet both. Correct one."
            )
    return found


def are_met(constraints: Iterable[Constraint], means: Mapping[str, np.ndarray]) -> np.ndarray:
    met = np.ones(np.shape(next(iter(means.values()))), bool)
    for each in constraints:
        met &= each.holds(means[each.output])
    return met
