"""How a method's parts are called. It checks what a user's parts return."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from rs_jax.beliefs import faults
from rs_jax.beliefs.base import AbstractPrior, Facts, Tile, TileUpdate
from rs_jax.compiling.skeleton import split
from rs_jax.errors import InputError
from rs_jax.methods import Method
from rs_jax.policies.base import (
    AbstractPolicy,
    AbstractRecordingStop,
    AbstractRoundPolicy,
    Choice,
    Progress,
)

Stop = Callable[[Any], Array] | AbstractRecordingStop


def shares_draws(method: Method) -> bool:
    policy = method.policy
    return isinstance(policy, AbstractPolicy) and policy.shares_draws and not policy.follows_list


def follows_list(method: Method) -> bool:
    policy = method.policy
    return isinstance(policy, AbstractPolicy | AbstractRoundPolicy) and policy.follows_list


def in_rounds(method: Method) -> bool:
    return isinstance(method.policy, AbstractRoundPolicy)


def is_users(*parts: Any) -> bool:
    return split(parts, float)[0].has_users_code


def is_watched(method: Method) -> bool:
    """Whether the belief is checked at every step. Ours can only overflow, and that lasts."""
    return is_users(method.prior, method.update)


def belief_faults(method: Method, belief: Any, *, whole: bool = True) -> faults.Faults:
    """See `faults.non_finite` for `whole`."""
    found = faults.non_finite(belief, whole=whole)
    if is_watched(method):
        found |= faults.impossible(belief, getattr(method.policy, "_fewest_dof", 0))
    return found


def is_broken(method: Method, belief: Any, *, whole: bool = True) -> Array:
    return faults.any_of(belief_faults(method, belief, whole=whole))


def broken_belief(found: faults.Faults, when: str) -> str:
    """Words for the faults that were `found` in one belief."""
    what = " and ".join(name for name, is_found in found.items() if is_found) or "broke"
    return (
        f"belief {what} {when}. Check the prior and the update, or rescale the data if their "
        "squares overflow."
    )


def fewest_pilot_rows(method: Method) -> int:
    """A variance needs two rows. A first round can stand in for the second."""
    return 1 if in_rounds(method) else 2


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


def select(method: Method, belief: Any, stop: Stop | None = None, record: Any = None) -> Array:
    selected = _index("select", method.select(belief))
    return stop.pick(record, selected) if isinstance(stop, AbstractRecordingStop) else selected


def is_sure(stop: Stop, belief: Any, record: Any = None, selected: Any = None) -> Array:
    answer = stop(record, selected) if isinstance(stop, AbstractRecordingStop) else stop(belief)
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
    counts, remaining = progress.sample_counts.at[k].add(charged), progress.remaining - charged
    on_draw, options = progress.on_draw, {}
    if shares_draws(method):
        options["same_draw"] = jnp.asarray(choice.same_draw)
        here = jnp.arange(len(on_draw), dtype=jnp.int32) == k
        on_draw = here | (on_draw & options["same_draw"])
    return _updated(method, belief, k, y, **options), Progress(counts, remaining, on_draw)


def plan_round(
    method: Method,
    belief: Any,
    progress: Progress,
    key: PRNGKeyArray,
) -> tuple[Array, Any]:
    """Each alternative's runs in the next round, and the belief. See `affordable`."""
    answer, shape = method.policy(belief, progress, key), progress.sample_counts.shape
    runs, reviewed = answer if isinstance(answer, tuple) and len(answer) == 2 else (None, None)
    if (
        getattr(runs, "shape", None) != shape
        or not jnp.issubdtype(jnp.result_type(runs), jnp.integer)
        or type(reviewed) is not type(belief)
    ):
        raise InputError(
            f"A round policy must return (runs, belief), with {shape[0]} whole numbers of runs, "
            f"not {answer!r:.80}."
        )
    return jnp.asarray(runs), reviewed


def affordable(runs: Array, budget: Array, room: Array | None) -> Array:
    """`runs`, cut short where the budget ends and where a finite list leaves no `room`."""
    runs = jnp.clip(runs, 0, budget if room is None else room.clip(max=budget)).astype(jnp.int32)

    def cut_short() -> Array:
        # Up to the first total past the budget, none overflows.
        ends = jnp.cumsum(runs, dtype=jnp.uint32)
        index, is_over = jnp.arange(len(runs)), ends > budget.astype(jnp.uint32)
        last = jnp.where(is_over, index, len(runs)).min()
        rest = budget - (ends.astype(jnp.int32) - runs)
        return jnp.where(index < last, runs, jnp.where(index == last, rest, 0))

    # A sum in floats cannot overflow, and the margin covers its rounding.
    may_be_over = 1.001 * runs.sum(dtype=jnp.float32) > budget.astype(jnp.float32)
    return jax.lax.cond(may_be_over, cut_short, lambda: runs)


def learns_in_any_order(method: Method) -> bool:
    """Whether the update takes many runs at once. Otherwise each alternative's come together."""
    return "positions" in inspect.signature(method.update).parameters


def learn_tile(method: Method, belief: Any, tile: Tile) -> Any:
    if isinstance(method.update, TileUpdate):
        return method.update.add(belief, tile)
    return learn_runs(method, belief, *tile.listed(len(belief.mean)))


def learn_runs(method: Method, belief: Any, k: Array, y: Array, positions: Array) -> Any:
    """The belief after some of a round's observations. Unused entries have k = K."""
    if learns_in_any_order(method):
        return _updated(method, belief, k, y, positions=positions)
    size = len(belief.mean)

    def learn_one(belief: Any, run: tuple[Array, Array]) -> tuple[Any, None]:
        updated = _updated(method, belief, jnp.minimum(run[0], size - 1), run[1])
        return keep_if(run[0] < size, updated, belief), None

    return jax.lax.scan(learn_one, belief, (k, y))[0]


def keep_if(condition: Array | bool, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), new, old)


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
