"""Calibrating the borehole model (Zhang and Song, equations 35, 37 and 38)."""

import itertools
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from rs_jax import checks
from rs_jax.errors import InputError
from rs_jax.kernels import random
from rs_jax.numerics.linalg import sum_of_products
from rs_jax.problems.base import AbstractProblem
from rs_jax.problems.gaussian import alternative_count

_CONTROL_RANGES = ((63070, 115600), (0.05, 0.15), (1120, 1680), (63.1, 116), (100, 50000))
_HEAD_LEVELS, _CONDUCTIVITY_RANGE = (170.0, 290.0, 410.0), (9588, 12045)
_TRUE_HEAD, _TRUE_CONDUCTIVITY = 401.0, 11000.0
_RUNS = 8


def _resistance(unit: Any, log: Callable[[Any], Any]) -> Any:
    """The one function of x1..x5 that the gap depends on; `unit` holds them scaled to [0, 1]."""
    x1, x2, x3, x4, x5 = (
        low + (high - low) * u for (low, high), u in zip(_CONTROL_RANGES, unit, strict=True)
    )
    return 2 * x3 * x1 / (log(x5 / x2) * x2**2 * (1 + x1 / x4))


def _gap(resistance: Any, head: Any, conductivity: Any, log: Callable[[Any], Any]) -> Any:
    """The physical system's log flow less the model's. Their other factors cancel."""
    model = (1 + resistance / conductivity) * (_TRUE_HEAD / head)
    return log(model / (1 + resistance / _TRUE_CONDUCTIVITY))


def _latin_hypercube(key: PRNGKeyArray, dtype: Any) -> list[Array]:
    """x1..x5 at each run, scaled to [0, 1]: a stratum in the leading 3 bits, then a jitter."""
    words = random.bits(key, 9 * _RUNS).reshape(9, _RUNS)
    run = jnp.arange(_RUNS, dtype=jnp.uint32)
    # A run's stratum is the rank of its word. The runs' order is free, so x1 needs no shuffle.
    order = (words[:4] >> 3 << 3) | run[None]
    ranks = sum((order > order[:, i : i + 1]).astype(jnp.uint32) for i in range(_RUNS))
    cells = jnp.concatenate([run[None], jnp.asarray(ranks)]) << 28 | words[4:] >> 4
    return list(cells.astype(jnp.int32).astype(dtype) * 2.0**-31)


class Borehole(AbstractProblem):
    mean: Float[Array, " K"]
    features: Float[Array, "K 2"]
    minimize: bool = eqx.field(static=True, default=True)
    common_noise: ClassVar[bool] = False

    def draw(self, key: PRNGKeyArray) -> tuple[Array, Array]:
        resistance = _resistance(_latin_hypercube(key, self.mean.dtype), jnp.log)
        return resistance, random.normal(random.sibling(key, 0), _RUNS, self.mean.dtype)

    def observe(self, draw: tuple[Array, Array], k: Array) -> Array:
        (resistance, noise), (head, conductivity) = draw, self.features[k]
        errors = _gap(resistance, head, conductivity, jnp.log) + noise
        return sum_of_products(errors, errors) / _RUNS


def _true_values(levels: np.ndarray) -> np.ndarray:
    """1 + E(gap^2), by Gauss-Legendre quadrature. x5 enters by its log, so it needs most nodes."""
    rules = [np.polynomial.legendre.leggauss(nodes) for nodes in (3, 6, 3, 4, 24)]
    unit = np.meshgrid(*((nodes + 1) / 2 for nodes, _ in rules), indexing="ij")
    weights = np.prod(np.meshgrid(*(weight / 2 for _, weight in rules), indexing="ij"), axis=0)
    resistance = _resistance(unit, np.log)
    return np.array(
        [
            1 + np.sum(weights * _gap(resistance, level[0], level[1], np.log) ** 2)
            for level in levels
        ]
    )


def borehole(alternatives: int = 30) -> AbstractProblem:
    """Find the (x6, x7) whose model has the least mean squared error against the physical system.

    x6 has 3 levels and x7 has `alternatives` / 3; the paper uses 30 and 51. Each observation
    takes a fresh 8-run Latin hypercube and fresh noise, so nothing is common between alternatives.
    """
    if alternative_count(alternatives) % 3 or alternatives < 6:
        raise InputError(f"alternatives must be a multiple of 3 from 6 up, not {alternatives}.")
    conductivities = np.linspace(*_CONDUCTIVITY_RANGE, alternatives // 3)
    levels = np.array(list(itertools.product(_HEAD_LEVELS, conductivities)))
    return Borehole(
        checks.float_array("means", _true_values(levels)), checks.float_array("levels", levels)
    )
