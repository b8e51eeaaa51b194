"""Run a program in a process group of its own, and keep only the end of what it prints."""

import contextlib
import math
import os
import selectors
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from rs_jax.errors import InputError

KEPT_BYTES = 2**20
_GRACE_SECONDS = 2.0  # between SIGTERM and SIGKILL
_LONGEST_WAIT = 3600.0


class Ended(NamedTuple):
    """`status` is the exit code, minus the signal that ended it, or None after a time-out."""

    status: int | None
    seconds: float
    output: bytes
    errors: bytes


def _signal_group(group: int, number: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):  # it has ended already
        os.killpg(group, number)


class _Run:
    """The end of a pipe says nothing of the program's end, as its children may hold the pipe."""

    def __init__(self, process: subprocess.Popen[bytes], started: float):
        self.process, self.started, self.seconds = process, started, math.nan
        self.tails = {pipe: bytearray() for pipe in (process.stdout, process.stderr)}
        self._events = selectors.PollSelector()
        for pipe in filter(None, self.tails):
            self._events.register(pipe, selectors.EVENT_READ, self.tails[pipe])
        self._exited, announce = os.pipe()
        self._events.register(self._exited, selectors.EVENT_READ)
        self._waiter = threading.Thread(target=self._wait, args=(announce,), daemon=True)
        self._waiter.start()

    def _wait(self, announce: int) -> None:
        self.process.wait()
        self.seconds = time.perf_counter() - self.started
        os.close(announce)

    def _read(self, seconds: float) -> list[int]:
        """Take in what is printed within `seconds`, and say which descriptors were ready."""
        ready = [key for key, _ in self._events.select(min(seconds, _LONGEST_WAIT))]
        for key in ready:
            if key.data is not None:
                key.data.extend(chunk := os.read(key.fd, KEPT_BYTES))
                del key.data[:-KEPT_BYTES]
                if not chunk:
                    self._events.unregister(key.fd)
        return [key.fd for key in ready]

    def exits_within(self, seconds: float, alarm: int | None = None) -> bool:
        """It also gives up when the descriptor `alarm` becomes ready."""
        deadline, ready = time.perf_counter() + seconds, list[int]()
        if alarm is not None:
            self._events.register(alarm, selectors.EVENT_READ)
        while not {self._exited, alarm} & {*ready} and (left := deadline - time.perf_counter()) > 0:
            ready = self._read(left)
        if alarm is not None:
            self._events.unregister(alarm)
        return self.process.returncode is not None

    def close(self) -> None:
        _signal_group(self.process.pid, signal.SIGKILL)
        self._waiter.join()
        self._events.unregister(self._exited)
        for _ in range(64):  # more than a pipe holds; a child that left the group may never stop
            if not self._read(0):
                break
        os.close(self._exited)
        for pipe in filter(None, self.tails):
            pipe.close()


class Processes:
    """Starts runs from any thread. No process of a run's group outlives the run, or rs-jax."""

    def __init__(self, at_once: int = 1):
        if os.name != "posix":
            raise InputError("Running programs needs Linux or macOS. On Windows, use WSL.")
        import resource

        needed, (allowed, most) = 8 * at_once + 64, resource.getrlimit(resource.RLIMIT_NOFILE)
        try:
            if 0 <= allowed < needed:
                resource.setrlimit(resource.RLIMIT_NOFILE, (needed, most))
        except (ValueError, OSError):
            raise InputError(
                f"{at_once} workers need {needed} open files; the limit is {allowed}. Use fewer."
            ) from None

    def __enter__(self) -> Self:
        self._reaper = subprocess.Popen(
            [sys.executable, "-I", "-S", Path(__file__).with_name("reaper.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        self._alarm, self._sound_alarm = os.pipe()
        self.is_interrupted = False
        return self

    def __exit__(self, *error: object) -> None:
        self._reaper.communicate()
        os.close(self._alarm)
        os.close(self._sound_alarm)

    def interrupt(self) -> None:
        """End every run, now and from now on. It is safe in a signal handler."""
        self.is_interrupted = True
        os.write(self._sound_alarm, b"!")

    def _tell_reaper(self, number: int) -> None:
        assert self._reaper.stdin is not None
        with contextlib.suppress(BrokenPipeError):
            self._reaper.stdin.write(b"%d\n" % number)

    def run(
        self,
        arguments: Sequence[str],
        timeout: float | None,
        keep_output: bool,
        environment: Mapping[str, str] | None = None,
    ) -> Ended:
        """Raises OSError if it cannot start, and KeyboardInterrupt if it was interrupted."""
        if self.is_interrupted:
            raise KeyboardInterrupt
        started = time.perf_counter()
        process = subprocess.Popen(
            arguments,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE if keep_output else subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=environment,
            start_new_session=True,
        )
        self._tell_reaper(process.pid)
        with contextlib.closing(_Run(process, started)) as run:
            if not (in_time := run.exits_within(timeout or math.inf, self._alarm)):
                _signal_group(process.pid, signal.SIGTERM)
                run.exits_within(_GRACE_SECONDS)
        self._tell_reaper(-process.pid)
        status = process.returncode if in_time else None
        if self.is_interrupted and status != 0:
            raise KeyboardInterrupt
        output, errors = (bytes(run.tails[pipe]) for pipe in (process.stdout, process.stderr))
        return Ended(status, run.seconds, output, errors)
