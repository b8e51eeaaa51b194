"""`select_best`: a Selector and a simulator, joined in the way that suits the simulator."""

import contextlib
import functools
import inspect
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Literal

from rs_jax import checks
from rs_jax.errors import InputError
from rs_jax.machine import usable_cores
from rs_jax.methods import Method
from rs_jax.selecting.progress import showing_progress
from rs_jax.selecting.runner import Runner
from rs_jax.selecting.selector import Selector, Trial
from rs_jax.verdicts.verdict import Verdict

Simulator = Callable[[Any, Any], Any]
_USUAL_COROUTINES = 8


def select_best(
    simulator: Simulator,
    alternatives: Iterable[Any],
    budget: float | None = None,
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
    time_limit: float | None = None,
    baseline: Any = None,
    vectorized: bool = False,
    batch_size: int | None = None,
    retries: int = 0,
) -> Verdict:
    """Call `simulator(alternative, seed)` at most `budget` times, and say which is best.

    Seed the simulator's random numbers from `seed`: runs that share one are then compared on common
    random numbers, which can save most of the budget. Ignoring it is safe too.
    With `instances`, the call is `simulator(alternative, instance)`, never twice for one pair.
    It returns a number, or a mapping of outputs to numbers for `objective` and `subject_to`.
    It may be an `async def` function, even where an event loop is running already.

    The other arguments are those of `rs.Selector`, and:

    Args:
        executor: A `concurrent.futures` executor that makes runs in parallel, or a Dask client.
            For an async simulator, the running event loop that it must use, if any. Call
            `select_best` through `asyncio.to_thread` then, so that the loop keeps running.
        workers: Runs under way at once. By default the executor's size, or 8 if it is async.
        progress_bar: Whether to show one. By default, in a terminal or a notebook.
        on_error: "raise" stops at the first error, and a resume tries that run once more. "skip"
            records an exception, or a result that is no finite number, as a failed run and goes
            on. Failed runs are not charged, and the verdict counts them.
        vectorized: Call it with the arrays of an `rs.Trials`, for an array of results or a mapping
            of arrays. Batches have five lengths, and are filled up with repeats that do not count.
            A NaN fails only its own run. If the call raises, parts are rerun to find the fault.
        batch_size: The longest batch; by default 4,096. It shrinks if memory runs out.
        retries: How often to repeat a run that fails, after 0.5 seconds and then twice as long each
            time, up to a minute. Only the last failure counts.
    """
    if not callable(simulator):
        raise InputError(
            f"simulator must be a function of (alternative, seed), not {simulator!r:.80}."
        )
    if on_error not in ("raise", "skip"):
        raise InputError(f'on_error must be "raise" or "skip", not {on_error!r:.80}.')
    retries, loop = checks.whole_number("retries", retries, 0), None
    _check_batching(vectorized, batch_size, executor, workers)
    if _is_async(simulator):
        from rs_jax.selecting.coroutines import LoopExecutor

        executor = loop = LoopExecutor(executor)
        workers = _USUAL_COROUTINES if workers is None else workers
    elif workers is not None and executor is None:
        raise InputError(
            "workers needs an executor, such as concurrent.futures.ProcessPoolExecutor(), or a "
            "simulator that is defined with `async def`."
        )
    elif executor is not None and hasattr(executor, "get_executor"):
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
        time_limit=time_limit,
        baseline=baseline,
    )

    def job(trial: Trial) -> Callable[[], Any]:
        draw = trial.seed if instances is None else trial.instance
        return functools.partial(simulator, trial.alternative, draw)

    with _rescuing(selector, checkpoint), showing_progress(selector, progress_bar) as tick:
        runner = Runner(selector, job, on_error == "skip", tick=tick, retries=retries)
        if vectorized:
            from rs_jax.selecting.batches import USUAL_SIZE, BatchRunner

            call = simulator if loop is None else loop.waiting(simulator)
            BatchRunner(runner, call, int(batch_size or USUAL_SIZE)).run()
        elif executor is None:
            runner.run_in_turn()
        else:
            runner.cancel_runs = None if loop is None else loop.cancel_runs
            runner.run_on(executor, workers)
        return selector.verdict()


def _is_async(simulator: Simulator) -> bool:
    return any(map(inspect.iscoroutinefunction, (simulator, type(simulator).__call__)))


def _check_batching(vectorized: Any, batch_size: Any, executor: Any, workers: Any) -> None:
    checks.true_or_false("vectorized", vectorized)
    if vectorized and (executor is not None or workers is not None):
        raise InputError(
            "A vectorized simulator is called with one batch at a time. Leave out executor and "
            "workers, and spread a batch over your devices inside it."
        )
    if batch_size is not None:
        checks.whole_number("batch_size", batch_size, 1)
        if not vectorized:
            raise InputError("batch_size is for a simulator of arrays; pass vectorized=True too.")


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


def _size_of(executor: Any) -> int:
    if client := getattr(executor, "_client", None):  # Dask's
        return sum(client.nthreads().values()) or usable_cores()
    return getattr(executor, "_max_workers", None) or usable_cores()
