"""A block of replications as pure functions: `begin` runs the pilots and `advance` some steps.

Every array in a block has its replications on the last axis; see `compiling/side_by_side.py`.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from rs_jax.compiling.side_by_side import side_by_side
from rs_jax.engine import driving, rounds
from rs_jax.engine import step as one
from rs_jax.engine.step import State
from rs_jax.engine.streams import Streams, key_at
from rs_jax.errors import InputError
from rs_jax.methods import Method
from rs_jax.policies.stopping import stated_probability
from rs_jax.problems.base import AbstractProblem


class Experiment(NamedTuple):
    """What all the replications share."""

    problem: AbstractProblem
    method: Method
    stop: driving.Stop | None
    streams: Streams
    steps: Any
    by_alternative: bool = False
    until: Any = None  # the step at which `advance` halts, if the replications are measured


class Opening(NamedTuple):
    """All that a pilot depends on, so that methods which differ only later share its program."""

    experiment: Experiment
    pilot: int
    keeps_draw: bool
    in_rounds: bool

    @classmethod
    def of(cls, experiment: Experiment, pilot: int) -> "Opening":
        problem, method, stop, *_ = experiment
        first = method.replace(update=_later, policy=_later)
        shared = Experiment(problem, first, stop, experiment.streams, experiment.steps)
        return cls(shared, pilot, one.keeps_draw(problem, method, stop), driving.in_rounds(method))

    @property
    def design(self) -> Array | None:
        problem, method, *_ = self.experiment
        return driving.pilot_design(method, one.facts_of(problem), self.pilot)


def _later() -> None:
    """Stands for a part of a method that no pilot calls."""


class Block(NamedTuple):
    state: State
    own: list[Array | None]  # the problem's leaves that differ between replications
    replication: Array


def _instance(problem: AbstractProblem, own: list[Array | None]) -> AbstractProblem:
    """One replication's problem."""
    shared, structure = jax.tree.flatten(problem)
    return jax.tree.unflatten(
        structure, [a if b is None else b for a, b in zip(shared, own, strict=True)]
    )


def start(opening: Opening, replication: Array) -> tuple[AbstractProblem, State]:
    """One replication's problem, and its state after the pilot."""
    problem, method, stop, streams, steps, *_ = opening.experiment
    problem = problem.instance(key_at(streams.truth, replication))
    rows = jnp.arange(opening.pilot, dtype=jnp.int32)
    keys = jax.vmap(key_at, (None, None, 0))(streams.pilot, replication, rows)
    state = one.first_state(problem, method, stop, keys, steps)
    if opening.keeps_draw:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(problem.draw, keys[0]))
        state = state._replace(noise=blank)
    return problem, rounds.before_first(state) if opening.in_rounds else state


def begin_one(opening: Opening, replication: Array) -> tuple[Block, Array]:
    """One replication after its pilot, and the opportunity cost of each pick."""
    problem, state = start(opening, replication)
    before, after = jax.tree.leaves(opening.experiment.problem), jax.tree.leaves(problem)
    own = [None if new is old else new for old, new in zip(before, after, strict=True)]
    return Block(state, own, replication), one.regrets(problem)


def begin(opening: Opening, replications: Array, target: str) -> tuple[Block, Array]:
    return side_by_side(functools.partial(begin_one, opening), target)(replications)


