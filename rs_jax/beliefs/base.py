"""What the engine and the stopping rules ask of a belief, and what a prior may know."""

import abc
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from rs_jax import checks
from rs_jax.kernels import diagonal, random
from rs_jax.numerics.critical_values import student_quantile
from rs_jax.numerics.linalg import covariance_factor, safe_sqrt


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


class MeansLaw(NamedTuple):
    """Each mean is a t about `centre`. They are independent unless `scale` is a matrix."""

    centre: Float[Array, " K"]
    scale: Float[Array, " K"] | Float[Array, "K K"]  # squared, like a variance
    dof: Float[Array, " #K"]


class StudentBelief(AbstractBelief):
    """A built-in belief. Its methods are not AbstractBelief's, whose subclasses may have fields of
    these names."""

    @abc.abstractmethod
    def _law(self) -> MeansLaw: ...

    def interval(self, level: ArrayLike = 0.95) -> Float[Array, "K 2"]:
        """For each mean, the ends of the central interval that holds it with this probability."""
        checks.one_belief(self)
        checks.number_in("level", level, 0, 1)
        centre, scale, dof = self._law()
        checks.number_in("For an interval, the means' degrees of freedom", dof.min(), 1, ends="[]")
        quantile = student_quantile(jnp.asarray((1 - level) / 2, centre.dtype), jnp.atleast_1d(dof))
        reach = quantile * safe_sqrt(scale if scale.ndim == 1 else diagonal(scale))
        return jnp.stack([centre - reach, centre + reach], axis=1)

    def sample(self, key: PRNGKeyArray, draws: int) -> Float[Array, "draws K"]:
        """Joint draws of the K means. `draws` is static."""
        checks.one_belief(self)
        checks.key_words(key)
        draws = checks.static_count("draws", draws)
        centre, scale, dof = self._law()
        if scale.ndim == 2:
            deviations = random.student_deviations(key, covariance_factor(scale)[0], dof, draws).T
        else:
            standard = jax.random.t(key, dof[None], (draws, len(centre)), centre.dtype)
            deviations = safe_sqrt(scale)[None] * standard
        return centre[None] + deviations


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
