"""Priors from a few scattered observations of alternatives that have coordinates."""

import abc
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from rs_jax import checks
from rs_jax.beliefs import regression
from rs_jax.beliefs.base import AbstractPrior, Facts
from rs_jax.beliefs.features import KERNELS, correlation, monomials, scattered
from rs_jax.beliefs.kalman import KalmanBelief
from rs_jax.beliefs.regression import Data
from rs_jax.errors import InputError, unknown_name
from rs_jax.numerics.linalg import gram

# These are in standard units: features on [-1, 1], and observations of mean 0 and variance 1.
_TREND_VARIANCE = 1.0
_USUAL_LENGTH, _USUAL_SIGNAL, _USUAL_NOISE, _USUAL_NUGGET_SHARE = 1.0, 0.5, 0.1, 0.02
_LOG_SPREADS = (1.0, 1.5, 2.5, 1.5)  # the hyperprior's standard deviations, in that order

# One noise variance is fitted, but alternatives differ, so each one's own data soon outweigh it.
_NOISE_DOF = 5.0


class AbstractMetamodel(AbstractPrior):
    """In a method, `pilot` counts single observations of alternatives spread over the features."""

    def _design(self, facts: Facts, pilot: int) -> Array:
        return scattered(regression.checked_points(facts.features)[0], pilot)

    def __call__(self, values: Array, facts: Facts, design: Array | None) -> KalmanBelief:
        if design is None:
            values = checks.float_array("pilot", values, 2)
            values, design = values.ravel(), jnp.tile(jnp.arange(facts.size), len(values))
        return self.belief(facts.features, design, values)

    def belief(self, features: Any, alternatives: Any, values: Any) -> KalmanBelief:
        """The belief after independent `values` of these rows of `features`, repeats allowed."""
        return eqx.filter_jit(type(self)._belief)(
            self, regression.checked_data(features, alternatives, values)
        )

    def log_likelihood(self, features: Any, alternatives: Any, values: Any) -> Float[Array, ""]:
        """The log marginal density of `values` less their average, after any fitting."""
        data = regression.checked_data(features, alternatives, values)
        standard = eqx.filter_jit(type(self)._fitted_likelihood)(self, data)
        return standard - data.size * jnp.log(data.scale)

    @abc.abstractmethod
    def _belief(self, data: Data) -> KalmanBelief: ...

    @abc.abstractmethod
    def _fitted_likelihood(self, data: Data) -> Array: ...


class _Scales(NamedTuple):
    lengths: Array
    signal: Array
    noise: Array
    nugget: Array


