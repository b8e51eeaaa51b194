"""What a policy is told and what it answers."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray


class Progress(NamedTuple):
    """Where a replication stands. The pilot is not counted.

    `sample_counts` holds each alternative's observations so far, and `remaining` those left in the
    budget, this one included. `on_draw` marks the alternatives already observed on the current
    draw, and is kept only for a policy that `shares_draws`.
    """

    sample_counts: Int[Array, " K"]
    remaining: Int[Array, ""]
    on_draw: Bool[Array, " K"]


class Choice(NamedTuple):
    """One observation to make. A policy may return the bare index instead.

    `same_draw` reuses the last observation's random numbers, if the policy `shares_draws`. `done`
    makes no observation, and ends the replication.
    """

    alternative: Int[Array, ""]
    same_draw: Bool[Array, ""] | bool = False
    done: Bool[Array, ""] | bool = False


class AbstractPolicy(eqx.Module):
    """A policy with settings. A plain function of (belief, progress, key) serves otherwise.

    This one runs the two best alternatives on common random numbers, beside the update of "paired":

    >>> import jax.numpy as jnp, rs_jax as rs
    >>> class TopTwo(rs.AbstractPolicy):
    ...     shares_draws = True
    ...
    ...     def __call__(self, belief, progress, key):
    ...         second, first = jnp.argsort(belief.mean)[-2:]
    ...         half_done = progress.on_draw.sum() == 1
    ...         rival = jnp.where(progress.on_draw[second], first, second)
    ...         return rs.Choice(jnp.where(half_done, rival, first), same_draw=half_done)
    >>> method = rs.Method.named("paired").replace(policy=TopTwo())
    """

    shares_draws: ClassVar[bool] = False
    """Whether it uses common random numbers. The update then takes `same_draw` as well."""

    follows_list: ClassVar[bool] = False
    """Whether an alternative's n-th observation is on the n-th draw of one list for all, however
    long ago the others met that draw. It replaces `shares_draws`."""

    _fewest_dof: ClassVar[float] = 0  # a knowledge gradient needs a t that has a mean, so 1

    @abc.abstractmethod
    def __call__(self, belief: Any, progress: Progress, key: PRNGKeyArray) -> Choice | Array:
        """The next observation."""


class AbstractRoundPolicy(eqx.Module):
    """A policy that hands out many observations at once, and is called again when all are made.

    It is called after the pilot and after every round, the last included, so it can do the costly
    part of learning once a round. The pick changes only then.

    The method's update may take a round's observations one by one, as `(belief, k, y)`. It is far
    quicker as `(belief, k, y, positions)`, with three vectors. A position counts the earlier
    observations of that alternative after the pilot. Unused entries have k = K, which `.at[k]`
    drops.
    """

    follows_list: ClassVar[bool] = True
    """Whether an alternative's n-th observation is on the n-th draw of one list for all."""

    @abc.abstractmethod
    def __call__(
        self, belief: Any, progress: Progress, key: PRNGKeyArray
    ) -> tuple[Int[Array, " K"], Any]:
        """How many more observations each alternative gets, and the belief to go on with.

        A round is cut short where the budget ends. An empty one ends the replication.
        """


class AbstractRecordingStop(eqx.Module):
    """A stopping rule that keeps its own record of the observations. Larger values are better.

    Under it every method follows one list of draws, so that any two alternatives are paired. A NaN
    in the record refuses an observation.
    """

    @abc.abstractmethod
    def start(self, pilot: Float[Array, "n K"], list_length: int | None) -> Any:
        """The record of a pilot's rows. `list_length` counts the draws of a finite list."""

    @abc.abstractmethod
    def add(
        self, record: Any, k: Array, y: Array, row: Float[Array, " K"], paired: Bool[Array, " K"]
    ) -> Any:
        """The record after observing `y` of k. The others that were observed on the same draw
        before are `paired`, and `row` holds their values, and zeros elsewhere."""

    @abc.abstractmethod
    def __call__(self, record: Any, selected: Int[Array, ""]) -> Bool[Array, ""]:
        """Whether to stop, with the method's present pick."""

    def wanted(self, record: Any, selected: Array, progress: Progress) -> Array | None:
        """Observations of each alternative that the rule needs, whatever the policy chooses.

        If it needs any, a step goes to the alternative that needs most, and they replace a round.
        """
        return None

    def pick(self, record: Any, selected: Int[Array, ""]) -> Int[Array, ""]:
        """The pick in place of the method's, for a rule that has set the method's course aside."""
        return selected
