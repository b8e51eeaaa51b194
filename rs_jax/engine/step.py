"""One replication: its pilot, and one observation after it. Pure, and blind to the method."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from rs_jax.beliefs.base import Facts
from rs_jax.engine import driving
from rs_jax.methods import Method
from rs_jax.numerics.hints import stored
from rs_jax.numerics.lanes import take_flat
from rs_jax.policies.base import Progress
from rs_jax.problems.base import AbstractProblem


class Status(enum.IntEnum):
    RUNNING, STOPPED, BAD_PILOT, BAD_OBSERVATION, BAD_CHOICE, BAD_BELIEF = range(6)


class State(NamedTuple):
    belief: Any
    progress: Progress
    noise: Any  # the current draw, kept only when the next observation may share it
    selected: Array
    status: Array


def _oriented(problem: AbstractProblem, values: Array) -> Array:
    """The one place where a minimisation is negated: beliefs always maximise."""
    return -values if problem.minimize else values


def _shares_noise(problem: AbstractProblem, method: Method) -> bool:
    return problem.common_noise and driving.shares_draws(method)


def draw(problem: AbstractProblem, method: Method, key: PRNGKeyArray) -> Any:
    return problem.draw(key) if _shares_noise(problem, method) else problem.draw_alone(key)


def regrets(problem: AbstractProblem) -> Array:
    """The opportunity cost of selecting each alternative."""
    truth = _oriented(problem, problem.mean)
    return truth.max() - truth


def facts_of(problem: AbstractProblem, steps: Array | int = 0) -> Facts:
    return Facts(len(problem.mean), problem.features, problem.noise_covariance, steps)


def flag(status: Array, condition: Any, new: Status) -> Array:
    """The first thing to end a replication is the one reported."""
    return jnp.where((status == Status.RUNNING.value) & condition, new.value, status)


def pilot_belief(
    problem: AbstractProblem, method: Method, keys: PRNGKeyArray, steps: Array
) -> tuple[Any, Array]:
    """The belief after this replication's pilot, and whether the pilot was finite."""
    facts = facts_of(problem, steps)
    design = driving.pilot_design(method, facts, len(keys))
    if design is None:
        values = problem._sample_rows(keys)
    else:
        values = jax.vmap(problem.observe_alone)(jax.vmap(problem.draw_alone)(keys), design)
    belief = driving.first_belief(method, _oriented(problem, values), facts, design)
    return belief, jnp.isfinite(values).all()


def step(
    problem: AbstractProblem,
    method: Method,
    stop: driving.Stop | None,
    state: State,
    noise: Any,
    key: PRNGKeyArray,
) -> State:
    """Choose, observe and learn. `noise` is this step's draw, used unless the last is shared."""
    belief, progress, status = state.belief, state.progress, state.status
    choice = driving.choose(method, belief, progress, key)
    k = stored(jnp.clip(choice.alternative, 0, len(problem.mean) - 1))
    status = flag(
        status,
        choice.done | (False if stop is None else driving.is_sure(stop, belief)),
        Status.STOPPED,
    )
    status = flag(status, k != choice.alternative, Status.BAD_CHOICE)

    if _shares_noise(problem, method):
        noise = jax.tree.map(lambda a, b: jnp.where(choice.same_draw, a, b), state.noise, noise)
        y, state = problem.observe(noise, k), state._replace(noise=noise)
    else:
        y = problem.observe_alone(noise, k)
    y = stored(_oriented(problem, y))
    status = stored(flag(status, ~jnp.isfinite(y), Status.BAD_OBSERVATION))

    # A replication that has ended keeps its counts and its pick. Its belief runs on unread,
    # because freezing it would cost a pass over every K x K matrix.
    running = status == Status.RUNNING.value
    belief, progress = driving.learn(
        method, belief, progress, choice._replace(alternative=k), y, running
    )
    selected = jnp.where(running, driving.select(method, belief), state.selected)
    return State(belief, progress, state.noise, selected, status)


def opportunity_cost(regret: Array, state: State) -> Array:
    return take_flat(regret, state.selected)
