"""One replication: its pilot, and one observation after it. Pure, and blind to the method."""

import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from rs_jax.beliefs.base import Facts
from rs_jax.compiling.side_by_side import in_memory
from rs_jax.engine import driving
from rs_jax.engine.streams import Streams, key_after, key_at
from rs_jax.errors import InputError
from rs_jax.methods import Method
from rs_jax.policies.base import AbstractRecordingStop, Choice, Progress
from rs_jax.problems.base import AbstractProblem, key_apart


class Status(enum.IntEnum):
    """How a replication stands: going on or through its budget, stopped early, or why it failed."""

    OK, STOPPED, BAD_PILOT, BAD_OBSERVATION, BAD_CHOICE, BAD_BELIEF = range(6)


class State(NamedTuple):
    belief: Any
    progress: Progress
    noise: Any  # the current draw, kept only when the next observation may share it
    selected: Array
    status: Array
    record: Any = None  # a recording stop's
    pilot: Any = None  # the draws that the pilot took from a finite list
    round: Any = None  # see `rounds.Round`


def oriented(problem: AbstractProblem, values: Array) -> Array:
    """The one place where a minimisation is negated: beliefs always maximise."""
    return -values if problem.minimize else values


def pairs_by_position(method: Method, stop: driving.Stop | None) -> bool:
    return driving.follows_list(method) or isinstance(stop, AbstractRecordingStop)


def is_listed(problem: AbstractProblem, method: Method, stop: driving.Stop | None) -> bool:
    """Whether an observation's draw is fixed by how often its alternative was observed before."""
    return pairs_by_position(method, stop) or problem._list_length is not None


def _shares_noise(problem: AbstractProblem, method: Method) -> bool:
    return problem.common_noise and driving.shares_draws(method)


def keeps_draw(problem: AbstractProblem, method: Method, stop: driving.Stop | None) -> bool:
    """Whether the state holds the current draw, for the next observation to share."""
    return _shares_noise(problem, method) and not is_listed(problem, method, stop)


def _drawn(problem: AbstractProblem, method: Method, key: PRNGKeyArray) -> Any:
    return problem.draw(key) if _shares_noise(problem, method) else problem.draw_alone(key)


def draw(
    problem: AbstractProblem,
    method: Method,
    stop: driving.Stop | None,
    by_alternative: bool,
    streams: Streams,
    replication: Array,
    step: Array,
) -> Any:
    """The `noise` of this step. Where the draw depends on the choice, that is the first key."""
    if by_alternative or is_listed(problem, method, stop):
        return key_at(streams.noise, replication)
    key = key_at(streams.noise, replication, step)
    return _drawn(problem, method, key)


def place_on_list(state: State, position: Array) -> Array:
    return position if state.pilot is None else position + state.pilot


def observe_listed(
    problem: AbstractProblem, state: State, first_key: PRNGKeyArray, position: Array, k: Array
) -> Array:
    """Alternative k's value on the draw at `position`, counted from the pilot's end."""
    key = key_after(first_key, position)
    return problem._observe_listed(key, place_on_list(state, position), k)


def room(problem: AbstractProblem, state: State) -> Array | None:
    """The draws of a finite list that each alternative has still to meet."""
    if problem._list_length is None:
        return None
    return problem._list_length - state.pilot - state.progress.sample_counts


def regrets(problem: AbstractProblem) -> Array:
    """The opportunity cost of selecting each alternative."""
    truth = oriented(problem, problem.mean)
    return truth.max() - truth


def facts_of(problem: AbstractProblem, steps: Array | int = 0) -> Facts:
    return Facts(
        len(problem.mean), problem.features, problem.noise_covariance, steps, problem._list_length
    )


def flag(status: Array, condition: Any, new: Status) -> Array:
    """The first thing to end a replication is the one reported."""
    return jnp.where((status == Status.OK.value) & condition, new.value, status)


