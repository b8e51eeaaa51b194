"""A selection's checkpoint: JSON Lines, with the settings first and then one event a line.

docs/reference/checkpoint-format.md has the format, and what a kill or a power cut can lose.
"""

import contextlib
import io
import itertools
import json
import os
import re
import sys
import threading
import time
import weakref
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import msgspec
import numpy as np

from rs_jax.errors import InputError
from rs_jax.runs.events import MISFITS, Event, apply, wholes
from rs_jax.runs.table import Runs
from rs_jax.writing import whole_file

if sys.platform != "win32":
    import fcntl

FORMAT, VERSION = "rs-jax selector", 3
# Waiting for the disk takes as long as many cheap runs, so it waits once for this much work.
_SECONDS_AT_RISK = 1.0


class Checkpoint(NamedTuple):
    """A file as read. `settings` lists the `given` alternatives, and then those that were added."""

    version: int
    settings: dict[str, Any]
    given: int
    fingerprints: dict[str, str | None]
    content: bytes
    name: object

    def events(self) -> Iterator[tuple[int, Event]]:
        """Each with its line's number. They are parsed as needed, as there may be millions."""
        records = _records(enumerate(io.BytesIO(self.content), 1), self.name)
        next(records)
        return ((line, event) for line, event in records if event.get("event") != "add")

    def replay(self, runs: Runs, places: Sequence[int], pilot_in_rows: bool = True) -> Runs:
        """`runs` with every event applied. The file's k-th alternative is at `places[k]` there."""
        new_places, place_array = dict(enumerate(places)), np.array(places)
        # Version 1 numbered the cells of a pilot in rows. Now the row is stored, as K may change.
        cells_in_row = self.given if self.version == 1 and pilot_in_rows else 1
        for line, event in self.events():
            try:
                if event["event"] == "ask_many":
                    event["alternative"] = place_array[wholes(event["alternative"], 0, len(places))]
                elif "alternative" in event:
                    event["alternative"] = new_places[event["alternative"]]
                if event.get("pilot"):
                    event["pilot"] //= cells_in_row
                apply(runs, event)
            except MISFITS:
                raise damaged(self.name, line) from None
        if list(places) != list(range(len(runs.names))):
            runs.proposal = None  # it was for other alternatives
        return runs

    def result_count(self) -> int:
        kinds = "tell", "tell_many", "observe"
        return sum(np.size(x.get("trial", 0)) for _, x in self.events() if x.get("event") in kinds)


def is_checkpoint(content: bytes) -> bool:
    start = re.match(rb"(\xef\xbb\xbf)?\s*\{", content)
    end = start and content.find(b"\n", start.end()) % (len(content) + 1)
    return bool(end and re.search(rb'"format":\s*"rs-jax selector"', memoryview(content)[:end]))


def damaged(name: object, line: int) -> InputError:
    return InputError(f"Line {line} of {name} is damaged. Repair it, or cut the file before it.")


def _records(lines: Iterable[tuple[int, bytes]], name: object) -> Iterator[tuple[int, Event]]:
    """Only the last line may be torn."""
    torn = 0
    for number, line in lines:
        if line.isspace():
            continue
        if torn:
            raise damaged(name, torn)
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            record = None
        if isinstance(record, dict):
            yield number, record
        else:
            torn = number


