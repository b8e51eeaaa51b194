"""One block of work, done the same way in this process and on a cluster's worker."""

import collections
import functools
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from rs_jax.engine import request
from rs_jax.engine.measures import Measures
from rs_jax.engine.result import Result
from rs_jax.engine.simulate import prepared
from rs_jax.machine import usable_cores
from rs_jax.sweeps.identity import Built
from rs_jax.sweeps.parts import one_line


class Job(NamedTuple):
    run_id: str
    span: range
    seed: int
    pilot: int
    steps: int
    x64: bool
    by_alternative: bool
    measures: Measures


class Task(NamedTuple):
    job: Job
    problem: Built
    method: Built
    stop: Built


Outcome = Result | str  # the block, or why it failed
Progress = Callable[[float], None] | None

_MOST_AHEAD = 8  # one thread traces for all, and cannot keep more of them compiling


def _started(job: Job, problem: Any, method: Any, stop: Any) -> Callable[[Progress], Outcome]:
    """A function that finishes the job. Its programs compile meanwhile."""
    key = jax.device_put(np.array(divmod(job.seed, 2**32), np.uint32))  # with nothing to compile
    sizes = job.steps, len(job.span), job.pilot, False, job.span.start, None

    def start() -> Callable[[Progress], Result]:
        request.checked(problem, method, stop, job.steps, job.pilot)
        return prepared(problem, method, key, stop, None, *sizes, job.by_alternative, job.measures)

    def attempt(function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            with jax.enable_x64(job.x64):
                return function(*arguments)
        except Exception as error:  # a user's part may raise anything, and the other runs go on
            return one_line(error)

    run = attempt(start)
    return lambda progress: run if isinstance(run, str) else attempt(run, progress)


def compute(job: Job, problem: Any, method: Any, stop: Any) -> Outcome:
    return _started(job, problem, method, stop)(None)


def compute_here(
    tasks: Iterable[Task], progress: Callable[[Job, float], None]
) -> Generator[tuple[Job, Outcome], None, None]:
    """Each task's outcome, in order. A few are started ahead, so that compiling uses every core."""
    waiting: collections.deque[tuple[Job, Callable[[Progress], Outcome]]] = collections.deque()

    def finish_all_but(count: int) -> Iterator[tuple[Job, Outcome]]:
        while len(waiting) > count:
            job, finish = waiting.popleft()
            yield job, finish(functools.partial(progress, job))

    ahead = min(2 * usable_cores(), _MOST_AHEAD)
    for job, *parts in tasks:
        waiting.append((job, _started(job, *(part.value for part in parts))))
        # Building the next part could change what a user's callback reads, or disturb a timing.
        is_alone = any(x.skeleton.has_users_code for x in parts) or "time" in job.measures.names
        yield from finish_all_but(0 if is_alone else ahead)
    yield from finish_all_but(0)
