"""A Selector's file: JSON Lines, with the settings first and then one event a line.

docs/simulator.md describes the format. Appending a line is all that an observation costs, and a
kill can tear only the last one.
"""

import dataclasses
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rs_jax.errors import InputError
from rs_jax.files.writing import whole_file

FORMAT, VERSION = "rs-jax selector", 1
Event = dict[str, Any]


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


def rebuild(description: Any) -> Any:
    if not isinstance(description, dict):
        return description
    if "dict" in description:
        return {rebuild(key): rebuild(item) for key, item in description["dict"]}
    if "object" in description:
        raise InputError(
            f"The alternatives hold {description['object']} objects, which a file cannot rebuild. "
            "Pass them: Selector.load(path, alternatives=...)."
        )
    items = [rebuild(item) for item in description["list" if "list" in description else "tuple"]]
    return items if "list" in description else tuple(items)


def _line(record: Event) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"


def _refusal(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror}. Fix that and repeat the call; nothing "
        "recorded is lost."
    )


def damaged(path: Path, line: int) -> InputError:
    return InputError(f"Line {line} of {path} is damaged. Repair it, or cut the file before it.")


def read(path: Path) -> tuple[Event, list[Event]]:
    """The settings and the events."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    lines, records = content.splitlines(), []
    for number, line in enumerate(lines, 1):
        try:
            records.append(json.loads(line) if line.strip() else None)
        except ValueError:
            if 1 < number < len(lines):
                raise damaged(path, number) from None
    header, *events = [record for record in records if record is not None] or [None]
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise InputError(f"{path} is not a Selector's file. Choose another path.")
    if header.get("version") != VERSION:
        raise InputError(
            f"{path} has format version {header.get('version')}, and this rs-jax reads "
            f"{VERSION}. Upgrade rs-jax."
        )
    if not isinstance(header.get("settings"), dict):
        raise InputError(f"Line 1 of {path} is damaged: it has no settings.")
    return header["settings"], events


def write(path: Path, settings: Event, events: Sequence[Event]) -> int:
    """Write the whole file at once, so that a failure leaves any earlier one as it was."""
    if path.exists() and path.stat().st_size:
        read(path)  # never replace a file that is not ours
    content = b"".join(
        map(_line, [{"format": FORMAT, "version": VERSION, "settings": settings}, *events])
    )
    try:
        with whole_file(path, durable=True) as file:
            file.write(content)
    except OSError as error:
        raise _refusal(path, error) from None
    return len(content)


class Checkpoint:
    """Appends events to a file that `write` began."""

    def __init__(self, path: Path, length: int):
        self.path, self._length = path.resolve(), length

    def append(self, event: Event, durable: bool) -> None:
        try:
            with open(self.path, "r+b") as file:
                file.seek(self._length - 1)
                last, *beyond = file.read().splitlines(keepends=True) or [b""]
                if not last or any(map(_is_record, beyond)):
                    raise InputError(
                        f"{self.path} was changed by another Selector. Load it again, and use "
                        "one at a time."
                    )
                content = _line(event)
                file.seek(self._length)
                file.truncate()  # drops a torn last line
                file.write(content)
                file.flush()
                if durable:
                    os.fsync(file.fileno())
        except OSError as error:
            raise _refusal(self.path, error) from None
        self._length += len(content)


def _is_record(line: bytes) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except ValueError:
        return False