def parse(content: bytes, name: object) -> Checkpoint:
    first = [(1, line) for line in io.BytesIO(content.lstrip()).readlines(1)]
    _, header = next(_records(first, name), (1, {}))
    if header.get("format") != FORMAT:
        raise InputError(f"{name} is not a Selector's file. Choose another path.")
    if header.get("version") not in range(1, VERSION + 1):
        raise InputError(
            f"{name} has format version {header.get('version')!r}, and this rs-jax reads up to "
            f"{VERSION}. Upgrade rs-jax."
        )
    settings, fingerprints = header.get("settings"), header.get("look_alikes", {})
    if not isinstance(settings, dict) or not isinstance(settings.get("alternatives"), list):
        raise InputError(f"Line 1 of {name} is damaged: it has no settings.")
    settings.setdefault("seeds", "stepped")  # as before version 3
    if settings["seeds"] not in ("hashed", "stepped") or not isinstance(fingerprints, dict):
        raise damaged(name, 1)
    given, lines = len(settings["alternatives"]), enumerate(io.BytesIO(content), 1)
    for line, event in _records((each for each in lines if b'"add"' in each[1]), name):
        try:
            if event.get("event") == "add":
                if event["alternative"] != len(settings["alternatives"]):
                    raise IndexError(line)
                settings["alternatives"].append(event["description"])
                if settings.get("features") is not None:
                    settings["features"].append(event["features"])
        except MISFITS:
            raise damaged(name, line) from None
    return Checkpoint(header["version"], settings, given, fingerprints, content, name)


