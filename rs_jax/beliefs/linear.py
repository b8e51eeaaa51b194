"""The conjugate normal linear model, worked out along the singular vectors of its design."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from rs_jax import checks
from rs_jax.beliefs import regression
from rs_jax.beliefs.base import Facts
from rs_jax.beliefs.features import first_largest, monomials, scattered
from rs_jax.beliefs.kalman import KalmanBelief
from rs_jax.beliefs.metamodel import AbstractMetamodel
from rs_jax.beliefs.regression import Data
from rs_jax.errors import InputError, unknown_name
from rs_jax.kernels import inverse_factor
from rs_jax.numerics.linalg import gram, product

_PASSES = 6
# In standard units: features on [-1, 1], and observations of mean 0 and variance 1.
_USUAL_RIDGE, _NOISE_GUESS, _NOISE_GUESS_DOF = 0.1, 0.01, 1
_RIDGES, _MOST_FACTORS = np.geomspace(1e-4, 10, 26), 14
_DESIGNS, _DESIGN_RIDGE = ("spread", "d_optimal"), 0.01


@jax.jit
def d_optimal(
    basis: Float[Array, "K terms"], start: Int[Array, " n"], ridge: ArrayLike
) -> Int[Array, " n"]:
    """Raise det(X'X + ridge I) by exchanges, where X holds the chosen rows of `basis`.

    Adding a row x multiplies the determinant by 1 + x'(X'X + ridge I)^-1 x. So each observation in
    turn is taken out, and goes to where the others predict worst. The optimum found is a local one.
    """
    size, terms = len(start), basis.shape[1]
    # A ridge below the rounding error of X'X would make the factorisation fail.
    prior = jnp.maximum(ridge, 4 * size * terms * jnp.finfo(basis.dtype).eps).astype(basis.dtype)

    def exchange(step: Array, design: Array) -> Array:
        others = jnp.where((jnp.arange(size) == step % size)[:, None], 0, basis[design])
        whitener = inverse_factor(gram(others) + prior * jnp.eye(terms, dtype=basis.dtype))
        variances = (product(basis, whitener.T) ** 2).sum(axis=1)
        return design.at[step % size].set(first_largest(variances).astype(design.dtype))

    return jax.lax.fori_loop(0, _PASSES * size, exchange, start)


class _Spectrum(NamedTuple):
    """The data in the directions of coefficients that they inform, each independently."""

    directions: Array  # orthonormal rows
    strengths: Array  # the singular values
    scores: Array
    residual: Array  # the squares that no coefficients explain

    def squares(self, ridge: Array) -> Array:
        """y' Cov(y)^-1 y for a noise variance of 1."""
        return self.residual + jnp.sum(self.scores**2 * ridge / (ridge + self.strengths**2))

    def log_likelihood(self, ridge: Array, size: int) -> Array:
        before, after = _NOISE_GUESS_DOF, _NOISE_GUESS_DOF + size
        guess = before * _NOISE_GUESS
        constant = math.lgamma(after / 2) - math.lgamma(before / 2) + before / 2 * math.log(guess)
        constant -= size / 2 * math.log(math.pi)
        log_determinant = jnp.log1p(self.strengths**2 / ridge).sum()
        return constant - (log_determinant + after * jnp.log(guess + self.squares(ridge))) / 2


