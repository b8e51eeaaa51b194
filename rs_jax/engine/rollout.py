"""One replication as one pure function, through the step that `simulate` scans."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from rs_jax import checks
from rs_jax.compiling import staging
from rs_jax.engine import driving, request, rounds, scan
from rs_jax.engine import step as one
from rs_jax.engine.plan import cached_lanes
from rs_jax.engine.step import State, Status
from rs_jax.engine.streams import key_at, streams_from
from rs_jax.errors import InputError
from rs_jax.methods import Method
from rs_jax.problems.base import AbstractProblem

_STEPS_AT_ONCE = range(50, 15, -1)


class Trace(NamedTuple):
    """One replication. Entry 0 of a curve follows the pilot, and entry t + 1 follows step t."""

    opportunity_cost: Float[Array, " steps+1"]
    """The best true mean's lead over that of the pick at each time."""
    alternatives: Int[Array, " steps"]
    """What was sampled, or -1 once the replication has ended."""
    values: Float[Array, " steps"]
    """What was seen, with the problem's own sign, or 0 once the replication has ended."""
    belief: Any
    """The belief after the last observation. Like every belief, it maximises."""
    selected: Int[Array, ""]
    sample_counts: Int[Array, " K"]
    status: Int[Array, ""]
    """An `rs.Status`."""
    records: Any
    """What `record` returned, with a leading axis of steps + 1."""

    @property
    def failed(self) -> Bool[Array, ""]:
        """Whether `simulate` would have raised. The rest of the trace then means nothing."""
        return self.status > Status.STOPPED.value


def rollout(
    problem: AbstractProblem,
    method: str | Method,
    *,
    key: PRNGKeyArray,
    steps: int | None = None,
    budget: int | None = None,
    pilot: int = 10,
    replication: ArrayLike = 0,
    stop: driving.Stop | None = None,
    record: Callable[[Any], Any] | None = None,
    draws: str = "by_step",
) -> Trace:
    """Run a method on a problem once. This is row `replication` of `simulate` with the same key.

    It is pure, so it composes with `jit`, `vmap`, `scan`, `shard_map` and `jax.export`. The key,
    the replication and the arrays in the problem, the method and `stop` may be traced. A NaN or a
    bad index raises nothing: see `Trace.failed`.

    Args:
        problem: One from `rs.problems`.
        method: A name, or an `rs.Method`.
        key: A JAX random key.
        steps: The budget of single observations after the pilot. Static.
        budget: In place of `steps`, all the observations, the pilot's included. Static.
        pilot: Observations of every alternative that form the prior. Static.
        replication: Which of the key's independent runs this is.
        stop: A function of the belief that ends the run early; see `rs.stopping`.
        record: A function from a belief to any arrays, which become `Trace.records`. Entry t is
            made from the belief that chose `alternatives[t]`.
        draws: "by_step" or "by_alternative"; see `simulate`.

    >>> import rs_jax as rs
    >>> problem, key = rs.problems.slippage(3), jax.random.key(0)
    >>> def run(i):
    ...     return rs.rollout(problem, "equal", key=key, steps=6, replication=i)
    >>> jax.vmap(run)(jnp.arange(2)).alternatives.tolist()
    [[0, 1, 2, 0, 1, 2], [0, 1, 2, 0, 1, 2]]
    """
    method, steps, pilot = request.checked(problem, method, stop, steps, pilot, budget)
    by_alternative = request.is_by_alternative(draws)
    request.warn_if_overconfident(method, stop)
    if record is not None and not callable(record):
        raise InputError(f"record must be a function of the belief, not {record!r}.")
    if not checks.is_traced(replication):
        replication = np.int32(checks.whole_number("replication", replication, 0, request.MOST))
    elif jnp.ndim(replication) or not jnp.issubdtype(jnp.result_type(replication), jnp.integer):
        raise InputError(
            f"replication must be one whole number, not {jax.typeof(replication)}; use jax.vmap."
        )
    return traced(problem, method, stop, record, key, replication, steps, pilot, by_alternative)