def read(path: Path) -> Checkpoint:
    try:
        return parse(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def read_if_begun(path: Path | None) -> Checkpoint | None:
    """None if there is no file yet, or an empty one."""
    if path is None or not os.path.exists(path):
        return None
    if not path.is_file():
        raise InputError(f"{path} is a folder or a device. A checkpoint needs a file's path.")
    return read(path) if path.stat().st_size else None


def _line(record: Event) -> bytes:
    if record.get("event") in ("ask_many", "tell_many"):
        return msgspec.json.encode(record, enc_hook=np.ndarray.tolist) + b"\n"
    if record.get("event") in ("ask", "tell") and "outputs" not in record:
        # Several times faster. It would refuse text that is not Unicode, but these are numbers.
        return msgspec.json.format(msgspec.json.encode(record), indent=0) + b"\n"
    return json.dumps(record, allow_nan=False).encode() + b"\n"


def _sync_and_close(descriptor: int) -> None:
    with contextlib.suppress(OSError):
        os.fsync(descriptor)
    os.close(descriptor)


class Journal:
    """The one writer of a checkpoint, which it locks from its first write until it is closed.

    Before it writes, it checks that the file is as it left it. So of two writers, one is refused
    even where the file system has no locks. Within a process a lock is handed over on request, as
    when a notebook's cell is run again, unless its holder `is_running` a selection.
    """

    _holders: ClassVar["weakref.WeakValueDictionary[Path, Journal]"] = weakref.WeakValueDictionary()
    _mutex = threading.RLock()

    def __init__(self, path: Path, stored: Checkpoint | None):
        self.path, self.is_running = Path(os.path.realpath(path)), False
        content = b"" if stored is None else stored.content
        self._length, self._checksum = len(content), zlib.crc32(content)
        self._descriptor = self._size = -1  # of the open file
        self._closing: Any = None
        self._synced, self._seconds_unsynced = -_SECONDS_AT_RISK, 0.0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_closing": None, "_descriptor": -1, "is_running": False}

    @classmethod
    def _after_fork(cls) -> None:
        """A forked worker that outlives a killed selection must not keep its file locked."""
        cls._mutex = threading.RLock()
        for journal in list(cls._holders.values()):
            journal._closing.detach()
            os.close(journal._descriptor)
            journal.close()

    @property
    def is_open(self) -> bool:
        return self._closing is not None

    def close(self) -> None:
        """Put everything on the disk and let go of the file. A later write opens it again."""
        with self._mutex:
            if self.is_open:
                self._closing()
                self._closing = None
                self._holders.pop(self.path, None)

    def _open(self) -> None:
        self.close()
        if (holder := self._holders.get(self.path)) is not None and not holder.is_running:
            holder.close()
        flags = os.O_RDWR | os.O_APPEND | getattr(os, "O_BINARY", 0)
        descriptor = os.open(self.path, flags | os.O_CREAT * (not self._length), 0o666)
        with contextlib.ExitStack() as unless_ours:
            unless_ours.callback(os.close, descriptor)
            if self.path in self._holders or not _lock(descriptor, self.path):
                raise InputError(
                    f"{self.path} is in use by another Selector. Let that one end or close it, or "
                    "use another path. rs.Selector.load and compare can read the file meanwhile."
                )
            with open(descriptor, "rb", closefd=False) as file:
                file.seek(self._length)
                rest = file.read()
            if not self.is_intact() or b"\n" in re.sub(rb'\A\{"event": "propose".*\n', b"", rest):
                raise InputError(
                    f"{self.path} was changed by another Selector. Load it again, and use one at "
                    "a time."
                )
            unless_ours.pop_all()
        self._descriptor, self._size = descriptor, self._length + len(rest)
        self._holders[self.path] = self
        self._closing = weakref.finalize(self, _sync_and_close, descriptor)

    def _hold(self) -> None:
        found = os.fstat(self._descriptor) if self.is_open else None
        if found is None or not found.st_nlink or found.st_size != self._size:
            self._open()

    def is_intact(self) -> bool:
        """Whether the file still begins with all that was written to it."""
        with contextlib.suppress(OSError), open(self.path, "rb") as file:
            return zlib.crc32(file.read(self._length)) == self._checksum
        return False

    def _refusal(self, error: OSError) -> InputError:
        return InputError(
            f"Cannot write {self.path}: {error.strerror}. Fix that and repeat the call; nothing "
            "recorded is lost."
        )

    def rewrite(self, header: dict[str, Any], events: Iterable[Event]) -> None:
        """Write the whole file at once, so that a failure leaves the earlier one as it was."""
        records = itertools.chain([{"format": FORMAT, "version": VERSION} | header], events)
        with self._mutex:
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._hold()
                length = checksum = 0
                with whole_file(self.path, durable=True) as file:
                    for line in map(_line, records):
                        length, checksum = length + file.write(line), zlib.crc32(line, checksum)
                    if sys.platform == "win32":  # it cannot replace a file that is open
                        self.close()
                self._length, self._checksum = length, checksum
                self._open()
            except OSError as error:
                raise self._refusal(error) from None

    def append(self, event: Event) -> None:
        """A proposal is out of date after the next event, which therefore writes over it."""
        line, kind = _line(event), event["event"]
        with self._mutex:
            try:
                self._hold()
                if self._size > self._length:  # a proposal, or a line that a full disk tore
                    os.ftruncate(self._descriptor, self._length)
                self._size = self._length
                while (written := self._size - self._length) < len(line):
                    self._size += os.write(self._descriptor, line[written:])
                if kind not in ("ask", "ask_many"):
                    self._sync_if_due(event.get("seconds", 0))
            except OSError as error:
                raise self._refusal(error) from None
            if kind != "propose":
                self._length, self._checksum = self._size, zlib.crc32(line, self._checksum)

    def propose(self, event: Event) -> None:
        """A verdict must not fail for want of this line, nor take the file from another."""
        with self._mutex, contextlib.suppress(InputError):
            if self.is_open:
                self.append(event)
            elif self.path not in self._holders:
                with contextlib.closing(self):
                    self.append(event)

    def _sync_if_due(self, seconds: float) -> None:
        self._seconds_unsynced += seconds
        if max(self._seconds_unsynced, time.monotonic() - self._synced) >= _SECONDS_AT_RISK:
            os.fsync(self._descriptor)
            self._synced, self._seconds_unsynced = time.monotonic(), 0.0


def _lock(descriptor: int, path: Path) -> bool:
    """False if another holds the file, or has just put a new one in its place."""
    try:
        if sys.platform != "win32":
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # some network file systems have no locks
    return os.path.samestat(os.fstat(descriptor), os.stat(path))


if sys.platform != "win32":
    os.register_at_fork(after_in_child=Journal._after_fork)
