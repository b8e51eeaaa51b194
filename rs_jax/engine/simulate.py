"""The driver: check the request, run blocks of replications, and gather their results."""

import collections
import dataclasses
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from rs_jax import checks
from rs_jax.engine import driving, request, threads
from rs_jax.engine.curves import Changes, Curves, Tally
from rs_jax.engine.devices import default_devices
from rs_jax.engine.driving import Stop
from rs_jax.engine.plan import plan_blocks, require_memory, threads_for
from rs_jax.engine.programs import Program, Stages
from rs_jax.engine.request import MOST
from rs_jax.engine.result import Result, concatenate
from rs_jax.engine.scan import Experiment
from rs_jax.engine.step import Status
from rs_jax.engine.streams import streams_from
from rs_jax.errors import InputError
from rs_jax.methods import Method
from rs_jax.problems.base import AbstractProblem

_FAILURES = {
    Status.BAD_PILOT: "the problem gave NaN or infinity in the pilot. Make its sampler finite.",
    Status.BAD_OBSERVATION: (
        "the problem gave NaN or infinity as an observation, or one outside the stopping rule's "
        "value_range. Make its sampler finite, or widen the range."
    ),
    Status.BAD_CHOICE: "the policy or select chose an index outside 0 to K - 1.",
    Status.BAD_BELIEF: "the belief became NaN or infinite. Check the prior and the update, or "
    "rescale the data if their squares overflow.",
}


@dataclasses.dataclass
class _Run:
    """Runs blocks, from any thread."""

    program: Program
    steps: int
    pilot_samples: int
    keep_curves: bool
    report: Callable[[int], None]
    cancelled: threading.Event = dataclasses.field(default_factory=threading.Event)

    def block(self, indices: range) -> tuple[Result, list[Changes]]:
        plan = self.program.plan
        count, steps, chunk = len(indices), self.steps, plan.chunk
        # Padding repeats the last replication, so it cannot fail or run on when the others do not.
        padded = np.minimum(indices.start + np.arange(plan.width), indices[-1])
        block, regrets = self.program.begin(padded.astype(np.int32))
        costs, first_picks = (np.array(x)[..., :count] for x in (regrets, block.state.selected))
        tally, reported = Tally(indices, costs, first_picks, steps, self.keep_curves), 0

        def rounds() -> Iterator[tuple[Any, ...]]:
            nonlocal block
            while True:
                block, output = self.program.advance(block, 0)
                news = np.asarray(output)[:, :count]
                yield news[:chunk], news[chunk:-1], news[-1]

        def chunks() -> Iterator[tuple[Any, ...]]:
            """The next is always under way on the devices while one is read."""
            nonlocal block
            # Even with no steps, one chunk runs: it checks the beliefs.
            block, ahead = self.program.advance(block, 0)
            for start in range(0, max(steps, 1), chunk):
                output, end = ahead, min(start + chunk, steps)
                if end < steps:
                    block, ahead = self.program.advance(block, end)
                news = np.asarray(output)[:, :count]
                yield news[: end - start], np.arange(start + 1, end + 1)[:, None], news[-1]

        for picks, times, status in rounds() if plan.in_rounds else chunks():
            # Entry 0 of a curve is the pilot's pick, whatever a first plan makes of it.
            tally.add(picks, times.clip(min=1))
            done = int(np.where(status, steps, times[-1] if steps else 0).sum())
            if self.cancelled.is_set() or status.max() > Status.STOPPED:
                break
            self.report(done - reported)
            if (reported := done) == count * steps:
                break

        for index, status in zip(indices, np.asarray(block.state.status), strict=False):
            if status > Status.STOPPED:
                raise InputError(f"In replication {index}, {_FAILURES[Status(status)]}")
        counts = np.asarray(block.state.progress.sample_counts).T[:count].copy()
        selected = np.array(block.state.selected)[:count]
        return Result(
            tally.costs, selected, counts, self.pilot_samples, tally.sums()
        ), tally.changes


