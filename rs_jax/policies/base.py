"""What a policy is told and what it answers."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
from jaxtyping import Array, Bool, Int, PRNGKeyArray


class Progress(NamedTuple):
    """Where a replication stands. The pilot is not counted."""

    sample_counts: Int[Array, " K"]
    """Observations of each alternative so far."""
    remaining: Int[Array, ""]
    """Observations left in the budget, this one included."""
    on_draw: Bool[Array, " K"]
    """The alternatives already observed on the current draw; kept only if `shares_draws`."""


class Choice(NamedTuple):
    """One observation to make. A policy may return the bare index instead."""

    alternative: Int[Array, ""]
    same_draw: Bool[Array, ""] | bool = False
    """Reuse the last observation's random numbers. Only for a policy that `shares_draws`."""
    done: Bool[Array, ""] | bool = False
    """Make no observation, and end the replication."""


class AbstractPolicy(eqx.Module):
    """A policy with settings. A plain function of (belief, progress, key) serves otherwise."""

    shares_draws: ClassVar[bool] = False
    """Whether it uses common random numbers. The update then takes `same_draw` as well."""

    @abc.abstractmethod
    def __call__(self, belief: Any, progress: Progress, key: PRNGKeyArray) -> Choice | Array:
        """The next observation."""
