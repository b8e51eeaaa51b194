"""`select_best`: make a Selector's runs, in turn or on an executor, and record how each ends."""

import collections
import contextlib
import dataclasses
import functools
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent import futures
from concurrent.futures import Executor, Future
from typing import Any, Literal

from rs_jax import checks
from rs_jax.errors import InputError, printable
from rs_jax.machine import usable_cores
from rs_jax.methods import Method
from rs_jax.runs.events import outputs_in, reporting
from rs_jax.runs.table import VALUE
from rs_jax.selecting.observations import as_result
from rs_jax.selecting.selector import Selector, Trial
from rs_jax.verdicts.verdict import Verdict

Simulator = Callable[[Any, Any], float | Mapping[str, Any]]
_TICK_SECONDS, _MOST_CANCELLATIONS = 0.25, 20
_SKIP_HINT = ' To record such a run as failed and go on, pass on_error="skip".'
_KEPT_HINT = " If a name was wrong, correct it and resume, and this result is used."
_CRASH_HINT = " A resume makes the runs that were under way one at a time, to find the cause."


def select_best(
    simulator: Simulator,
    alternatives: Iterable[Any],
    budget: float,
    *,
    seed: int = 0,
    minimize: bool | Sequence[str] = False,
    method: str | Method | None = None,
    pilot: int | None = None,
    probability: float | None = None,
    delta: float | Mapping[str, float] | None = None,
    loss: float | None = None,
    cost: float | None = None,
    features: Any = None,
    observations: Any = (),
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress_bar: bool | None = None,
    instances: Iterable[Any] | None = None,
    guarantee: bool = False,
    value_range: tuple[float, float] | None = None,
    deterministic: bool | Iterable[Any] = False,
    on_error: Literal["raise", "skip"] = "raise",
    objective: str | Sequence[str] | None = None,
    subject_to: str | Sequence[str] | None = None,
    choose: int | None = None,
    budget_in: str | None = None,
) -> Verdict:
    """Call `simulator(alternative, seed)` at most `budget` times, and say which is best.

    Seed the simulator's random numbers from `seed`: runs that share one are then compared on common
    random numbers, which can save most of the budget. Ignoring it is safe too.
    With `instances`, the call is `simulator(alternative, instance)`, never twice for one pair.
    It returns a number, or a mapping of outputs to numbers for `objective` and `subject_to`.

    The other arguments are those of `rs.Selector`, and:

    Args:
        executor: A `concurrent.futures` executor that makes runs in parallel, or a Dask client.
        workers: Runs under way at once. By default the executor's size, or else the cores.
        progress_bar: Whether to show one. By default, in a terminal or a notebook.
        on_error: "skip" records an exception, or a result that is no finite number, as a failed
            run and goes on. Failed runs are not charged, and the verdict counts them.
    """
    if not callable(simulator):
        raise InputError(
            f"simulator must be a function of (alternative, seed), not {simulator!r:.80}."
        )
    if workers is not None and executor is None:
        raise InputError(
            "workers needs an executor, such as concurrent.futures.ProcessPoolExecutor()."
        )
    if on_error not in ("raise", "skip"):
        raise InputError(f'on_error must be "raise" or "skip", not {on_error!r:.80}.')
    if executor is not None and hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    workers = checks.whole_number("workers", _size_of(executor) if workers is None else workers, 1)
    selector = Selector(
        alternatives,
        budget,
        seed=seed,
        minimize=minimize,
        method=method,
        pilot=pilot,
        probability=probability,
        delta=delta,
        loss=loss,
        cost=cost,
        features=features,
        observations=observations,
        checkpoint=checkpoint,
        instances=instances,
        guarantee=guarantee,
        value_range=value_range,
        deterministic=deterministic,
        objective=objective,
        subject_to=subject_to,
        choose=choose,
        budget_in=budget_in,
    )

    def job(trial: Trial) -> Callable[[], Any]:
        draw = trial.seed if instances is None else trial.instance
        return functools.partial(simulator, trial.alternative, draw)

    with _rescuing(selector, checkpoint), _progress_bar(selector, budget, progress_bar) as report:
        runner = Runner(selector, job, on_error == "skip", report)
        if executor is None:
            runner.run_in_turn()
        else:
            runner.run_on(executor, workers)
        return selector.verdict()


