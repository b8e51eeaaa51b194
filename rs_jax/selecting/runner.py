"""Make a Selector's runs, in turn or on an executor, and record how each ends."""

import collections
import contextlib
import dataclasses
import heapq
import subprocess
import threading
import time
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import Executor, Future
from typing import Any

from rs_jax.errors import InputError, printable
from rs_jax.runs.events import outputs_in, reporting
from rs_jax.runs.table import VALUE
from rs_jax.selecting.observations import as_result
from rs_jax.selecting.selector import Selector, Trial

_TICK_SECONDS, _MOST_CANCELLATIONS = 0.25, 20
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 60.0
_GRACE_SECONDS = 1.0  # for a cancelled run to tidy up
_SKIP_HINT = ' To record such a run as failed and go on, pass on_error="skip".'
_KEPT_HINT = " If a name was wrong, correct it and resume, and this result is used."
_CRASH_HINT = " A resume makes the runs that were under way one at a time, to find the cause."


def _error_text(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def pause_before(retry: int, trial: int) -> float:
    """It doubles each time. Runs that failed together get pauses up to a quarter apart."""
    return min(_FIRST_PAUSE * 2 ** min(retry, 20), _LONGEST_PAUSE) * (1 + trial * 0.618 % 1 / 4)


@dataclasses.dataclass
class Runner:
    """`job` gives the function that makes a trial's run. `report` hears of each run that ends,
    with the reason if it failed, and `tick` is called often, while runs are awaited too.

    A retry waits here, and not in a library's loop inside the job. So its pause is no part of the
    run's seconds, Ctrl-C and the time limit cut it short, and a remote worker needs nothing more.
    """

    selector: Selector
    job: Callable[[Trial], Callable[[], Any]]
    skips_failures: bool
    report: Callable[[Trial, str | None], None] = lambda trial, failure: None
    tick: Callable[[], None] = lambda: None
    explain: Callable[[Exception], str] = _error_text
    retries: int = 0
    cancel_runs: Callable[[], None] | None = None  # ends those under way, where that can be done

    def __post_init__(self) -> None:
        pending, self._errors = self.selector.pending, dict(self.selector._runs.errors)
        self._needs_names = self.selector._recorder.settings.needed_outputs != (VALUE,)
        # A crash ends every run under way. Only one that crashes alone is known to be the cause.
        self._suspects = {trial.number for trial in pending if self._errors.get(trial.number)}
        pending.sort(key=lambda trial: trial.number not in self._suspects)
        kept = {x["trial"]: x for x in self.selector._runs.details.values() if "outputs" in x}
        pending = [each for each in pending if not self._take_kept(each, kept.get(each.number))]
        self._unfinished = collections.deque(pending)
        self._cancellations, self._retried = collections.Counter[int](), collections.Counter[int]()
        self._paused: list[tuple[float, int, Trial]] = []  # a heap, by the time of the next try
        self._ended = collections.deque[tuple[Trial, str | None]]()

    def _take_kept(self, trial: Trial, event: Any) -> bool:
        """A result that was refused for want of an output may suit the goal as it now stands."""
        if event is not None:
            with contextlib.suppress(InputError):
                kept = {"value": event["outputs"], "seconds": event["seconds"]}
                self.selector._answer("tell", trial, **kept)
                return True
        return False

    def _next(self) -> Trial | None:
        """The trials that were interrupted, cancelled or paused, and then new ones."""
        if self._unfinished and not self.selector._is_out_of_time:
            return self._unfinished.popleft()
        return self.selector._next()

    def _end_pauses(self) -> float:
        """Of the retries that are due. Gives the seconds to wait before looking again."""
        while self._paused and self._paused[0][0] <= time.monotonic():
            self._unfinished.append(heapq.heappop(self._paused)[2])
        until_due = self._paused[0][0] - time.monotonic() if self._paused else _TICK_SECONDS
        return max(min(until_due, _TICK_SECONDS, self.selector._seconds_left), 0.001)

    def _sit_out_pauses(self) -> None:
        while self._paused and not self.selector._is_out_of_time:
            self.tick()
            seconds = self._end_pauses()
            time.sleep(seconds * bool(self._paused))

    def all_unfinished(self) -> list[Trial]:
        self._sit_out_pauses()
        return [self._unfinished.popleft() for _ in range(len(self._unfinished))]

    def has_retries(self, number: int) -> bool:
        return self._retried[number] < self.retries

    def _fail(
        self, trial: Trial, error: Exception, seconds: float, is_ours: bool, outputs: Any
    ) -> None:
        """Without skipping, a resume tries the run once more, as its cause may have been fixed."""
        reason, has_crashed = self.explain(error), isinstance(error, futures.BrokenExecutor)
        is_misnamed = outputs is not None and not self.selector._runs.finished.any()
        if self.has_retries(trial.number) and not (has_crashed or is_misnamed):
            due = time.monotonic() + pause_before(self._retried[trial.number], trial.number)
            self._retried[trial.number] += 1
            return heapq.heappush(self._paused, (due, trial.number, trial))
        kept = {} if outputs is None else {"outputs": outputs, "seconds": seconds}
        is_repeated = self._errors.get(trial.number) is has_crashed and outputs is None
        if is_repeated or (self.skips_failures and not has_crashed):
            timed_out = isinstance(error, TimeoutError | subprocess.TimeoutExpired)
            self.selector._answer(
                "fail", trial, reason=reason, timed_out=timed_out, **{"seconds": seconds} | kept
            )
            if not has_crashed:
                return self._ended.append((trial, reason))
        else:
            self.selector._answer("error", trial, reason=reason, crashed=has_crashed, **kept)
        if is_ours:
            raise InputError(f"{error}{_KEPT_HINT if is_misnamed else _SKIP_HINT}") from None
        raise error

    def record(
        self, trial: Trial, result: Callable[[], Any], seconds: float, is_ours: bool = False
    ) -> None:
        """Call `result`, which may be the run itself, after the `seconds` that it has taken so far.

        `is_ours` says that it raises a refusal of what the simulator returned.
        """
        started, outputs = time.perf_counter() - seconds, None
        try:
            try:
                value, is_ours = result(), True
                if type(value := as_result(trial.alternative, value)) is dict or self._needs_names:
                    self.selector._require_outputs(trial, outputs := outputs_in(reporting(value)))
            except Exception as error:
                return self._fail(trial, error, _since(started), is_ours, outputs)
            self.selector._answer("tell", trial, value=value, seconds=_since(started))
            self._ended.append((trial, None))
        except Exception as error:
            hint = "" if is_ours or self.skips_failures else _SKIP_HINT
            hint = _CRASH_HINT if isinstance(error, futures.BrokenExecutor) else hint
            tries = f", tried {n + 1} times" if (n := self._retried[trial.number]) else ""
            error.add_note(printable(f"This was the run of {trial._described()}{tries}.{hint}"))
            raise

    def report_ended(self) -> None:
        while self._ended:
            self.report(*self._ended.popleft())
        self.tick()

    def _run_again(self, trial: Trial) -> None:
        """A cancellation is the executor's doing, and says nothing of the alternative."""
        self._cancellations[trial.number] += 1
        if self._cancellations[trial.number] >= _MOST_CANCELLATIONS:
            raise InputError(
                f"The executor cancelled a run of {trial.alternative!r:.80} {_MOST_CANCELLATIONS} "
                "times. Check the executor, or use another."
            )
        self._unfinished.appendleft(trial)

    def run_in_turn(self) -> None:
        while (trial := self._next()) is not None:
            self.record(trial, self.job(trial), 0.0)
            self.report_ended()
            self._sit_out_pauses()

    def run_on(self, executor: Executor, workers: int) -> None:
        """Runs are recorded by the executor's threads, as this one may be busy compiling.

        A run that waits for its retry keeps its worker, which eases the load on a service.
        """
        self.selector._compiles_aside = workers > 1
        running: dict[Future[Any], tuple[Trial, float]] = {}
        errors: list[BaseException] = []
        lock, news = threading.Lock(), threading.Event()

        def collect(future: Future[Any]) -> None:
            with lock:
                if future not in running:
                    return
                trial, started = running[future]
                try:
                    if future.cancelled() or isinstance(future.exception(), futures.CancelledError):
                        self._run_again(trial)
                    else:
                        self.record(trial, future.result, time.perf_counter() - started)
                        self._suspects.discard(trial.number)
                except BaseException as error:
                    errors.append(error)
                del running[future]
            news.set()

        def await_runs(end: float) -> None:
            # `futures.wait` would overlook one that was merely cancelled
            while running and (left := end - time.monotonic()) > 0:
                news.wait(min(left, _TICK_SECONDS))
                news.clear()
                for future in [each for each in list(running) if each.done()]:
                    collect(future)

        if self._suspects and self.cancel_runs is None:  # one broken from the start convicts none
            with contextlib.suppress(futures.CancelledError):
                executor.submit(int).result()
        is_interrupted = False
        try:
            while not self.selector._is_out_of_time:
                news.clear()
                with lock:
                    seconds, started = self._end_pauses(), 0
                    busy = len(running) + len(self._paused)
                free = (1 if self._suspects else workers) - busy
                while started < free and not errors and (trial := self._next()) is not None:
                    job, now = self.job(trial), time.perf_counter()
                    running[future := executor.submit(job)] = trial, now
                    future.add_done_callback(collect)
                    started += 1
                self.report_ended()
                if errors:
                    raise errors[0]
                if not busy and not started:
                    return
                news.wait(seconds)
        except KeyboardInterrupt:
            is_interrupted = True
            raise
        finally:
            # Runs under way may have cost hours: while there is time, wait and keep them too.
            # Other executors, such as Dask's, would cancel even a run that has begun.
            if isinstance(executor, futures.ThreadPoolExecutor | futures.ProcessPoolExecutor):
                for future in list(running):
                    future.cancel()
            try:
                if not (is_interrupted and self.cancel_runs):
                    await_runs(time.monotonic() + self.selector._seconds_left)
            finally:
                if running and self.cancel_runs:
                    self.cancel_runs()
                    await_runs(time.monotonic() + _GRACE_SECONDS)
                with lock:
                    running.clear()  # they stay pending
            while self._ended:
                self.report(*self._ended.popleft())


def _since(started: float) -> float:
    return round(time.perf_counter() - started, 7)