def traced(
    problem: AbstractProblem, method: Method, stop: Any, record: Any, key: Any, *rest: Any
) -> Trace:
    """`rollout` of a request that is checked. `rest` is what `_rollout` takes after the key."""
    arguments = problem, checks.key_words(key), *rest
    return staging.call(
        _rollout,
        (method, stop, record),
        *arguments,
        dtype=problem.mean.dtype,
        block=_cached_lanes,
    )


def _cached_lanes(trace: Trace) -> int:
    return cached_lanes(trace.belief)


def _rollout(
    parts: Any,
    problem: AbstractProblem,
    key: Array,
    number: Array,
    steps: int,
    pilot: int,
    by_alternative: bool,
) -> Trace:
    (method, stop, record), number = parts, number.astype(jnp.int32)
    streams = streams_from(key)
    experiment = scan.Experiment(problem, method, stop, streams, np.int32(steps), by_alternative)
    problem, first = scan.start(scan.Opening.of(experiment, pilot), number)
    replication = rounds.Replication(
        problem, *experiment[1:], number, jax.default_backend() != "cpu"
    )

    def watch(state: State) -> Any:
        try:
            notes = None if record is None else record(state.belief)
        except TypeError as error:
            raise InputError(f"record must take a belief and return arrays: {error}") from error
        return state.selected, jax.tree.map(jnp.asarray, notes)

    run = _in_rounds if driving.in_rounds(method) else _in_steps
    state, tape, watched = run(replication, first, watch)
    picks, records = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), watch(first), watched)
    is_made = jnp.arange(steps) < steps - state.progress.remaining
    return Trace(
        one.regrets(problem).at[picks].get(mode="clip", wrap_negative_indices=False),
        jnp.where(is_made, tape.alternatives, -1),
        jnp.where(is_made, one.oriented(problem, tape.values), 0),
        state.belief,
        state.selected,
        state.progress.sample_counts,
        one.checked(method, state, picks).status,
        records,
    )


def _in_rounds(replication: rounds.Replication, state: State, watch: Callable[[State], Any]) -> Any:
    steps = int(replication.steps)
    blank = rounds.Tape(
        jnp.zeros(steps, jnp.int32), jnp.zeros(steps, replication.problem.mean.dtype)
    )

    def note(notes: Any, _: Array, state: State) -> Any:
        is_later = jnp.arange(1, steps + 1, dtype=jnp.int32) >= rounds.spent(replication, state)
        return jax.tree.map(
            lambda new, old: jnp.where(is_later.reshape(steps, *[1] * new.ndim), new[None], old),
            watch(state),
            notes,
        )

    first = jax.tree.map(lambda x: lax.broadcast(x, (steps,)), watch(state))
    state, watched, tape = rounds.play(replication, state, note, first, blank)
    return state, tape, watched


def _in_steps(replication: rounds.Replication, state: State, watch: Callable[[State], Any]) -> Any:
    setting, steps = (
        (replication.problem, replication.method, replication.stop, replication.by_alternative),
        int(replication.steps),
    )
    draw = functools.partial(one.draw, *setting, replication.streams, replication.number)

    def step(state: State, inputs: tuple[Array, Any]) -> tuple[State, Any]:
        key = key_at(replication.streams.policy, replication.number, inputs[0])
        state, k, y = one.step(*setting, state, inputs[1], key, keeps_belief=True)
        state = one.picked(replication.method, replication.stop, state)
        return state, (rounds.Tape(k, y), watch(state))

    def some_steps(state: State, indices: Array) -> tuple[State, Any]:
        # Random numbers cost several times less when many steps' worth are made in one operation.
        return lax.scan(step, state, (indices, jax.vmap(draw)(indices)))

    # A length that divides the budget spares the compiler a second copy of the step.
    length = next((n for n in _STEPS_AT_ONCE if steps % n == 0), _STEPS_AT_ONCE[0])
    indices, whole = jnp.arange(steps, dtype=jnp.int32), steps - steps % length
    pieces = []
    if whole:
        state, piece = lax.scan(some_steps, state, indices[:whole].reshape(-1, length))
        pieces.append(jax.tree.map(lambda x: x.reshape(whole, *x.shape[2:]), piece))
    if whole < steps or not steps:
        state, piece = some_steps(state, indices[whole:])
        pieces.append(piece)
    return state, *jax.tree.map(lambda *parts: jnp.concatenate(parts), *pieces)
