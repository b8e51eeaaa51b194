"""What the engine and the stopping rules ask of a belief, and what a prior may know."""

import abc
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from rs_jax.kernels import diagonal


class AbstractBelief(eqx.Module):
    """A belief about K means, of which the largest is best."""

    if TYPE_CHECKING:  # to mypy, only a property may be overridden by a field or a property

        @property
        def mean(self) -> Array: ...
    else:
        mean: eqx.AbstractVar[Float[Array, " K"]]

    @abc.abstractmethod
    def gap_uncertainty(
        self, leader: Int[Array, ""]
    ) -> tuple[Float[Array, " K"], Float[Array, " K"]]:
        """The squared scale and degrees of freedom of the t law of each mean less the leader's.

        With `inf` degrees of freedom the first is a variance. The leader's own entry is ignored.
        """

    def _predicted(self, k: Int[Array, ""], same_draw: Array) -> Float[Array, ""]:
        """The expected observation of k, which stands in for a result that is still awaited."""
        return self.mean[k]


def difference_variances(covariance: Float[Array, "K K"], leader: Array) -> Float[Array, " K"]:
    own = diagonal(covariance)
    return (own + own[leader] - 2 * covariance[leader]).clip(min=0)


class Facts(NamedTuple):
    """What is known about the alternatives before any is sampled."""

    size: int
    features: Float[Array, "K d"] | None = None
    noise_covariance: Callable[[], Float[Array, "K K"]] | None = None
    steps: Int[Array, ""] | int = 0
    """The budget after the pilot."""
    list_length: int | None = None
    """The draws in a finite list, the pilot's included. Each alternative meets each once."""


class AbstractPrior(eqx.Module):
    """A prior that needs more than a table. A plain function of the pilot serves otherwise."""

    def _design(self, facts: Facts, pilot: int) -> Int[Array, " pilot"] | None:
        """The alternatives to observe once each, or None for `pilot` rows of all of them."""
        return None

    @abc.abstractmethod
    def __call__(self, values: Array, facts: Facts, design: Array | None) -> Any:
        """The belief after the pilot. `values` is [pilot, K], or [pilot] with a design."""


class Tile(NamedTuple):
    """Part of a round: S alternatives on D draws of a list. Runs that are not made have y = 0."""

    k: Int[Array, " S"]
    positions: Int[Array, "D #S"]
    y: Float[Array, "D S"]
    is_made: Bool[Array, "D S"]

    def listed(self, size: int) -> tuple[Array, Array, Array]:
        """The vectors (k, y, positions), one alternative after another. Unused k are `size`."""
        k, positions = (
            jnp.where(self.is_made, *x) for x in ((self.k[None], size), (self.positions, 0))
        )
        return k.T.ravel(), self.y.T.ravel(), positions.T.ravel()


class TileUpdate(eqx.Module):
    """A round policy's update that can sum over a tile's draws before it touches the belief."""

    add: Callable[[Any, Tile], Any]

    def __call__(self, belief: Any, k: Array, y: Array, positions: Array) -> Any:
        k, y, positions = map(jnp.asarray, (k, y, positions))
        return self.add(belief, Tile(k, positions[None], y[None], k[None] < len(belief.mean)))