def _pilot_values(problem: AbstractProblem, keys: PRNGKeyArray, design: Array | None) -> Array:
    if problem._list_length is None:
        if design is None:
            return problem._sample_rows(keys)
        return jax.vmap(problem.observe_alone)(jax.vmap(problem.draw_alone)(keys), design)
    if len(keys) > problem._list_length:
        raise InputError(
            f"pilot must be at most the list's {problem._list_length} rows, not {len(keys)}."
        )
    places = jnp.arange(len(keys), dtype=jnp.int32)
    if design is not None:
        return jax.vmap(problem._observe_listed)(keys, places, design)
    everyone = jnp.arange(len(problem.mean), dtype=jnp.int32)
    row = jax.vmap(problem._observe_listed, (None, None, 0))
    return jax.vmap(row, (0, 0, None))(keys, places, everyone)


def first_state(
    problem: AbstractProblem,
    method: Method,
    stop: driving.Stop | None,
    keys: PRNGKeyArray,
    steps: Array,
) -> State:
    """The state after a pilot with a row, or a designed observation, for each key."""
    facts = facts_of(problem, steps)
    design = driving.pilot_design(method, facts, len(keys))
    values = oriented(problem, _pilot_values(problem, keys, design))
    return after_pilot(method, stop, values, facts, design)


def after_pilot(
    method: Method, stop: driving.Stop | None, values: Array, facts: Facts, design: Array | None
) -> State:
    belief, record = driving.first_belief(method, values, facts, design), None
    if isinstance(stop, AbstractRecordingStop):
        rows = values if design is None else jnp.zeros((0, facts.size), values.dtype)
        record = stop.start(rows, facts.list_length)
    return State(
        belief,
        driving.first_progress(facts.size, jnp.asarray(facts.steps)),
        None,
        driving.select(method, belief, stop, record),
        flag(jnp.int32(Status.OK.value), ~jnp.isfinite(values).all(), Status.BAD_PILOT),
        record,
        None if facts.list_length is None else jnp.int32(len(values)),
    )


def recorded(
    problem: AbstractProblem,
    stop: AbstractRecordingStop,
    record: Any,
    run: tuple[Array, Array],
    on_its_draw: Callable[[Array], Array],
    paired: Array,
) -> Any:
    """The record after `run`. The others' values on its draw are made again instead of stored."""
    everyone = jnp.arange(len(problem.mean), dtype=jnp.int32)
    row, paired = oriented(problem, jax.vmap(on_its_draw)(everyone)), paired & (everyone != run[0])
    return stop.add(record, *run, jnp.where(paired, row, 0), paired)


def wanted(stop: driving.Stop | None, state: State) -> Array | None:
    if not isinstance(stop, AbstractRecordingStop):
        return None
    return stop.wanted(state.record, state.selected, state.progress)


def _on_list(choice: Choice, state: State, wanted: Array | None, room: Array | None) -> Choice:
    """The policy's choice, unless the stop wants another or a finite list has no room for it."""
    k, done = choice.alternative, choice.done
    if wanted is not None:
        k, done = jnp.where(wanted.any(), wanted.argmax(), k), done & ~wanted.any()
    if room is not None:
        best_open = jnp.where(room > 0, state.belief.mean, -jnp.inf).argmax()
        k, done = jnp.where(room[k] > 0, k, best_open), done | (room <= 0).all()
    # The draw is the last one's only if the two stand at the same place on the list.
    counts, on_draw = state.progress.sample_counts, state.progress.on_draw
    same_draw = choice.same_draw & (counts[k] + 1 == jnp.where(on_draw, counts, 0).max())
    return Choice(k.astype(jnp.int32), same_draw, done)


def decide(
    method: Method,
    stop: driving.Stop | None,
    state: State,
    key: PRNGKeyArray,
    on_list: bool,
    room: Array | None = None,
) -> Choice:
    """The next observation, which is `done` if the policy is or the stopping rule is sure."""
    choice = driving.choose(method, state.belief, state.progress, key)
    if on_list:
        choice = _on_list(choice, state, wanted(stop, state), room)
    if stop is None:
        return choice
    is_sure = driving.is_sure(stop, state.belief, state.record, state.selected)
    return choice._replace(done=choice.done | is_sure)


