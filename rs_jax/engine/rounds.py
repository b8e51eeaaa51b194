"""One replication of a policy that hands out rounds. Pure, and blind to the method.

A round is made in tiles of a few alternatives by a few draws, so that a draw is made once for all
that meet it. A block of replications plans once a round, and walks through its tiles in step.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from rs_jax.beliefs.base import Tile
from rs_jax.compiling.side_by_side import in_any_lane
from rs_jax.engine import driving
from rs_jax.engine import step as one
from rs_jax.engine.step import State, Status
from rs_jax.engine.streams import Streams, key_at
from rs_jax.methods import Method
from rs_jax.policies.base import AbstractRecordingStop, Progress
from rs_jax.problems.base import AbstractProblem


class Replication(NamedTuple):
    """What stays the same through one replication: a `scan.Experiment`, and its place in it."""

    problem: AbstractProblem
    method: Method
    stop: driving.Stop | None
    streams: Streams
    steps: Any
    by_alternative: bool
    until: Any
    number: Array
    for_gpu: bool


class Round(NamedTuple):
    runs: Int[Array, " K"]  # planned, and not yet made


class Tape(NamedTuple):
    """Every observation in the order it was made, with its value as it is maximised."""

    alternatives: Int[Array, " steps"]
    values: Float[Array, " steps"]


def before_first(state: State) -> State:
    """An empty round comes first, so that the policy is compiled in one place."""
    return state._replace(round=Round(jnp.zeros_like(state.progress.sample_counts)))


def spent(replication: Replication, state: State) -> Array:
    return replication.steps - state.progress.remaining


def _tile_shape(replication: Replication) -> tuple[int, int]:
    """Alternatives and draws. Small tiles waste few runs, but a GPU waits for the host at each."""
    size = len(replication.problem.mean)
    if isinstance(replication.stop, AbstractRecordingStop) or not driving.learns_in_any_order(
        replication.method
    ):
        return 1, 32 if replication.for_gpu else 4
    if replication.for_gpu:
        return min(size, 64), 16
    return 2 if size <= 16 else 4 if size <= 128 else 8, 4


def _observed(replication: Replication, state: State, position: Array, k: Array) -> Array:
    key = key_at(replication.streams.noise, replication.number, position)
    if one.is_listed(replication.problem, replication.method, replication.stop):
        return replication.problem._observe_in_round(key, one.place_on_list(state, position), k)
    return replication.problem._observe_apart(key, position, k)


def _recorded(replication: Replication, state: State, record: Any, tile: Tile) -> Any:
    stop, counts = replication.stop, state.progress.sample_counts
    if not isinstance(stop, AbstractRecordingStop):
        return record

    def add(record: Any, run: tuple[Array, ...]) -> tuple[Any, None]:
        k, y, position = run
        is_made, k = k < len(counts), jnp.minimum(k, len(counts) - 1)
        met = counts + jnp.where(jnp.arange(len(counts)) < k, state.round.runs, 0)
        on_its_draw = functools.partial(_observed, replication, state, position)
        added = one.recorded(replication.problem, stop, record, (k, y), on_its_draw, met > position)
        return driving.keep_if(is_made, added, record), None

    return lax.scan(add, record, tile.listed(len(counts)))[0]


class _Taken(NamedTuple):
    """What the tiles so far have left."""

    belief: Any
    record: Any
    tape: Tape | None
    is_finite: Array


def _make_runs(
    replication: Replication, state: State, tape: Tape | None
) -> tuple[State, Tape | None]:
    """Observe and learn the planned runs."""
    counts, runs, size = state.progress.sample_counts, state.round.runs, len(state.round.runs)
    (width, depth), everyone = _tile_shape(replication), jnp.arange(size, dtype=jnp.int32)
    places = jnp.cumsum(runs > 0, dtype=jnp.int32)
    survivors = jnp.full(size + width, size, jnp.int32)
    survivors = survivors.at[jnp.where(runs > 0, places - 1, size + width)].set(everyone)
    on_tape = spent(replication, state) + jnp.cumsum(runs, dtype=jnp.int32) - runs - counts
    observe = jax.vmap(
        jax.vmap(functools.partial(_observed, replication, state), (None, 0)), (0, None)
    )

    def make_some(carry: tuple[Array, _Taken]) -> tuple[Array, _Taken]:
        k = lax.dynamic_slice_in_dim(survivors, carry[0], width, allow_negative_indices=False)
        is_spare, k = k == size, jnp.minimum(k, size - 1)
        first = counts[k]
        end = jnp.where(is_spare, 0, first + runs[k])

        def next_draw(after: Array | int) -> Array:
            return jnp.where(end > after, jnp.maximum(first, after), end.max()).min()

        def make_tile(carry: tuple[Array, _Taken]) -> tuple[Array, _Taken]:
            start, (belief, record, tape, is_finite) = carry
            positions = (start + jnp.arange(depth, dtype=jnp.int32))[:, None]
            is_made = (first[None] <= positions) & (positions < end[None])
            y = one.oriented(replication.problem, observe(positions[:, 0], k))
            tile = Tile(k, positions, jnp.where(is_made, y, 0), is_made)
            if tape is not None:
                at = jnp.where(is_made, on_tape[k][None] + positions, len(tape.values))
                tape = Tape(tape.alternatives.at[at].set(k[None]), tape.values.at[at].set(y))
            return next_draw(start + depth), _Taken(
                driving.learn_tile(replication.method, belief, tile),
                _recorded(replication, state, record, tile),
                tape,
                is_finite & jnp.isfinite(tile.y).all(),
            )

        start = next_draw(0), carry[1]
        taken = lax.while_loop(lambda c: in_any_lane(c[0] < end.max()), make_tile, start)[1]
        return carry[0] + width, taken

    start = jnp.int32(0), _Taken(state.belief, state.record, tape, jnp.array(True))
    if width >= size:  # one group holds everyone, and each test of a loop would stall a GPU
        taken = make_some(start)[1]
    else:
        taken = lax.while_loop(lambda c: in_any_lane(c[0] < places[-1]), make_some, start)[1]
    remaining = state.progress.remaining - runs.sum(dtype=jnp.int32)
    return state._replace(
        belief=taken.belief,
        progress=state.progress._replace(sample_counts=counts + runs, remaining=remaining),
        status=one.flag(state.status, ~taken.is_finite, Status.BAD_OBSERVATION),
        record=taken.record,
    ), taken.tape


def play_round(
    replication: Replication, state: State, tape: Tape | None = None
) -> tuple[State, Tape | None]:
    """Make the planned runs, pick, and plan the next round."""
    state, tape = _make_runs(replication, state, tape)
    key = key_at(replication.streams.policy, replication.number, spent(replication, state))
    return plan_next(
        replication.method, replication.stop, state, key, one.room(replication.problem, state)
    ), tape


def with_runs(method: Method, state: State, k: Array, y: Array, positions: Array) -> State:
    """The state after runs of the round that were made outside. Unused entries have k = K."""
    counts, remaining, on_draw = state.progress
    made = (k < len(counts)).sum(dtype=jnp.int32)
    return state._replace(
        belief=driving.learn_runs(method, state.belief, k, y, positions),
        progress=Progress(counts.at[k].add(1), (remaining - made).clip(min=0), on_draw),
        round=Round(state.round.runs.at[k].add(-1).clip(min=0)),
    )


def plan_next(
    method: Method, stop: driving.Stop | None, state: State, key: Array, room: Array | None = None
) -> State:
    """End a round: pick, and plan the next one or stop."""
    state = one.watched(method, state)
    runs, belief = driving.plan_round(method, state.belief, state.progress, key)
    selected = driving.select(method, belief, stop, state.record)
    if (wanted := one.wanted(stop, state._replace(selected=selected))) is not None:
        runs = jnp.where(wanted.any(), wanted, runs)
    runs = driving.affordable(runs, state.progress.remaining, room)
    ends = ~runs.any()
    if stop is not None:
        ends |= driving.is_sure(stop, belief, state.record, selected)
    status = one.flag(state.status, ends & (state.progress.remaining > 0), Status.STOPPED)
    return state._replace(belief=belief, selected=selected, status=status, round=Round(runs))


def is_unfinished(state: State) -> Array:
    return (state.status == Status.OK.value) & (state.progress.remaining > 0)


def play(
    replication: Replication,
    state: State,
    note: Callable[[Any, Array, State], Any],
    notes: Any,
    tape: Tape | None = None,
    most: int = 2**31 - 1,
) -> tuple[State, Any, Tape | None]:
    """Play to the end, or at `most` so many rounds. After each, `note(notes, number, state)`."""

    def plays(state: State) -> Array:
        if replication.until is None:
            return is_unfinished(state)
        end = spent(replication, state) + state.round.runs.sum(dtype=jnp.int32)
        return is_unfinished(state) & (end <= replication.until)

    def next_round(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        number, state, notes, tape = carry
        # A replication that waits for the rest of its block must not lengthen their loop.
        runs = jnp.where(plays(state), state.round.runs, 0)
        played, tape = play_round(replication, state._replace(round=Round(runs)), tape)
        state = driving.keep_if(plays(state), played, state)
        return number + 1, state, note(notes, number, state), tape

    def goes_on(carry: tuple[Any, ...]) -> Array:
        return in_any_lane(plays(carry[1])) & (carry[0] < most)

    return lax.while_loop(goes_on, next_round, (jnp.int32(0), state, notes, tape))[1:]
