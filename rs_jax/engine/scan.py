"""A block of replications as pure functions: `begin` runs the pilots and `advance` some steps.

Every array in a block has its replications on the last axis; see `compiling/layout.py`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from rs_jax.compiling.lanes import take_flat
from rs_jax.compiling.layout import in_memory, side_by_side
from rs_jax.engine import driving, rounds
from rs_jax.engine import step as one
from rs_jax.engine.step import State
from rs_jax.engine.streams import Streams, key_at
from rs_jax.methods import Method
from rs_jax.problems.base import AbstractProblem


class Experiment(NamedTuple):
    """What all the replications share."""

    problem: AbstractProblem
    method: Method
    stop: driving.Stop | None
    streams: Streams
    steps: Any


class Block(NamedTuple):
    state: State
    own: list[Array | None]  # the problem's leaves that differ between replications
    replication: Array


def _lanes(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.vmap(function, in_axes=-1, out_axes=-1)


def _instance(experiment: Experiment, own: list[Array | None]) -> AbstractProblem:
    """One replication's problem."""
    shared, structure = jax.tree.flatten(experiment.problem)
    return jax.tree.unflatten(
        structure, [a if b is None else b for a, b in zip(shared, own, strict=True)]
    )


def start(experiment: Experiment, replication: Array, pilot: int) -> tuple[AbstractProblem, State]:
    """One replication's problem, and its state after the pilot."""
    problem, method, stop, streams, steps = experiment
    problem = problem.instance(key_at(streams.truth, replication))
    rows = jnp.arange(pilot, dtype=jnp.int32)
    keys = jax.vmap(key_at, (None, None, 0))(streams.pilot, replication, rows)
    state = one.first_state(problem, method, stop, keys, steps)
    return problem, rounds.before_first(state) if driving.in_rounds(method) else state


def begin(experiment: Experiment, replications: Array, pilot: int) -> tuple[Block, Array]:
    """The block after its pilots, and each replication's opportunity cost."""

    def begin_one(replication: Array) -> tuple[Block, Array]:
        problem, state = start(experiment, replication, pilot)
        before, after = jax.tree.leaves(experiment.problem), jax.tree.leaves(problem)
        own = [None if new is old else new for old, new in zip(before, after, strict=True)]
        return Block(state, own, replication), one.opportunity_cost(one.regrets(problem), state)

    return _lanes(begin_one)(replications)


def _picks_in_steps(
    experiment: Experiment, block: Block, first_step: Array, length: int, is_fixed: bool
) -> tuple[State, Array]:
    def draws(own: list[Array | None], replication: Array) -> Any:
        setting = _instance(experiment, own), experiment.method, experiment.stop
        draw = functools.partial(one.draw, *setting, experiment.streams, replication)
        return jax.vmap(side_by_side(draw))(first_step + jnp.arange(length, dtype=jnp.int32))

    # Random numbers cost several times less when many steps' worth are made in one operation.
    noise = _lanes(side_by_side(draws))(block.own, block.replication)

    def one_step(offset: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        def step(own: list[Array | None], state: State, noise: Any, replication: Array) -> State:
            key = key_at(experiment.streams.policy, replication, first_step + offset)
            return one.step(
                _instance(experiment, own), experiment.method, experiment.stop, state, noise, key
            )[0]

        now = jax.tree.map(
            lambda x: lax.dynamic_index_in_dim(
                x, offset, keepdims=False, allow_negative_indices=False
            ),
            noise,
        )
        state = _lanes(step)(block.own, carry[0], now, block.replication)
        if is_fixed:
            state = driving.keep_if(offset < count, state, carry[0])
        return state, lax.dynamic_update_index_in_dim(
            carry[1], state.selected, offset, 0, allow_negative_indices=False
        )

    # The count is traced, so one compiled loop serves every budget.
    count = jnp.minimum(length, experiment.steps - first_step)
    picks = jnp.zeros((length, len(block.replication)), jnp.int32)
    return lax.fori_loop(
        np.int32(0), np.int32(length) if is_fixed else count, one_step, (block.state, picks)
    )


def _picks_in_rounds(
    experiment: Experiment, block: Block, first_step: Array, length: int
) -> tuple[State, Array]:
    def play(own: list[Array | None], state: State, replication: Array) -> tuple[State, Array]:
        game = rounds.Game(_instance(experiment, own), *experiment[1:], replication)
        return rounds.play(game, state, first_step, length)[:2]

    return _lanes(play)(block.own, block.state, block.replication)


def advance(
    experiment: Experiment, block: Block, first_step: Array, length: int, is_fixed: bool = False
) -> tuple[Block, Array]:
    """The block after up to `length` more steps, and the [length, replications] costs.

    A GPU asks the host at each step of a loop whose length is traced. A loop that `is_fixed` runs
    its whole length instead, and discards the steps past the budget.
    """
    if driving.in_rounds(experiment.method):
        state, picks = _picks_in_rounds(experiment, block, first_step, length)
    else:
        state, picks = _picks_in_steps(experiment, block, first_step, length, is_fixed)
    regrets = _lanes(lambda own, _: one.regrets(_instance(experiment, own)))(
        block.own, block.replication
    )
    lane = jnp.arange(picks.shape[1], dtype=jnp.int32)[None]
    return block._replace(state=_lanes(one.checked)(state, picks)), take_flat(
        in_memory(regrets), picks * lane.size + lane
    )
