"""Alternatives as JSON, so that a checkpoint can recognise, rebuild or name them."""

import dataclasses
import hashlib
import json
import pickle
import re
import types
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rs_jax.errors import InputError

_OBJECT = '{"object": '  # inside a JSON string, its quotation marks would be escaped


def describe(value: Any, depth: int = 0) -> Any:
    """An alternative as JSON. Plain data can be rebuilt from it; other objects only recognised."""
    if isinstance(value, np.generic):
        value = value.item()
    if (
        value is None
        or type(value) in (str, int, bool)
        or (type(value) is float and np.isfinite(value))
    ):
        return value
    if depth < 8:
        if type(value) in (list, tuple):
            return {type(value).__name__: [describe(item, depth + 1) for item in value]}
        if type(value) is dict:
            return {
                "dict": [[describe(part, depth + 1) for part in item] for item in value.items()]
            }
    kind = getattr(value, "__qualname__", type(value).__qualname__)
    if depth >= 8:
        state: Any = None
    elif isinstance(value, set | frozenset):
        state = sorted(json.dumps(describe(item, depth + 1)) for item in value)
    elif hasattr(value, "tolist") and not isinstance(value, type):
        state = describe(value.tolist(), depth + 1)
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        state = describe(
            [getattr(value, field.name) for field in dataclasses.fields(value)], depth + 1
        )
    elif type(value).__repr__ is object.__repr__:
        state = describe(getattr(value, "__dict__", None), depth + 1)
    else:  # An address differs from one process to the next.
        state = re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
    return {"object": kind, "state": state}


def rebuild(description: Any, name: str = "alternatives") -> Any:
    if not isinstance(description, dict):
        return description
    if "dict" in description:
        return {rebuild(key, name): rebuild(item, name) for key, item in description["dict"]}
    if "object" in description:
        raise InputError(
            f"The {name} hold {description['object']} objects, which a file cannot rebuild. "
            f"Pass them: Selector.load(path, {name}=...)."
        )
    items = [
        rebuild(item, name) for item in description["list" if "list" in description else "tuple"]
    ]
    return items if "list" in description else tuple(items)


def as_text(description: Any) -> str:
    """What `repr` gives for plain data, and the nearest to that for other objects."""
    if not isinstance(description, dict):
        return repr(description)
    if "dict" in description:
        return "{" + ", ".join(f"{as_text(k)}: {as_text(x)}" for k, x in description["dict"]) + "}"
    if "object" in description:
        if isinstance(state := description["state"], str):
            return state
        return f"{description['object']}({'' if state is None else as_text(state).strip('[]')})"
    if "list" in description:
        return f"[{', '.join(map(as_text, description['list']))}]"
    items = description["tuple"]
    return f"({', '.join(map(as_text, items))}{',' * (len(items) == 1)})"


class _Hasher(pickle.Pickler):
    """Walks all that an object holds, a function's code and closure too. Only a hash is kept."""

    def persistent_id(self, value: Any) -> Any:
        return sorted(map(repr, value)) if type(value) in (set, frozenset) else None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return tuple, (), (value.__code__, value.__defaults__, value.__kwdefaults__, cells)
        if isinstance(value, types.CodeType):
            return tuple, (), (value.co_code, value.co_consts, value.co_names)
        if isinstance(value, types.ModuleType | type) and value is not tuple:
            return tuple, (), value.__name__
        return NotImplemented


def fingerprint(value: Any) -> str | None:
    """None if it holds something that cannot be looked into, such as a connection."""
    digest = hashlib.sha256()
    try:
        _Hasher(types.SimpleNamespace(write=digest.update), 4).dump(value)
    except Exception:
        return None
    return digest.hexdigest()[:32]


def _by_description(descriptions: Sequence[Any]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for k, description in enumerate(descriptions):
        groups[json.dumps(description)].append(k)
    return groups


def has_objects(description: Any) -> bool:
    """Whether it holds more than plain data."""
    return _OBJECT in json.dumps(description)


def _are_equal(one: Any, other: Any) -> bool:
    try:
        return one is other or bool(np.all(one == other))
    except Exception:
        return False


def _fingerprints(alternatives: Sequence[Any], group: list[int]) -> dict[int, str | None]:
    """None too for those that share a fingerprint, unless they are equal."""
    found, first = {k: fingerprint(alternatives[k]) for k in group}, dict[str | None, Any]()
    unclear = set()
    for k, mark in found.items():
        if not _are_equal(first.setdefault(mark, alternatives[k]), alternatives[k]):
            unclear.add(mark)
    return {k: None if mark in unclear else mark for k, mark in found.items()}


def look_alikes(alternatives: Sequence[Any], descriptions: Sequence[Any]) -> dict[str, str | None]:
    """The fingerprint of each object that another shares its description with, by its place."""
    groups = _by_description(descriptions) if has_objects(descriptions) else {}
    alike = (group for text, group in groups.items() if len(group) > 1 and _OBJECT in text)
    return {str(k): x for group in alike for k, x in _fingerprints(alternatives, group).items()}


def match(
    stored: Sequence[Any], fingerprints: Mapping[str, str | None], alternatives: Sequence[Any]
) -> tuple[list[int], list[int]]:
    """The place of each stored description among the alternatives, or -1.

    Then come the stored ones that cannot be told apart, whose places only follow their order.
    """
    ours = [describe(alternative) for alternative in alternatives]
    if ours == stored and not has_objects(ours):
        return list(range(len(ours))), []
    places, guessed, groups = [-1] * len(stored), list[int](), _by_description(ours)
    for text, theirs in _by_description(stored).items():
        free = groups.get(text, [])
        if _OBJECT in text and max(len(theirs), len(free)) > 1:
            marked = defaultdict(list)
            for place, mark in _fingerprints(alternatives, free[::-1]).items():
                marked[mark].append(place)
            for k in theirs:
                if (mark := fingerprints.get(str(k))) and marked[mark]:
                    places[k] = marked[mark].pop()
            theirs = [k for k in theirs if places[k] < 0]
            free = sorted(place for left in marked.values() for place in left)
            guessed += theirs if free else []
        for k, place in zip(theirs, free, strict=False):
            places[k] = place
    return places, guessed


def place_of(alternatives: Sequence[Any], wanted: Any) -> int | None:
    """Where this very object is, or else one just like it."""
    for k, each in enumerate(alternatives):
        if each is wanted:
            return k
    description = describe(wanted)
    found = [
        k
        for k, each in enumerate(alternatives)
        if describe(each) == description or (isinstance(each, dict) and _are_equal(each, wanted))
    ]
    # Functions from one factory all have one description.
    if has_objects(description) and (len(found) > 1 or "<function" in str(description)):
        mark = fingerprint(wanted)
        found = [k for k in found if mark and fingerprint(alternatives[k]) == mark]
    return found[0] if found else None
