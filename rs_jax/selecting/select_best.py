"""Run a Python simulator under a `Selector` until the best alternative is found."""

import contextlib
import functools
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from typing import Any, Literal

from rs_jax import checks
from rs_jax.comparing.verdict import Verdict
from rs_jax.errors import InputError
from rs_jax.machine import usable_cores
from rs_jax.methods import Method
from rs_jax.selecting.running import Runner
from rs_jax.selecting.selector import Selector, Trial

Simulator = Callable[[Any, Any], float]


def rescued(selector: Selector) -> str | None:
    """The path of a temporary file with the finished runs, if there are any and it can be made."""
    if selector.spent > len(selector.pending):
        with contextlib.suppress(OSError, InputError):
            path = os.path.join(tempfile.mkdtemp(prefix="rs-jax-"), "runs.jsonl")
            selector.save(path)
            return path
    return None


@contextlib.contextmanager
def _rescuing(selector: Selector, checkpoint: Any) -> Iterator[None]:
    """An error says where the runs are. With no checkpoint, it would take them with it."""
    try:
        yield
    except BaseException as error:
        if checkpoint is not None:
            where = os.fspath(checkpoint)
            error.add_note(f"The finished runs are saved in {where!r}. To resume, repeat the call.")
        elif path := rescued(selector):
            error.add_note(f"The finished runs are saved. To resume, pass checkpoint={path!r}.")
        raise


@contextlib.contextmanager
def _progress_bar(
    selector: Selector, budget: int, shown: bool | None
) -> Iterator[Callable[[Trial, str | None], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    shown = (console.is_terminal or console.is_jupyter) if shown is None else shown
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not shown, redirect_stdout=False) as bar:
        task = bar.add_task(
            "Simulating", total=budget, completed=selector.spent - len(selector.pending)
        )
        yield lambda trial, failure: bar.advance(task, failure is None) if shown else None


def _size_of(executor: Any) -> int:
    if client := getattr(executor, "_client", None):  # Dask's
        return sum(client.nthreads().values()) or usable_cores()
    return getattr(executor, "_max_workers", None) or usable_cores()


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
) -> Verdict:
    """Call `simulator(alternative, seed)` at most `budget` times, and say which is best.

    Seed the simulator's random numbers from `seed`: runs that share one are then compared on common
    random numbers, which can save most of the budget. Ignoring it is safe too.
    With `instances`, the call is `simulator(alternative, instance)`, never twice for one pair.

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
    )

    def job(trial: Trial) -> Callable[[], float]:
        draw = trial.seed if instances is None else trial.instance
        return functools.partial(simulator, trial.alternative, draw)

    with _rescuing(selector, checkpoint), _progress_bar(selector, budget, progress_bar) as report:
        runner = Runner(selector, job, on_error == "skip", report)
        if executor is None:
            runner.run_in_turn()
        else:
            runner.run_on(executor, workers)
        return selector.verdict()
