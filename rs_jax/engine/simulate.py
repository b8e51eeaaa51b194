"""The driver: check the request, run blocks of replications, and gather their results."""

import collections
import dataclasses
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from rs_jax import checks
from rs_jax.engine import driving, request, threads
from rs_jax.engine.blocks import Failure, Runner
from rs_jax.engine.curves import Changes, Curves
from rs_jax.engine.devices import default_devices
from rs_jax.engine.driving import Stop
from rs_jax.engine.measures import Measures
from rs_jax.engine.plan import plan_blocks, require_memory, threads_for
from rs_jax.engine.programs import Program, Stages
from rs_jax.engine.request import MOST
from rs_jax.engine.result import Result, concatenate
from rs_jax.engine.scan import Experiment
from rs_jax.engine.step import Status, facts_of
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
}


def simulate(
    problem: AbstractProblem,
    method: str | Method,
    *,
    key: PRNGKeyArray,
    steps: int | None = None,
    budget: int | None = None,
    replications: int,
    pilot: int = 10,
    stop: Stop | None = None,
    draws: str = "by_step",
    measures: Sequence[str] = (),
    delta: float | None = None,
    level: float = 0.95,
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
        budget: In place of `steps`, all the observations, the pilot's included.
        replications: Independent runs, each with its own pilot.
        pilot: Observations of every alternative that form the prior.
        stop: A function of the belief that ends a replication early; see `rs.stopping`.
        draws: "by_alternative" gives each alternative its own stream, so that its n-th observation
            is the same under any method. By default a draw belongs to a step, and two methods
            meet different observations once their choices differ.
        measures: Any of "coverage", "calibration", "shares" and "time"; see `Result`.
        delta: Follow `Result.good_selection` within this, even with `keep_curves=False`.
        level: Of the intervals whose coverage is measured.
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
    if checks.is_traced(problem, method, key, stop):
        raise InputError("simulate cannot run under jit or vmap; rs.rollout can.")
    method, steps, pilot = request.checked(problem, method, stop, steps, pilot, budget)
    options = request.is_by_alternative(draws), request.checked_measures(measures, delta, level)
    request.warn_if_overconfident(method, stop)
    sizes = steps, replications, pilot, keep_curves, first_replication, block_size
    return prepared(problem, method, key, stop, devices, *sizes, *options)(on_progress)


def prepared(
    problem: AbstractProblem,
    method: Method,
    key: PRNGKeyArray,
    stop: Stop | None,
    devices: Sequence[Any] | None,
    steps: int,
    replications: int,
    pilot: int,
    keep_curves: bool,
    first_replication: int,
    block_size: int | None,
    by_alternative: bool,
    measures: Measures,
) -> Callable[[Callable[[float], None] | None], Result]:
    """The rest of `simulate`, as a function of `on_progress`. Compiling goes on meanwhile."""
    replications = checks.whole_number("replications", replications, 1, MOST)
    first = checks.whole_number("first_replication", first_replication, 0, MOST - replications)
    in_rounds = driving.in_rounds(method)
    if block_size is not None:
        largest = len(problem.mean) ** (1 if in_rounds else 2)
        checks.whole_number("block_size", block_size, 1, MOST // largest)
    if devices is not None and len(devices) == 0:
        raise InputError("devices is empty; leave it out to use all the local devices.")

    last = np.asarray(steps, np.int32)
    experiment = Experiment(problem, method, stop, streams_from(key), last, by_alternative)
    devices, stages = devices or default_devices(), Stages(experiment, pilot)
    measures = request.fitted_to(measures, stages.belief)
    plan = plan_blocks(problem, replications, pilot, devices, block_size, in_rounds, stages.belief)
    require_memory(problem, plan, replications, steps, pilot, keep_curves, measures.pause)
    pilot_counts = _pilot_counts(problem, method, pilot) if "shares" in measures.names else None
    program = Program(stages, plan, measures)

    def finish(on_progress: Callable[[float], None] | None) -> Result:
        report = _reporter(on_progress, replications * steps)
        sizes = steps, stages.pilot_samples, pilot_counts, keep_curves
        try:
            return _gathered(Runner(program, *sizes, measures, report), first, first + replications)
        except Failure as failure:
            cause = _FAILURES.get(failure.status) or _where_broken(failure, experiment, key, pilot)
            raise InputError(f"In replication {failure.replication}, {cause}") from None

    return finish


def _pilot_counts(problem: AbstractProblem, method: Method, pilot: int) -> np.ndarray:
    design, size = driving.pilot_design(method, facts_of(problem), pilot), len(problem.mean)
    return np.full(size, pilot) if design is None else np.bincount(design, minlength=size)


def _where_broken(failure: Failure, experiment: Experiment, key: Any, pilot: int) -> str:
    """Run the replication again alone, to see every field at every step. A block keeps neither."""
    from rs_jax.engine.rollout import traced

    problem, method, stop, _, steps, by_alternative, _ = experiment
    rest = np.int32(failure.replication), int(steps), pilot, by_alternative
    look = functools.partial(driving.belief_faults, method)
    records = traced(problem, method, stop, look, key, *rest).records
    is_broken = np.any(list(records.values()), axis=0)
    if not is_broken.any():  # a callback need not do the same twice
        return "the " + driving.broken_belief(look(failure.belief), f"by step {failure.step:,}")
    step = int(is_broken.argmax())
    when = f"at step {step:,}" if step else "at step 0, in the prior"
    return "the " + driving.broken_belief({name: x[step] for name, x in records.items()}, when)


def _gathered(run: Runner, first: int, end: int) -> Result:
    run.program.wait()
    plan = run.program.plan
    blocks = (range(at, min(at + plan.width, end)) for at in range(first, end, plan.width))
    changes: list[Changes] = []
    parts: list[Result] = []
    timing = None
    with threads.workers(threads_for(plan.devices)) as submit:
        try:
            waiting = collections.deque(submit(run.block, indices) for indices in blocks)
            while waiting:
                part, its_changes = threads.result_of(waiting.popleft())
                parts.append(part)
                changes += its_changes
                # Merging as they come keeps the blocks' summary curves from piling up.
                parts = parts if len(parts) <= 16 else [concatenate(parts)]
            if "time" in run.measures.names:
                timing = threads.result_of(submit(run.timing, range(first, end)[: plan.width]))
        finally:
            run.cancelled.set()
    result, curves = concatenate(parts), Curves(changes, run.steps) if run.keep_curves else None
    readings = result._readings._replace(timing=timing)
    return dataclasses.replace(result, _curves=curves, _readings=readings)


def _reporter(progress: Callable[[float], None] | None, total: int) -> Callable[[int], None]:
    lock, done = threading.Lock(), 0

    def report(observations: int) -> None:
        nonlocal done
        with lock:
            done += observations
            if progress is not None:
                progress(done / total if total else 1.0)

    return report
