"""Run a Python simulator under a `Selector` until the best alternative is found."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

from rs_jax import checks
from rs_jax.engine.plan import usable_cores
from rs_jax.errors import InputError
from rs_jax.methods import Method
from rs_jax.selection.selector import Selector, Trial
from rs_jax.selection.verdict import Verdict

Simulator = Callable[[Any, int], float]


def _trials(selector: Selector) -> Callable[[], Trial | None]:
    """Gives the trials that an interrupted run left pending, then new ones."""
    unfinished = selector.pending
    return lambda: unfinished.pop(0) if unfinished else None if selector.done else selector.ask()


@contextlib.contextmanager
def _naming(trial: Trial) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        error.add_note(f"This was the run of {trial.alternative!r} with seed {trial.seed}.")
        raise


def _run_in_turn(simulator: Simulator, selector: Selector, report: Callable[[], None]) -> None:
    for trial in iter(_trials(selector), None):
        with _naming(trial):
            selector.tell(trial, simulator(trial.alternative, trial.seed))
        report()


def _run_in_parallel(
    simulator: Simulator,
    selector: Selector,
    report: Callable[[], None],
    executor: Executor,
    workers: int,
) -> None:
    next_trial, running = _trials(selector), dict[Future[float], Trial]()

    def collect(future: Future[float]) -> None:
        with _naming(trial := running.pop(future)):
            selector.tell(trial, future.result())
        report()

    try:
        while True:
            while len(running) < workers and (trial := next_trial()) is not None:
                running[executor.submit(simulator, trial.alternative, trial.seed)] = trial
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                collect(future)
    finally:
        # After an error or Ctrl-C, runs under way may have cost hours: wait, and keep them too.
        under_way = {future for future in running if not future.cancel()}
        while under_way:
            finished, under_way = wait(under_way, return_when=FIRST_COMPLETED)
            for future in finished:
                if future.exception() is None:
                    with contextlib.suppress(InputError):
                        collect(future)


@contextlib.contextmanager
def _rescuing(selector: Selector) -> Iterator[None]:
    """With no checkpoint, an error would take the finished runs with it."""
    try:
        yield
    except BaseException as error:
        if selector.spent > len(selector.pending):
            with contextlib.suppress(OSError, InputError):
                path = os.path.join(tempfile.mkdtemp(prefix="rs-jax-"), "runs.jsonl")
                selector.save(path)
                error.add_note(f"The finished runs are saved. To resume, pass checkpoint={path!r}.")
        raise


@contextlib.contextmanager
def _progress_bar(
    selector: Selector, budget: int, shown: bool | None
) -> Iterator[Callable[[], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    shown = (console.is_terminal or console.is_jupyter) if shown is None else shown
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not shown, redirect_stdout=False) as bar:
        task = bar.add_task(
            "Simulating", total=budget, completed=selector.spent - len(selector.pending)
        )
        yield lambda: bar.advance(task)


def select_best(
    simulator: Simulator,
    alternatives: Iterable[Any],
    budget: int,
    *,
    seed: int = 0,
    minimize: bool = False,
    method: str | Method | None = None,
    pilot: int | None = None,
    probability: float | None = None,
    delta: float | None = None,
    loss: float | None = None,
    features: Any = None,
    observations: Any = (),
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress_bar: bool | None = None,
) -> Verdict:
    """Call `simulator(alternative, seed)` at most `budget` times, and say which is best.

    Seed the simulator's random numbers from `seed`: runs that share one are then compared on common
    random numbers, which can save most of the budget. Ignoring it is safe too.

    The other arguments are those of `rs.Selector`, and:

    Args:
        executor: A `concurrent.futures` executor that makes runs in parallel.
        workers: Runs under way at once. By default the executor's size, or else the cores.
        progress_bar: Whether to show one. By default, in a terminal or a notebook.
    """
    if not callable(simulator):
        raise InputError(
            f"simulator must be a function of (alternative, seed), not {simulator!r:.80}."
        )
    if workers is not None and executor is None:
        raise InputError(
            "workers needs an executor, such as concurrent.futures.ProcessPoolExecutor()."
        )
    if workers is None:
        workers = getattr(executor, "_max_workers", None) or usable_cores()
    workers = checks.whole_number("workers", workers, 1)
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
        features=features,
        observations=observations,
        checkpoint=checkpoint,
    )
    rescue = _rescuing(selector) if checkpoint is None else contextlib.nullcontext()
    with rescue, _progress_bar(selector, budget, progress_bar) as report:
        if executor is None:
            _run_in_turn(simulator, selector, report)
        else:
            _run_in_parallel(simulator, selector, report, executor, workers)
    return selector.verdict()