class LinearPrior(AbstractMetamodel):
    """Means that are a polynomial in the features: the conjugate normal linear model.

    The noise variance s^2 is inverse gamma, and given it each coefficient is N(0, s^2 / ridge) for
    features on [-1, 1]. If `ridge` is None, it is fitted by marginal likelihood. No amount of
    sampling can correct a polynomial that does not fit; `KernelPrior` has no such limit.

    A method's pilot is "spread" over the features, or with `design="d_optimal"` chosen to say most
    about the coefficients.
    """

    degree: int = eqx.field(static=True)
    ridge: ArrayLike | None
    design: str = eqx.field(static=True)

    def __init__(self, *, degree: int = 2, ridge: float | None = None, design: str = "spread"):
        if design not in _DESIGNS:
            raise unknown_name("design", design, _DESIGNS)
        self.design = design
        self.degree = checks.whole_number("degree", degree, 1, 6)
        self.ridge = checks.setting("ridge", ridge, 0)

    def d_optimal(self, features: Any, count: int) -> Int[Array, " count"]:
        """The rows of `features` to observe, repeats allowed, that maximise det(X'X + ridge I).

        That is the expected information about the coefficients. The search is by exchanges, so
        the maximum may be a local one.

        >>> sorted(LinearPrior().d_optimal(np.arange(9.0), 6).tolist())
        [0, 0, 4, 4, 8, 8]
        """
        points = regression.checked_points(features)[0]
        start = scattered(points, checks.whole_number("count", count, 1))
        ridge = _DESIGN_RIDGE if self.ridge is None else self.ridge
        return d_optimal(monomials(points, self.degree), start, ridge)

    def factor_probabilities(
        self, features: Any, alternatives: Any, values: Any
    ) -> Float[Array, " d"]:
        """For each feature, the posterior probability that the means depend on it.

        The arguments are those of `belief`. All 2^d models start equally likely, and one without a
        feature has no term in it. Unless given, the ridge is averaged over 1e-4 to 10, in logs.
        It takes up to 14 features. One about which the data say nothing stays at 1/2, and two that
        move together share the evidence.
        """
        data = regression.checked_data(features, alternatives, values)
        if (factors := data.points.shape[1]) > _MOST_FACTORS:
            raise InputError(
                f"{factors} features make too many models to weigh. Pass at most {_MOST_FACTORS}."
            )
        return self._factor_probabilities(data)

    @eqx.filter_jit
    def _factor_probabilities(self, data: Data) -> Array:
        factors, dtype = data.points.shape[1], data.scale.dtype
        models = (np.arange(2**factors)[:, None] >> np.arange(factors) & 1).astype(dtype)
        ridges = jnp.atleast_1d(jnp.asarray(_RIDGES if self.ridge is None else self.ridge, dtype))

        def log_evidence(included: Array) -> Array:
            spectrum = self._spectrum(data._replace(points=data.points * included[None]))
            each = jax.vmap(lambda ridge: spectrum.log_likelihood(ridge, data.size))(ridges)
            return jax.nn.logsumexp(each)

        chances = jax.nn.softmax(jax.lax.map(log_evidence, models))
        return product(chances, jnp.asarray(models)).clip(max=1)

    def _design(self, facts: Facts, pilot: int) -> Array:
        if self.design == "d_optimal":
            return self.d_optimal(facts.features, pilot)
        return super()._design(facts, pilot)

    def _spectrum(self, data: Data) -> _Spectrum:
        roots = jnp.sqrt(data.counts)
        design = roots[:, None] * monomials(data.points[data.alternatives], self.degree)
        left, strengths, directions = jnp.linalg.svd(design, full_matrices=False)
        scores = product(roots * data.averages, left)
        residual = jnp.sum((roots * data.averages - product(left, scores)) ** 2) + data.scatter
        return _Spectrum(directions, strengths, scores, residual)

    def _fit(self, data: Data) -> tuple[_Spectrum, Array]:
        spectrum = self._spectrum(data)
        if self.ridge is not None:
            return spectrum, jnp.asarray(self.ridge, data.scale.dtype)
        log_ridge = regression.maximise(
            lambda log: spectrum.log_likelihood(jnp.exp(log), data.size),
            jnp.full_like(data.scale, math.log(_USUAL_RIDGE)),
        )
        # A ridge without bound would leave the belief sure that all the means are equal.
        return spectrum, jnp.minimum(jnp.exp(log_ridge), data.size)

    def _fitted_likelihood(self, data: Data) -> Array:
        spectrum, ridge = self._fit(data)
        return spectrum.log_likelihood(ridge, data.size)

    def _belief(self, data: Data) -> KalmanBelief:
        (spectrum, ridge), basis = self._fit(data), monomials(data.points, self.degree).T
        informed, precisions = product(spectrum.directions, basis), ridge + spectrum.strengths**2
        # With more coefficients than data, the other directions keep their prior.
        untouched = basis - product(spectrum.directions.T, informed)
        mean = product(spectrum.scores * spectrum.strengths / precisions, informed)
        covariance = gram(informed / jnp.sqrt(precisions)[:, None]) + gram(untouched) / ridge
        dof = _NOISE_GUESS_DOF + data.size
        noise = (_NOISE_GUESS_DOF * _NOISE_GUESS + spectrum.squares(ridge)) / dof * data.scale**2
        return KalmanBelief(
            data.offset + data.scale * mean,
            noise * covariance,
            jnp.full_like(mean, noise),
            jnp.full_like(mean, dof),
        )
