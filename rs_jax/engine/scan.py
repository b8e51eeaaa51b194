"""A block of replications as pure functions: `begin` runs the pilots and `advance` some steps.

Every array in a block has its replications on the last axis; see `numerics/lanes.py`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from rs_jax.engine import driving
from rs_jax.engine import step as one
from rs_jax.engine.step import State, Status
from rs_jax.engine.streams import Streams, key_at
from rs_jax.methods import Method
from rs_jax.numerics.hints import stored
from rs_jax.numerics.lanes import take_flat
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


def begin(experiment: Experiment, replications: Array, pilot: int) -> tuple[Block, Array]:
    """The block after its pilots, and each replication's opportunity cost."""

    method = experiment.method

    def start(replication: Array) -> tuple[Block, Array]:
        problem = experiment.problem.instance(key_at(experiment.streams.truth, replication))
        rows = jnp.arange(pilot, dtype=jnp.int32)
        keys = jax.vmap(key_at, (None, None, 0))(experiment.streams.pilot, replication, rows)
        belief, finite = one.pilot_belief(problem, method, keys, experiment.steps)
        noise = None
        if problem.common_noise and driving.shares_draws(method):
            noise = jax.tree.map(jnp.zeros_like, jax.eval_shape(problem.draw, keys[0]))
        status = one.flag(jnp.int32(Status.RUNNING.value), ~finite, Status.BAD_PILOT)
        progress = driving.first_progress(len(problem.mean), experiment.steps)
        state = State(belief, progress, noise, driving.select(method, belief), status)
        before, after = jax.tree.leaves(experiment.problem), jax.tree.leaves(problem)
        own = [None if new is old else new for old, new in zip(before, after, strict=True)]
        return Block(state, own, replication), one.opportunity_cost(one.regrets(problem), state)

    return _lanes(start)(replications)


def _checked(state: State, picks: Array) -> State:
    strays = (picks < 0) | (picks >= len(state.belief.mean))
    broken = ~jnp.isfinite(state.belief.mean).all()
    for leaf in jax.tree.leaves(eqx.filter(state.belief, eqx.is_inexact_array)):
        broken |= jnp.isnan(leaf).any()
    # A broken belief can look sure of itself, so having stopped is no excuse.
    broken &= state.status <= Status.STOPPED.value
    status = jnp.where(strays.any(), Status.BAD_CHOICE.value, state.status)
    return state._replace(status=jnp.where(broken, Status.BAD_BELIEF.value, status))


def advance(
    experiment: Experiment, block: Block, first_step: Array, length: int
) -> tuple[Block, Array]:
    """The block after up to `length` more steps, and the [length, replications] costs."""

    def draws(own: list[Array | None], replication: Array) -> Any:
        steps = first_step + jnp.arange(length, dtype=jnp.int32)
        keys = jax.vmap(key_at, (None, None, 0))(experiment.streams.noise, replication, steps)
        return jax.vmap(lambda key: one.draw(_instance(experiment, own), experiment.method, key))(
            keys
        )

    # Random numbers cost several times less when many steps' worth are made in one operation.
    noise = _lanes(draws)(block.own, block.replication)

    def one_step(offset: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        def step(own: list[Array | None], state: State, noise: Any, replication: Array) -> State:
            key = key_at(experiment.streams.policy, replication, first_step + offset)
            return one.step(
                _instance(experiment, own), experiment.method, experiment.stop, state, noise, key
            )

        now = jax.tree.map(
            lambda x: lax.dynamic_index_in_dim(
                x, offset, keepdims=False, allow_negative_indices=False
            ),
            noise,
        )
        state = _lanes(step)(block.own, carry[0], now, block.replication)
        return state, lax.dynamic_update_index_in_dim(
            carry[1], state.selected, offset, 0, allow_negative_indices=False
        )

    # The count is traced, so one compiled loop serves every budget.
    count = jnp.minimum(length, experiment.steps - first_step)
    picks = jnp.zeros((length, len(block.replication)), jnp.int32)
    state, picks = lax.fori_loop(jnp.int32(0), count, one_step, (block.state, picks))
    regrets = _lanes(lambda own, _: one.regrets(_instance(experiment, own)))(
        block.own, block.replication
    )
    lane = jnp.arange(picks.shape[1], dtype=jnp.int32)[None]
    return block._replace(state=_lanes(_checked)(state, picks)), take_flat(
        stored(regrets), picks * lane.size + lane
    )