def _in_steps(
    replication: rounds.Replication, state: State, first: Array, length: int
) -> tuple[State, Array]:
    """The state after up to `length` steps, and the pick after each."""
    problem, method, stop, streams, steps, by_alternative, until, number, for_gpu = replication
    draw = functools.partial(one.draw, problem, method, stop, by_alternative, streams, number)
    step = functools.partial(one.step, problem, method, stop, by_alternative)
    # Random numbers cost several times less when many steps' worth are made in one operation.
    noise = jax.vmap(draw)(first + jnp.arange(length, dtype=jnp.int32))
    # The count is traced, so one compiled loop serves every budget.
    count = jnp.minimum(length, (steps if until is None else until) - first)

    def noted(picks: Array, offset: Array, state: State) -> tuple[State, Array]:
        state = one.picked(method, stop, state)
        return state, lax.dynamic_update_index_in_dim(
            picks, state.selected, offset, 0, allow_negative_indices=False
        )

    def one_step(offset: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        # Picking just before the policy chooses lets the two share their search for the leader.
        before, picks = noted(carry[1], offset, carry[0])
        at_offset = functools.partial(
            lax.dynamic_index_in_dim, index=offset, keepdims=False, allow_negative_indices=False
        )
        key = key_at(streams.policy, number, first + offset)
        state = step(before, jax.tree.map(at_offset, noise), key, keeps_belief=until is not None)[0]
        return driving.keep_if(offset < count, state, before) if for_gpu else state, picks

    # A GPU asks the host at each step of a loop whose length is traced, so it runs a whole chunk
    # and discards the steps past the budget.
    trips, start = np.int32(length) if for_gpu else count, (state, jnp.zeros(length + 1, jnp.int32))
    state, picks = lax.fori_loop(np.int32(0), trips, one_step, start)
    state, picks = noted(picks, count, state)
    return one.checked(method, state, picks), picks[1:]


def _in_rounds(replication: rounds.Replication, state: State, length: int) -> tuple[State, Array]:
    """The state after up to `length` rounds. Then the pick after each, and the runs until then."""

    def note(notes: Array, number: Array, state: State) -> Array:
        now = jnp.stack([state.selected, rounds.spent(replication, state)])
        return lax.dynamic_update_index_in_dim(notes, now, number, 1, allow_negative_indices=False)

    blank = jnp.full((2, length), -1, jnp.int32)
    state, (picks, times), _ = rounds.play(replication, state, note, blank, most=length)
    picks = jnp.where(times < 0, state.selected, picks)
    times = jnp.where(times < 0, rounds.spent(replication, state), times)
    return one.checked(replication.method, state, picks), jnp.concatenate([picks, times])


def advance(
    experiment: Experiment, first_step: Array, length: int, block: Block, target: str
) -> tuple[Block, Array]:
    """The block after up to `length` more steps or rounds, and the news for the host.

    So that one transfer serves, that is one array: the picks, for rounds their times, and the
    statuses as a last row.
    """

    def advance_one(block: Block) -> tuple[State, Array]:
        problem = _instance(experiment.problem, block.own)
        replication = rounds.Replication(
            problem, *experiment[1:], block.replication, target == "gpu"
        )
        if driving.in_rounds(experiment.method):
            state, news = _in_rounds(replication, block.state, length)
        else:
            state, news = _in_steps(replication, block.state, first_step, length)
        return state, jnp.append(news, state.status)

    state, news = side_by_side(advance_one, target)(block)
    return block._replace(state=state), news


def read_beliefs(
    problem: AbstractProblem, names: tuple[str, ...], level: Array, block: Block, target: str
) -> Array:
    """[2, replications]: the share of the true means inside their intervals, and the probability
    stated for the pick. Each is 0 unless it is among the `names`."""

    def read_one(block: Block) -> Array:
        belief, instance = block.state.belief, _instance(problem, block.own)
        truth = one.oriented(instance, instance.mean)
        covered = stated = jnp.zeros((), truth.dtype)
        if "coverage" in names:
            ends = jnp.asarray(belief.interval(level))
            if ends.shape != (len(truth), 2):
                raise InputError(f"interval must have shape {(len(truth), 2)}, not {ends.shape}.")
            # An alternative with no noise has an interval of no width, about its rounded mean.
            slack = 8 * float(jnp.finfo(truth.dtype).eps) * jnp.abs(truth)
            is_inside = (ends[:, 0] - slack <= truth) & (truth <= ends[:, 1] + slack)
            covered = is_inside.mean(dtype=truth.dtype)
        if "calibration" in names:
            stated = stated_probability(belief, block.state.selected).astype(truth.dtype)
        return jnp.stack([covered, stated])

    return side_by_side(read_one, target)(block)
