"""How a method's parts are called. The engine and the Selector both go through here."""

import inspect
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from rs_jax.beliefs.base import AbstractPrior, Facts
from rs_jax.errors import InputError
from rs_jax.methods import Method
from rs_jax.numerics.lanes import lanes_last, positions
from rs_jax.policies.base import AbstractPolicy, Choice, Progress

Stop = Callable[[Any], Array]


def shares_draws(method: Method) -> bool:
    return isinstance(method.policy, AbstractPolicy) and method.policy.shares_draws


def pilot_design(method: Method, facts: Facts, pilot: int) -> Array | None:
    """The alternatives that the pilot observes once each, or None for `pilot` full rows."""
    return method.prior._design(facts, pilot) if isinstance(method.prior, AbstractPrior) else None


def first_belief(method: Method, values: Array, facts: Facts, design: Array | None) -> Any:
    extras = (facts, design) if isinstance(method.prior, AbstractPrior) else ()
    belief = method.prior(values, *extras)
    if (shape := getattr(getattr(belief, "mean", None), "shape", None)) != (facts.size,):
        found = f"a {type(belief).__name__} without one" if shape is None else f"shape {shape}"
        raise InputError(
            f"A prior must return a belief whose `mean` attribute has shape ({facts.size},), not "
            f"{found}. The pilot has a column for each alternative."
        )
    return belief


def _index(part: str, answer: Any) -> Array:
    index = jnp.asarray(answer)
    if index.shape != () or not jnp.issubdtype(index.dtype, jnp.integer):
        raise InputError(
            f"{part} must return one alternative's index, not an array of {index.dtype} with "
            f"shape {index.shape}."
        )
    return index.astype(jnp.int32)


def select(method: Method, belief: Any) -> Array:
    return _index("select", method.select(belief))


def is_sure(stop: Stop, belief: Any) -> Array:
    answer = stop(belief)
    if getattr(answer, "shape", ()) != () or callable(answer) or answer is None:
        raise InputError(
            "stop must return one boolean from a belief, as rs.stopping.correct_selection(0.95) "
            f"does, not {answer!r:.60}."
        )
    return jnp.asarray(answer, bool)


def first_progress(size: int, steps: Array) -> Progress:
    return Progress(
        jnp.zeros(size, jnp.int32), jnp.asarray(steps, jnp.int32), jnp.zeros(size, bool)
    )


def choose(method: Method, belief: Any, progress: Progress, key: PRNGKeyArray) -> Choice:
    answer = method.policy(belief, progress, key)
    choice = answer if isinstance(answer, Choice) else Choice(answer)
    if choice.same_draw is not False and not shares_draws(method):
        raise InputError(
            "A policy that sets same_draw must be an AbstractPolicy with shares_draws."
        )
    same_draw = choice.same_draw & progress.on_draw.any() if shares_draws(method) else False
    return Choice(_index("A policy", choice.alternative), same_draw, choice.done)


def learn(
    method: Method, belief: Any, progress: Progress, choice: Choice, y: Array, charged: Any = True
) -> tuple[Any, Progress]:
    """The belief and the progress after the chosen observation."""
    k, charged = choice.alternative, jnp.asarray(charged, jnp.int32)
    counts, remaining = _counted(progress.sample_counts, k, charged), progress.remaining - charged
    on_draw, options = progress.on_draw, {}
    if shares_draws(method):
        options["same_draw"] = jnp.asarray(choice.same_draw)
        on_draw = _marked(on_draw, k, options["same_draw"])
    return _updated(method, belief, k, y, **options), Progress(counts, remaining, on_draw)


def _updated(method: Method, belief: Any, *observation: Array, **options: Array) -> Any:
    try:
        inspect.signature(method.update).bind(belief, *observation, **options)
    except TypeError:
        raise InputError(
            "With a policy that shares draws, update must take (belief, k, y, same_draw), as that "
            'of "paired" does; with any other, (belief, k, y).'
        ) from None
    updated = method.update(belief, *observation, **options)
    if type(updated) is not type(belief):
        raise InputError(
            f"update must return a belief like the {type(belief).__name__} it was given, not "
            f"{updated!r:.60}."
        )
    return updated


@lanes_last
def _counted(counts: Array, k: Array, charged: Array) -> Array:
    return counts + jnp.where(positions(counts) == k[None], charged[None], 0)


@lanes_last
def _marked(on_draw: Array, k: Array, same_draw: Array) -> Array:
    return (positions(on_draw) == k[None]) | (on_draw & same_draw[None])
