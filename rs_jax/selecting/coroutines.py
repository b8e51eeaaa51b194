"""An executor for `async def` simulators.

They run on an event loop in another thread, so the caller may be inside a loop of its own.
"""

import asyncio
import contextlib
import functools
import os
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor, Future
from typing import Any

from rs_jax.errors import InputError


@functools.cache
def _shared_loop(process: int) -> asyncio.AbstractEventLoop:
    """One serves every selection, as clients and semaphores stay tied to their first loop."""
    loop = asyncio.new_event_loop()
    threading.Thread(None, loop.run_forever, "rs-jax event loop", daemon=True).start()
    return loop


class LoopExecutor(Executor):
    def __init__(self, loop: Any = None):
        self._loop = _shared_loop(os.getpid()) if loop is None else loop
        if not isinstance(self._loop, asyncio.AbstractEventLoop):
            raise InputError("An async simulator needs no executor. Leave it out, and set workers.")
        with contextlib.suppress(RuntimeError):  # this thread has no running loop
            if asyncio.get_running_loop() is self._loop:
                raise InputError(
                    "select_best would block the event loop that its runs need. Call it as "
                    "`await asyncio.to_thread(rs.select_best, ...)`."
                )
        if loop is not None and not loop.is_running():
            raise InputError("The event loop given as executor is not running. Leave it out.")
        self._tasks: set[asyncio.Task[None]] = set()

    def submit(self, job: Callable[[], Awaitable[Any]], /) -> Future[Any]:  # type: ignore[override]
        future: Future[Any] = Future()

        async def run() -> None:
            try:
                result = await job()
            except asyncio.CancelledError:
                raise
            except BaseException as error:  # SystemExit would end the loop
                future.set_exception(error)
            else:
                future.set_result(result)

        def start() -> None:
            self._tasks.add(task := self._loop.create_task(run()))
            task.add_done_callback(self._tasks.discard)
            task.add_done_callback(lambda task: future.cancel())  # unless it has ended

        self._loop.call_soon_threadsafe(start)
        return future

    def cancel_runs(self) -> None:
        """A run that has just finished still gives its result."""
        self._loop.call_soon_threadsafe(lambda: [task.cancel() for task in self._tasks])

    def waiting(self, simulator: Callable[..., Awaitable[Any]]) -> Callable[..., Any]:
        """The simulator as an ordinary function."""

        def call(*arguments: Any) -> Any:
            try:
                return self.submit(functools.partial(simulator, *arguments)).result()
            finally:
                self.cancel_runs()

        return call
