"""What a policy is told and what it answers."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
from jaxtyping import Array, Bool, Int, PRNGKeyArray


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
    """A policy with settings. A plain function of (belief, progress, key) serves otherwise."""

    shares_draws: ClassVar[bool] = False
    """Whether it uses common random numbers. The update then takes `same_draw` as well."""

    @abc.abstractmethod
    def __call__(self, belief: Any, progress: Progress, key: PRNGKeyArray) -> Choice | Array:
        """The next observation."""
