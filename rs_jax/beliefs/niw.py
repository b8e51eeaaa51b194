"""The normal-inverse-Wishart belief and its exact update on a full vector."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from rs_jax import checks
from rs_jax.beliefs.base import MeansLaw, StudentBelief, difference_variances
from rs_jax.errors import InputError
from rs_jax.kernels import on_any_mesh, rank_one
from rs_jax.numerics.linalg import centre, gram


class NormalInverseWishart(StudentBelief):
    """mu | Sigma ~ N(mean, Sigma / count), with Sigma ~ InverseWishart(scale, dof).

    The means' marginal is a multivariate t on dof - K + 1 degrees of freedom. `scale` may be
    singular. To hold a batch of beliefs, build them under `jax.vmap`.

    The conjugate update keeps it exact. After the rules for single observations it is
    overconfident: `interval` is too narrow. `exact_posterior` gives the true posterior.

    >>> belief = NormalInverseWishart.from_samples([[0.0, 1.0], [2.0, 1.0], [1.0, 4.0]])
    >>> belief.mean.tolist(), float(belief.count), float(belief.dof)
    ([1.0, 2.0], 3.0, 6.0)
    """

    mean: Float[Array, " K"]
    scale: Float[Array, "K K"]
    count: Float[Array, ""]
    dof: Float[Array, ""]

    def __init__(self, mean: ArrayLike, scale: ArrayLike, count: ArrayLike, dof: ArrayLike):
        self.mean = checks.float_array("mean", mean, 1)
        size, dtype = len(self.mean), self.mean.dtype
        self.scale = checks.covariance_matrix("scale", scale, size, dtype)
        self.count = checks.float_array("count", count, 0, dtype)
        self.dof = checks.float_array("dof", dof, 0, dtype)
        checks.number_in("count", self.count, 0)
        checks.number_in(f"dof, with {size} alternatives,", self.dof, size - 1)
        # An update leaves every field on the same devices, and a scan wants them to start there.
        together = on_any_mesh(lambda *fields: fields)(self.mean, self.scale, self.count, self.dof)
        self.mean, self.scale, self.count, self.dof = together

    @classmethod
    @on_any_mesh
    def from_samples(cls, pilot: ArrayLike, *, shrinkage: ArrayLike = 0.0) -> Self:
        """The prior from n rows with mean m and covariance S: (m, n S, n, n + K + 1).

        With n <= K, S is singular, so later runs can move the means in only n - 1 directions.
        `shrinkage`, from 0 to 1, moves S toward its diagonal and cures that.
        """
        table = checks.pilot_table(pilot)
        checks.number_in("shrinkage", shrinkage, 0, 1, "[]")
        rows, size = table.shape
        mean, deviations = centre(table)
        kept = jnp.where(jnp.eye(size, dtype=bool), 1, 1 - jnp.asarray(shrinkage, table.dtype))
        return cls(mean, gram(deviations) * kept * (rows / (rows - 1)), rows, rows + size + 1)

    @property
    def marginal_dof(self) -> Float[Array, ""]:
        return self.dof - self.mean.shape[-1] + 1

    def _law(self) -> MeansLaw:
        return MeansLaw(self.mean, self.scale / (self.count * self.marginal_dof), self.marginal_dof)

    def gap_uncertainty(self, leader: Array) -> tuple[Array, Array]:
        spread = difference_variances(self.scale, leader) / (self.count * self.marginal_dof)
        return spread, jnp.full_like(spread, self.marginal_dof)


@jax.jit
def absorb_vector(belief: NormalInverseWishart, ys: Array, weight: Array) -> NormalInverseWishart:
    """The conjugate update if `weight` is 1, and no change if it is 0."""
    count, surprise = belief.count + weight, ys - belief.mean
    mean = belief.mean + surprise * (weight / count)
    scale = rank_one(belief.scale, jnp.ones_like(count), weight * belief.count / count, surprise)
    return NormalInverseWishart(mean, scale, count, belief.dof + weight)


@on_any_mesh
def conjugate_update(belief: NormalInverseWishart, ys: ArrayLike) -> NormalInverseWishart:
    """The exact posterior after one observation `ys` of all K alternatives.

    With d = ys - mean: mean + d / (count + 1), scale + d d^T count / (count + 1), count + 1 and
    dof + 1.
    """
    checks.one_belief(belief, NormalInverseWishart)
    values = checks.float_array("ys", ys, 1, belief.mean.dtype)
    if values.shape != belief.mean.shape:
        raise InputError(f"ys has {len(values)} values; give one for each of {len(belief.mean)}.")
    return absorb_vector(belief, values, jnp.ones_like(belief.count))


class PartialRow(NamedTuple):
    """The values collected so far on one draw."""

    values: Float[Array, " K"]
    seen: Bool[Array, " K"]

    @staticmethod
    def empty(like: Array) -> "PartialRow":
        return PartialRow(jnp.zeros_like(like), jnp.zeros(like.shape, bool))

    def add(
        self, k: Array, y: Array, same_draw: Array, members: Array | bool = True
    ) -> tuple["PartialRow", Array]:
        """The round with this value, and whether it was the last of `members`."""
        here = jnp.arange(len(self.values)) == k
        seen = here | (self.seen & same_draw)
        complete = jnp.all(seen >= members)
        return PartialRow(jnp.where(here, y, self.values), seen & ~complete), complete


class RoundBelief(StudentBelief):
    """A normal-inverse-Wishart belief that collects a full vector, one value at a time."""

    posterior: NormalInverseWishart
    round: PartialRow

    @property
    def mean(self) -> Array:
        return self.posterior.mean

    @property
    def count(self) -> Array:
        return self.posterior.count

    @classmethod
    def from_samples(cls, pilot: Array) -> Self:
        posterior = NormalInverseWishart.from_samples(pilot)
        return cls(posterior, PartialRow.empty(posterior.mean))

    def _law(self) -> MeansLaw:
        return self.posterior._law()

    def gap_uncertainty(self, leader: Array) -> tuple[Array, Array]:
        return self.posterior.gap_uncertainty(leader)


def round_update(belief: RoundBelief, k: Array, y: Array, same_draw: Array) -> RoundBelief:
    """Record one value, and apply the conjugate update when it completes the vector."""
    current, complete = belief.round.add(k, y, same_draw)
    return RoundBelief(
        absorb_vector(belief.posterior, current.values, complete.astype(y.dtype)), current
    )