def step(
    problem: AbstractProblem,
    method: Method,
    stop: driving.Stop | None,
    by_alternative: bool,
    state: State,
    noise: Any,
    key: PRNGKeyArray,
    *,
    keeps_belief: bool = False,
) -> tuple[State, Array, Array]:
    """Choose, observe and learn: the new state, the alternative, and its value as it is maximised.

    `noise` comes from `draw`, and is used unless the last draw is shared. The pick is left to
    `picked`. A replication that has ended keeps its counts. Its belief runs on unread unless it
    `keeps_belief`, which costs a pass over every K x K matrix.

    With `by_alternative`, a new draw is the next of the chosen alternative's own stream.
    """
    state = watched(method, state)
    belief, progress, status = state.belief, state.progress, state.status
    on_list = is_listed(problem, method, stop)
    choice = decide(method, stop, state, key, on_list, room(problem, state))
    k = jnp.clip(choice.alternative, 0, len(problem.mean) - 1)
    # An update that waits for the check of its belief works in place. XLA would otherwise copy it.
    k = in_memory(jnp.where(status == Status.OK.value, k, 0) if driving.is_watched(method) else k)
    status = flag(status, choice.done, Status.STOPPED)
    status = flag(status, k != choice.alternative, Status.BAD_CHOICE)

    if on_list or by_alternative:
        position = progress.sample_counts[k]
    if by_alternative and not on_list:
        noise = _drawn(problem, method, key_apart(key_after(noise, position), k))
    if on_list:
        observe = functools.partial(observe_listed, problem, state, noise, position)
    elif _shares_noise(problem, method):
        noise = driving.keep_if(choice.same_draw, state.noise, noise)
        observe, state = functools.partial(problem.observe, noise), state._replace(noise=noise)
    else:
        observe = functools.partial(problem.observe_alone, noise)
    y = in_memory(oriented(problem, observe(k)))
    status = in_memory(flag(status, ~jnp.isfinite(y), Status.BAD_OBSERVATION))

    running = status == Status.OK.value
    belief, progress = driving.learn(
        method, belief, progress, choice._replace(alternative=k), y, running
    )
    if keeps_belief and choice.done is not False:
        belief = driving.keep_if(running, belief, state.belief)
    if isinstance(stop, AbstractRecordingStop):
        paired = state.progress.sample_counts > position
        record = recorded(problem, stop, state.record, (k, y), observe, paired)
        state = state._replace(record=record)
    return state._replace(belief=belief, progress=progress, status=status), k, y


def with_run(method: Method, state: State, k: Array, y: Array, on_last_draw: Array) -> State:
    """The state after a run that was made outside, perhaps on the same draw as the one before."""
    on_draw = state.progress.on_draw
    choice = Choice(k, on_last_draw & on_draw.any() & ~on_draw[k])
    belief, progress = driving.learn(method, state.belief, state.progress, choice, y)
    progress = progress._replace(remaining=progress.remaining.clip(min=0))
    return state._replace(belief=belief, progress=progress)


def picked(method: Method, stop: driving.Stop | None, state: State) -> State:
    """The state with its pick brought up to date. A replication that has ended keeps its own."""
    selected = driving.select(method, state.belief, stop, state.record)
    is_running = state.status == Status.OK.value
    return state._replace(selected=jnp.where(is_running, selected, state.selected))


def _has_nan(tree: Any) -> Array:
    leaves = jax.tree.leaves(eqx.filter(tree, eqx.is_inexact_array))
    return jnp.array([jnp.isnan(leaf).any() for leaf in leaves], bool).any()


def watched(method: Method, state: State) -> State:
    """The state, ended if a user's prior or update has just broken its belief."""
    if not driving.is_watched(method):
        return state
    is_broken = driving.is_broken(method, state.belief, whole=False)
    return state._replace(status=flag(state.status, is_broken, Status.BAD_BELIEF))


def checked(method: Method, state: State, picks: Array) -> State:
    """The state, with a status that tells of a broken belief or of a pick out of range."""
    strays = (picks < 0) | (picks >= len(state.belief.mean))
    # A broken belief can look sure of itself, so having stopped excuses only one that was watched.
    suspect = Status.OK if driving.is_watched(method) else Status.STOPPED
    broken = driving.is_broken(method, state.belief) & (state.status <= suspect.value)
    broken |= state.status == Status.BAD_BELIEF.value
    status = jnp.where(strays.any(), Status.BAD_CHOICE.value, state.status)
    refused = _has_nan(state.record) & (state.status <= Status.STOPPED.value)
    status = jnp.where(refused, Status.BAD_OBSERVATION.value, status)
    return state._replace(status=jnp.where(broken, Status.BAD_BELIEF.value, status))
