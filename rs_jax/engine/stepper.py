"""Any method, one observation at a time, for a loop and data of the user's own."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Int, PRNGKeyArray

from rs_jax import checks, methods
from rs_jax.beliefs.base import AbstractPrior, Facts
from rs_jax.compiling import staging
from rs_jax.engine import driving, request, rounds
from rs_jax.engine import step as one
from rs_jax.engine.step import State, Status
from rs_jax.engine.streams import key_at, streams_from
from rs_jax.errors import InputError
from rs_jax.methods import Method
from rs_jax.policies.base import AbstractRecordingStop, Choice
from rs_jax.problems.base import checked_features


class Request(NamedTuple):
    """The observation that a method asks for."""

    alternative: Int[Array, ""]
    draw: Int[Array, ""]
    """A row of a table, or a seed: equal draws share random numbers. It counts on from the pilot's
    rows, and stays below their number plus `steps`."""
    done: Bool[Array, ""]
    """Whether the method wants no more. Learning from such a request changes no belief."""


class _Draws(NamedTuple):
    """Which draws have been used. The engine knows that from its scan, and keeps noise here."""

    stream: Array
    first_draw: Array
    last_draw: Array
    table: Array | None  # [steps, K], for a stopping rule that pairs the observations


class Stepper(eqx.Module):
    """A method as three pure functions of one state: `init`, `choose` and `learn`.

    A state is a pytree of arrays. Read its `belief`, `progress`, `selected` and `status`. Larger
    values are better.

    Args:
        method: A name, or an `rs.Method`.
        stop: A rule that makes a request `done`; see `rs.stopping`.
        features: The alternatives' [K, d] coordinates, for a prior that needs them.
        noise_covariance: The [K, K] covariance of one draw, for a method that takes it as known.

    >>> table = np.random.default_rng(0).normal([0, 0, 3], size=(20, 3))
    >>> stepper = Stepper("equal")
    >>> state = stepper.init(table[:5], key=jax.random.key(0), steps=15)
    >>> while not (asked := stepper.choose(state)).done:
    ...     state = stepper.learn(state, asked, table[asked.draw, asked.alternative])
    >>> int(state.selected), state.progress.sample_counts.tolist()
    (2, [5, 5, 5])
    """

    method: Method
    stop: driving.Stop | None
    features: Any
    noise_covariance: Any

    def __init__(
        self,
        method: str | Method,
        *,
        stop: driving.Stop | None = None,
        features: ArrayLike | None = None,
        noise_covariance: ArrayLike | None = None,
    ):
        self.method, self.stop = methods.as_method(method), request.checked_stop(stop)
        request.warn_if_overconfident(self.method, stop)
        self.features, self.noise_covariance = features, noise_covariance

    def init(
        self,
        pilot: ArrayLike,
        *,
        key: PRNGKeyArray,
        steps: ArrayLike,
        alternatives: ArrayLike | None = None,
    ) -> State:
        """The state after an [n, K] pilot, with a budget of `steps` more observations.

        A prior from `features` also takes a pilot of [n] values, one for each of `alternatives`.
        """
        values = checks.float_array("pilot", pilot, 2 if alternatives is None else 1)
        if len(values) < (fewest := request.fewest_pilot_rows(self.method)):
            raise InputError(f"pilot needs at least {fewest} rows; it has {len(values)}.")
        size = values.shape[1] if alternatives is None else self._size(values, alternatives)
        if size < 2:
            raise InputError(
                f"pilot needs a column for each of at least 2 alternatives, not {size}."
            )
        features = checked_features(self.features, np.zeros(size, values.dtype))
        covariance = self.noise_covariance
        if covariance is not None:
            covariance = checks.covariance_matrix(
                "noise_covariance", covariance, size, values.dtype
            )
        if not checks.is_traced(steps):
            steps = checks.whole_number("steps", steps, 0, request.MOST)
        elif isinstance(self.stop, AbstractRecordingStop):
            raise InputError("This stopping rule keeps every observation, so steps must be static.")
        rows = steps if isinstance(self.stop, AbstractRecordingStop) else None
        design = None if alternatives is None else jnp.asarray(alternatives, jnp.int32)
        facts = size, features, covariance, jnp.asarray(steps, jnp.int32)
        return self._call(_init, values, values, design, facts, checks.key_words(key), rows)

    def choose(self, state: State) -> Request:
        """What to observe next: `alternative` on `draw`, unless the request is `done`.

        Equal draws must share their random numbers. They count on from the pilot's rows, and stay
        below that number plus `steps`. The request is the same until the state has learnt.
        """
        return self._call(_choose, _one_state(state).belief.mean, state)

    def learn(self, state: State, asked: Request | ArrayLike, value: ArrayLike) -> State:
        """The state after observing `value`, for a request or for any alternative's index.

        A bare index means that alternative's next draw, and is learnt even when the method is done.
        Under `jit`, a NaN or an index out of range is left out, and sets the state's `status`.
        """
        mean = _one_state(state).belief.mean
        k, draw, done = asked if isinstance(asked, Request) else (asked, None, False)
        if jnp.shape(k) or not jnp.issubdtype(jnp.result_type(k), jnp.integer):
            raise InputError(f"learn takes what choose returned, or one index, not {asked!r:.60}.")
        is_ignored = not checks.is_traced(done) and done
        k, y = checks.observation(k, 0.0 if is_ignored else value, mean)
        return self._call(_learn, mean, state, k, draw, np.False_ | done, y)

    def _size(self, values: Array, alternatives: Any) -> int:
        prior, size = self.method.prior, 0 if self.features is None else len(self.features)
        facts = Facts(size, checked_features(self.features, np.zeros(size, values.dtype)))
        if not (size and isinstance(prior, AbstractPrior)) or (
            jax.eval_shape(lambda: prior._design(facts, len(values))) is None
        ):
            raise InputError("Only a prior from features takes alternatives; pass an [n, K] pilot.")
        if np.shape(alternatives) != values.shape:
            raise InputError(f"alternatives needs an index for each of the {len(values)} values.")
        for k in () if checks.is_traced(alternatives) else np.asarray(alternatives):
            checks.whole_number("Each of alternatives", k, 0, size - 1)
        return size

    def _call(self, function: Any, like: Array, *arguments: Any) -> Any:
        return staging.call(function, (self.method, self.stop), *arguments, dtype=like.dtype)


def _one_state(state: Any) -> State:
    if not (isinstance(state, State) and isinstance(state.noise, _Draws)):
        raise InputError(f"state must come from init or learn, not {state!r:.60}.")
    checks.one_belief(state.belief)
    return state


def _key(state: State) -> PRNGKeyArray:
    return key_at(state.noise.stream, 0, state.progress.sample_counts.sum())


def _init(parts: Any, values: Array, design: Any, known: Any, key: Array, rows: Any) -> State:
    (method, stop), (size, features, covariance, steps) = parts, known
    facts = Facts(size, features, None if covariance is None else lambda: covariance, steps)
    table = None if rows is None else jnp.zeros((max(rows, 1), size), values.dtype)
    draws = _Draws(
        streams_from(key).policy, jnp.int32(len(values)), jnp.int32(len(values) - 1), table
    )
    state = one.after_pilot(method, stop, values, facts, design)._replace(noise=draws)
    if driving.in_rounds(method):
        return rounds.plan_next(method, stop, rounds.before_first(state), _key(state))
    return one.watched(method, state)


def _next_draw(parts: Any, state: State, k: Array, same_draw: Any = False) -> Array:
    if one.pairs_by_position(*parts):
        return state.noise.first_draw + state.progress.sample_counts[k]
    return state.noise.last_draw + jnp.where(same_draw, 0, 1).astype(jnp.int32)


def _choose(parts: Any, state: State) -> Request:
    if driving.in_rounds(parts[0]):
        choice = Choice(jnp.argmax(state.round.runs > 0).astype(jnp.int32))
    else:
        choice = one.decide(parts[0], parts[1], state, _key(state), one.pairs_by_position(*parts))
    k, same_draw, done = choice
    done |= (state.status != Status.OK.value) | (state.progress.remaining <= 0)
    # A request that is done can still be looked up in a table.
    k = jnp.where(done, 0, k)
    return Request(k, jnp.where(done, 0, _next_draw(parts, state, k, same_draw)), done)


def _learn(parts: Any, before: State, k: Array, draw: Any, done: Array, y: Array) -> State:
    (method, stop), counts, draws = parts, before.progress.sample_counts, before.noise
    status = jnp.where(before.status == Status.STOPPED.value, Status.OK.value, before.status)
    status = one.flag(status, done & (before.progress.remaining > 0), Status.STOPPED)
    status = one.flag(status, ~done & ((k < 0) | (k >= len(counts))), Status.BAD_CHOICE)
    status = one.flag(status, ~done & ~jnp.isfinite(y), Status.BAD_OBSERVATION)
    k = k.clip(0, len(counts) - 1)
    draw = _next_draw(parts, before, k) if draw is None else draw.astype(jnp.int32)
    is_on_last_draw = draw == draws.last_draw
    state = before._replace(status=status, noise=draws._replace(last_draw=draw))
    if isinstance(stop, AbstractRecordingStop):
        paired = (counts > counts[k]) & (counts[k] < len(draws.table))
        record = stop.add(state.record, k, y, jnp.where(paired, draws.table[counts[k]], 0), paired)
        draws = state.noise._replace(table=draws.table.at[counts[k], k].set(y))
        state = state._replace(record=record, noise=draws)
    if driving.in_rounds(method):
        state = _learn_in_round(method, stop, state, k, y)
    else:
        state = one.picked(method, stop, one.with_run(method, state, k, y, is_on_last_draw))
    is_made = ~done & (status == Status.OK.value)
    state = driving.keep_if(is_made, state, before._replace(status=status))
    return one.checked(method, state, state.selected)


def _learn_in_round(method: Method, stop: Any, state: State, k: Array, y: Array) -> State:
    state = rounds.with_runs(method, state, k[None], y[None], state.progress.sample_counts[k][None])
    # Under vmap a `cond` would plan at every step; this loop plans only when some round is over.
    return lax.while_loop(
        lambda carry: carry[0],
        lambda carry: (np.False_, rounds.plan_next(method, stop, carry[1], _key(carry[1]))),
        (~state.round.runs.any() | (state.progress.remaining == 0), state),
    )[1]