def _error_text(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


@dataclasses.dataclass
class Runner:
    """`job` gives the function that makes a trial's run. `report` hears of each run that ends,
    with the reason if it failed, and `tick` is called a few times a second while runs are awaited.
    """

    selector: Selector
    job: Callable[[Trial], Callable[[], Any]]
    skips_failures: bool
    report: Callable[[Trial, str | None], None]
    tick: Callable[[], None] = lambda: None
    explain: Callable[[Exception], str] = _error_text

    def __post_init__(self) -> None:
        pending, self._errors = self.selector.pending, dict(self.selector._runs.errors)
        self._needs_names = self.selector._recorder.settings.needed_outputs != (VALUE,)
        # A crash ends every run under way. Only one that crashes alone is known to be the cause.
        self._suspects = {trial.number for trial in pending if self._errors.get(trial.number)}
        pending.sort(key=lambda trial: trial.number not in self._suspects)
        pending = [trial for trial in pending if not self._take_kept_result(trial)]
        self._unfinished, self._cancellations = (
            collections.deque(pending),
            collections.Counter[int](),
        )

    def _take_kept_result(self, trial: Trial) -> bool:
        """A result that was refused for want of an output may suit the goal as it now stands."""
        details = self.selector._runs.details.values() if trial.number in self._errors else ()
        for event in details:
            if event.get("trial") == trial.number and "outputs" in event:
                with contextlib.suppress(InputError):
                    kept = {"value": event["outputs"], "seconds": event["seconds"]}
                    self.selector._answer("tell", trial, **kept)
                    return True
        return False

    def _next(self) -> Trial | None:
        """The trials that were interrupted or cancelled, and then new ones."""
        return self._unfinished.popleft() if self._unfinished else self.selector._next()

    def _fail(
        self, trial: Trial, error: Exception, seconds: float, is_ours: bool, outputs: Any
    ) -> str:
        """Without skipping, a resume tries the run once more, as its cause may have been fixed."""
        reason, has_crashed = self.explain(error), isinstance(error, futures.BrokenExecutor)
        kept = {} if outputs is None else {"outputs": outputs, "seconds": seconds}
        is_repeated = self._errors.get(trial.number) is has_crashed and outputs is None
        if is_repeated or (self.skips_failures and not has_crashed):
            timed_out = isinstance(error, TimeoutError | subprocess.TimeoutExpired)
            self.selector._answer(
                "fail", trial, reason=reason, timed_out=timed_out, **{"seconds": seconds} | kept
            )
            if not has_crashed:
                return reason
        else:
            self.selector._answer("error", trial, reason=reason, crashed=has_crashed, **kept)
        if is_ours:
            is_misnamed = outputs is not None and not self.selector._runs.finished.any()
            raise InputError(f"{error}{_KEPT_HINT if is_misnamed else _SKIP_HINT}") from None
        raise error

    def _record(self, trial: Trial, result: Callable[[], Any], started: float) -> str | None:
        has_returned, outputs = False, None
        try:
            try:
                value, has_returned = result(), True
                if type(value := as_result(trial.alternative, value)) is dict or self._needs_names:
                    self.selector._require_outputs(trial, outputs := outputs_in(reporting(value)))
            except Exception as error:
                return self._fail(trial, error, _since(started), has_returned, outputs)
            self.selector._answer("tell", trial, value=value, seconds=_since(started))
            return None
        except Exception as error:
            where = f"on {trial.instance!r:.80}"
            where = f"with seed {trial.seed}" if trial.instance is None else where
            hint = "" if has_returned or self.skips_failures else _SKIP_HINT
            hint = _CRASH_HINT if isinstance(error, futures.BrokenExecutor) else hint
            error.add_note(printable(f"This was the run of {trial.alternative!r} {where}.{hint}"))
            raise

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
            self.report(trial, self._record(trial, self.job(trial), time.perf_counter()))

    def run_on(self, executor: Executor, workers: int) -> None:
        """Runs are recorded by the executor's threads, as this one may be busy compiling."""
        self.selector._compiles_aside = workers > 1
        running: dict[Future[Any], tuple[Trial, float]] = {}
        ended = collections.deque[tuple[Trial, str | None]]()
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
                        ended.append((trial, self._record(trial, future.result, started)))
                        self._suspects.discard(trial.number)
                except BaseException as error:
                    errors.append(error)
                del running[future]
            news.set()

        if self._suspects:  # an executor that is broken from the start must not convict one
            with contextlib.suppress(futures.CancelledError):
                executor.submit(int).result()
        try:
            while True:
                news.clear()
                was_idle, started = not running, 0
                free = (1 if self._suspects else workers) - len(running)
                while started < free and not errors and (trial := self._next()) is not None:
                    job, now = self.job(trial), time.perf_counter()
                    running[future := executor.submit(job)] = trial, now
                    future.add_done_callback(collect)
                    started += 1
                while ended:
                    self.report(*ended.popleft())
                if errors:
                    raise errors[0]
                if was_idle and not started:
                    return
                self.tick()
                news.wait(_TICK_SECONDS)
        finally:
            # After an error or Ctrl-C, runs under way may have cost hours: wait, and keep them too.
            # Other executors, such as Dask's, would cancel even a run that has begun.
            if isinstance(executor, futures.ThreadPoolExecutor | futures.ProcessPoolExecutor):
                for future in list(running):
                    future.cancel()
            while running:  # `futures.wait` would overlook one that was merely cancelled
                news.wait(_TICK_SECONDS)
                news.clear()
                for future in [each for each in list(running) if each.done()]:
                    collect(future)
            while ended:
                self.report(*ended.popleft())


def _since(started: float) -> float:
    return round(time.perf_counter() - started, 7)


@contextlib.contextmanager
def holding_checkpoint(selector: Selector) -> Iterator[None]:
    """No other Selector may take the file over meanwhile, and any may afterwards."""
    if (journal := selector._recorder.journal) is not None:
        journal.is_running = True
    try:
        yield
    finally:
        if journal is not None:
            journal.is_running = False
        selector.close()


def is_saved(selector: Selector) -> bool:
    """Whether its checkpoint holds the runs, and was not deleted or taken over meanwhile."""
    return selector._recorder.journal is not None and selector._recorder.journal.is_intact()


def rescued(selector: Selector) -> str | None:
    """The path of a temporary file with the finished runs, if there are any and it can be made."""
    if selector._runs_made:
        with contextlib.suppress(OSError, InputError):
            path = os.path.join(tempfile.mkdtemp(prefix="rs-jax-"), "runs.jsonl")
            selector.save(path)
            return path
    return None


@contextlib.contextmanager
def _rescuing(selector: Selector, checkpoint: Any) -> Iterator[None]:
    """An error says where the runs are. With no checkpoint, it would take them with it."""
    try:
        with holding_checkpoint(selector):
            yield
    except BaseException as error:
        if is_saved(selector):
            where = os.fspath(checkpoint)
            error.add_note(f"The finished runs are saved in {where!r}. To resume, repeat the call.")
        elif path := rescued(selector):
            error.add_note(f"The finished runs are saved. To resume, pass checkpoint={path!r}.")
        raise


@contextlib.contextmanager
def _progress_bar(
    selector: Selector, budget: float, shown: bool | None
) -> Iterator[Callable[[Trial, str | None], None]]:
    if shown is None:
        shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not shown:  # spare the import
        yield lambda trial, failure: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    budget_in = selector._recorder.settings.budget_in
    amount = MofNCompleteColumn() if budget_in is None else "{task.completed:.4g}/{task.total:g}"
    columns = (*Progress.get_default_columns(), amount)
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        made = selector.spent if budget_in else selector._runs_made
        task = bar.add_task("Simulating", total=budget)
        bar.update(task, completed=made)
        if budget_in:
            yield lambda trial, failure: bar.update(task, completed=selector.spent)
        else:
            yield lambda trial, failure: bar.advance(task, failure is None)


def _size_of(executor: Any) -> int:
    if client := getattr(executor, "_client", None):  # Dask's
        return sum(client.nthreads().values()) or usable_cores()
    return getattr(executor, "_max_workers", None) or usable_cores()