def simulate(
    problem: AbstractProblem,
    method: str | Method,
    *,
    key: PRNGKeyArray,
    steps: int,
    replications: int,
    pilot: int = 10,
    stop: Stop | None = None,
    keep_curves: bool = True,
    first_replication: int = 0,
    block_size: int | None = None,
    devices: Sequence[Any] | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Result:
    """Run a method on a problem many times, and measure how well it selects.

    A replication's draws depend only on `key` and its index, so methods given one key are compared
    on the same draws. The work is done in the problem's floating type. This is a driver: call it
    outside `jit`, and `rollout` inside.

    Args:
        problem: One from `rs.problems`.
        method: A name, or an `rs.Method`.
        key: A JAX random key.
        steps: The budget of single observations after the pilot.
        replications: Independent runs, each with its own pilot.
        pilot: Observations of every alternative that form the prior.
        stop: A function of the belief that ends a replication early; see `rs.stopping`.
        keep_curves: False keeps only summaries, so memory does not grow as replications x steps.
        first_replication: The first run's index, to extend or split an experiment.
        block_size: Replications on a device at once. By default the engine picks it.
        devices: By default the one set by `jax.default_device`, or else all the local devices.
        on_progress: Called with the share of the work done, from 0 to 1.

    >>> import jax, rs_jax as rs
    >>> problem = rs.problems.correlated_normal(alternatives=3)
    >>> result = rs.simulate(problem, "moment", key=jax.random.key(0), steps=50, replications=8)
    >>> result.opportunity_cost.shape
    (8, 51)
    """
    sizes = steps, replications, pilot, keep_curves, first_replication, block_size
    return prepared(problem, method, key, stop, devices, *sizes)(on_progress)


def prepared(
    problem: AbstractProblem,
    method: str | Method,
    key: PRNGKeyArray,
    stop: Stop | None,
    devices: Sequence[Any] | None,
    steps: int,
    replications: int,
    pilot: int,
    keep_curves: bool,
    first_replication: int,
    block_size: int | None = None,
) -> Callable[[Callable[[float], None] | None], Result]:
    """The rest of `simulate`, as a function of `on_progress`. Compiling goes on meanwhile."""
    if checks.is_traced(problem, method, key, stop):
        raise InputError("simulate cannot run under jit or vmap; rs.rollout can.")
    method, steps, pilot = request.checked(problem, method, stop, steps, pilot)
    replications = checks.whole_number("replications", replications, 1, MOST)
    first = checks.whole_number("first_replication", first_replication, 0, MOST - replications)
    in_rounds = driving.in_rounds(method)
    if block_size is not None:
        largest = len(problem.mean) ** (1 if in_rounds else 2)
        checks.whole_number("block_size", block_size, 1, MOST // largest)
    if devices is not None and len(devices) == 0:
        raise InputError("devices is empty; leave it out to use all the local devices.")

    experiment = Experiment(problem, method, stop, streams_from(key), np.asarray(steps, np.int32))
    devices, stages = devices or default_devices(), Stages(experiment, pilot)
    plan = plan_blocks(problem, replications, pilot, devices, block_size, in_rounds, stages.belief)
    require_memory(problem, plan, replications, steps, pilot, keep_curves)
    run = Program(stages, plan), steps, stages.pilot_samples, keep_curves
    return lambda on_progress: _gathered(
        _Run(*run, _reporter(on_progress, replications * steps)), first, first + replications
    )


def _gathered(run: _Run, first: int, end: int) -> Result:
    run.program.wait()
    plan = run.program.plan
    blocks = (range(at, min(at + plan.width, end)) for at in range(first, end, plan.width))
    changes: list[Changes] = []
    parts: list[Result] = []
    with threads.workers(threads_for(plan.devices)) as submit:
        try:
            waiting = collections.deque(submit(run.block, indices) for indices in blocks)
            while waiting:
                part, its_changes = threads.result_of(waiting.popleft())
                parts.append(part)
                changes += its_changes
                # Merging as they come keeps the blocks' summary curves from piling up.
                parts = parts if len(parts) <= 16 else [concatenate(parts)]
        finally:
            run.cancelled.set()
    curves = Curves(changes, run.steps) if run.keep_curves else None
    return dataclasses.replace(concatenate(parts), _curves=curves)


def _reporter(progress: Callable[[float], None] | None, total: int) -> Callable[[int], None]:
    lock, done = threading.Lock(), 0

    def report(observations: int) -> None:
        nonlocal done
        with lock:
            done += observations
            if progress is not None:
                progress(done / total if total else 1.0)

    return report