class KernelPrior(AbstractMetamodel):
    """Means that are a trend, plus a Gaussian random function, plus a nugget of their own.

    Scales left as None are fitted by marginal likelihood. Given ones are in the data's units.
    Features and values are scaled first, so their units do not matter.

    Args:
        kernel: "matern52", "matern32", "matern12" or "power_exponential".
        power: The power-exponential's exponent, up to 2.
        degree: The trend's: 0 is a constant and 1 is linear.
        length_scale: One for all the features, or one for each.
        signal: The random function's variance.
        noise_variance: An observation's variance about its alternative's mean.
        nugget: The variance of the part of a mean that no neighbour shares.
        hyperprior: The weight of a weak log-normal prior on the fitted scales, which keeps a short
            pilot from concluding that there is no noise, or nothing else. 0 leaves it out.

    >>> belief = KernelPrior().belief(np.arange(9.0), [0, 3, 5, 8, 8], [1.0, 4.2, 3.9, 1.1, 0.8])
    >>> int(belief.mean.argmax())
    4
    """

    kernel: str = eqx.field(static=True)
    degree: int = eqx.field(static=True)
    power: ArrayLike
    length_scale: ArrayLike | None
    signal: ArrayLike | None
    noise_variance: ArrayLike | None
    nugget: ArrayLike | None
    hyperprior: ArrayLike

    def __init__(
        self,
        *,
        kernel: str = "matern52",
        power: float = 2.0,
        degree: int = 1,
        length_scale: Any = None,
        signal: float | None = None,
        noise_variance: float | None = None,
        nugget: float | None = None,
        hyperprior: float = 1.0,
    ):
        if kernel not in KERNELS:
            raise unknown_name("kernel", kernel, KERNELS)
        self.kernel, self.degree = kernel, checks.whole_number("degree", degree, 0, 3)
        self.power = checks.setting("power", power, 0, 2, "(]")
        if length_scale is not None:
            length_scale = checks.float_array("length_scale", length_scale).ravel()
            checks.setting("length_scale", length_scale.min(initial=math.inf), 0)
        self.length_scale = length_scale
        self.signal = checks.setting("signal", signal, 0)
        self.noise_variance = checks.setting("noise_variance", noise_variance, 0, ends="[)")
        self.nugget = checks.setting("nugget", nugget, 0, ends="[)")
        self.hyperprior = checks.setting("hyperprior", hyperprior, 0, ends="[)")

    def _scales(self, data: Data, logs: Array) -> _Scales:
        """The given scales in standard units, and the others at `logs` from their usual values."""

        def given(value: Any, unit: Array, otherwise: Array) -> Array:
            return otherwise if value is None else jnp.asarray(value, logs.dtype) / unit

        lengths, (signal, noise, nugget) = jnp.split(jnp.exp(logs), [len(logs) - 3])
        if self.length_scale is not None and np.size(self.length_scale) not in (1, len(lengths)):
            raise InputError(
                f"length_scale needs 1 value or one for each of the {len(lengths)} features, "
                f"not {np.size(self.length_scale)}."
            )
        noise = given(self.noise_variance, data.scale**2, _USUAL_NOISE * noise)
        return _Scales(
            given(self.length_scale, data.feature_scale, _USUAL_LENGTH * lengths),
            given(self.signal, data.scale**2, _USUAL_SIGNAL * signal),
            noise,
            # Only repeats tell the nugget from the noise; without them it stays a small share.
            given(self.nugget, data.scale**2, _USUAL_NUGGET_SHARE * nugget * noise),
        )

    def _covariance(self, data: Data, scales: _Scales, alternatives: Array) -> Array:
        points, power = data.points[alternatives], jnp.asarray(self.power, data.points.dtype)
        return (
            _TREND_VARIANCE * gram(monomials(points, self.degree).T)
            + scales.signal * correlation(self.kernel, points, scales.lengths, power)
            + jnp.where(alternatives[:, None] == alternatives[None], scales.nugget, 0)
        )

    def _likelihood(self, data: Data, scales: _Scales) -> Array:
        covariance = self._covariance(data, scales, data.alternatives)
        return regression.log_likelihood(data, covariance, scales.noise)

    def _fit(self, data: Data) -> _Scales:
        spreads = np.repeat(_LOG_SPREADS, [data.points.shape[1], 1, 1, 1]).astype(data.scale.dtype)

        def objective(logs: Array) -> Array:
            penalty = jnp.asarray(self.hyperprior, logs.dtype) * jnp.sum((logs / spreads) ** 2) / 2
            return self._likelihood(data, self._scales(data, logs)) - penalty

        logs = jnp.zeros_like(spreads)
        if any(
            each is None
            for each in (self.length_scale, self.signal, self.noise_variance, self.nugget)
        ):
            logs = regression.maximise(objective, logs)
        return self._scales(data, logs)

    def _fitted_likelihood(self, data: Data) -> Array:
        return self._likelihood(data, self._fit(data))

    def _belief(self, data: Data) -> KalmanBelief:
        scales = self._fit(data)
        prior = self._covariance(data, scales, jnp.arange(len(data.points)))
        mean, covariance, noise = regression.posterior(data, prior, scales.noise)
        noise = jnp.full_like(mean, noise * data.scale**2)
        dof = _NOISE_DOF if self.noise_variance is None else math.inf
        return KalmanBelief(mean, covariance, noise, jnp.full_like(mean, dof))
