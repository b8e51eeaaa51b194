"""Work on threads that Ctrl-C can leave behind.

Nothing interrupts XLA while it compiles or runs. So the caller's thread only ever waits, and the
others are daemons, which do not keep the process alive as those of `concurrent.futures` would.
"""

import atexit
import contextlib
import queue
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import jax

Value = TypeVar("Value")

_GRACE_SECONDS = 0.5
_left_behind: list[tuple[threading.Thread, float]] = []


def result_of(future: "Future[Value]") -> Value:
    # On Windows, and when another thread took the signal, an endless wait would not see Ctrl-C.
    while not wait([future], 0.2).done:
        pass
    return future.result()


def _settle(future: Future[Any], function: Callable[..., Any], *arguments: Any) -> None:
    try:
        future.set_result(function(*arguments))
    except BaseException as error:
        future.set_exception(error)


@contextlib.contextmanager
def workers(count: int) -> Iterator[Callable[..., Future[Any]]]:
    """A function that submits calls to `count` threads. On leaving, unstarted ones are dropped."""
    calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threads: list[threading.Thread] = []
    left = threading.Event()

    @jax.enable_x64(jax.enable_x64.value)  # the setting is a thread's own, and callbacks need it
    def work() -> None:
        while (call := calls.get()) is not None and not left.is_set():
            _settle(*call)

    def submit(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        calls.put((future, function, *arguments))
        if len(threads) < count:
            thread = threading.Thread(target=work, daemon=True, name="rs-jax")
            thread.start()
            threads.append(thread)
        return future

    try:
        yield submit
    finally:
        left.set()
        for _ in range(count):
            calls.put(None)
        _join([(thread, _GRACE_SECONDS) for thread in threads])
        _left_behind.extend((thread, 0) for thread in threads if thread.is_alive())


def started(function: Callable[[], Value], seconds_at_exit: float) -> "Future[Value]":
    """`function()` on a thread of its own, which runs to the end whether or not anyone waits."""
    future: Future[Value] = Future()
    work = jax.enable_x64(jax.enable_x64.value)(_settle)
    thread = threading.Thread(target=work, args=(future, function), daemon=True, name="rs-jax")
    _left_behind[:] = [each for each in _left_behind if each[0].is_alive()]
    thread.start()
    _left_behind.append((thread, seconds_at_exit))
    return future


def any_left_behind() -> bool:
    return any(thread.is_alive() for thread, _ in _left_behind)


def _join(threads: list[tuple[threading.Thread, float]]) -> None:
    start = time.monotonic()
    for thread, seconds in threads:
        thread.join(max(start + seconds - time.monotonic(), 0))


# A thread that comes back from XLA while Python shuts down aborts the process noisily.
atexit.register(_join, _left_behind)
