"""Calibrating the borehole model (Zhang and Song, equations 35, 37 and 38)."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from rs_jax import checks
from rs_jax.errors import InputError
from rs_jax.numerics import random
from rs_jax.numerics.elementary import fast_log
from rs_jax.numerics.hints import as_one_kernel, stored
from rs_jax.numerics.lanes import lane_primitive, take_flat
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


def _design_kernel(words: Array, like: Array) -> Array:
    """The resistance at each run of a random Latin hypercube."""
    words = words.reshape(9, _RUNS, *words.shape[1:])
    run = lax.broadcasted_iota(jnp.uint32, words[:4].shape, 1)
    # No sort: a run's stratum is the rank of its word. The runs' order is free, so x1 needs none.
    order = (words[:4] >> 3 << 3) | run
    ranks = sum((order > order[:, i : i + 1]).astype(jnp.uint32) for i in range(_RUNS))
    strata = [run[0], *stored(jnp.asarray(ranks))]
    cells = [
        (s << 28 | jitter >> 4).astype(jnp.int32)
        for s, jitter in zip(strata, words[4:], strict=True)
    ]
    return stored(_resistance([cell.astype(like.dtype) * 2.0**-31 for cell in cells], fast_log))


def _error_kernel(resistance: Array, errors: Array, head: Array, conductivity: Array) -> Array:
    def error() -> Array:
        gaps = _gap(resistance, stored(head)[None], stored(conductivity)[None], fast_log) + errors
        return functools.reduce(lax.add, jnp.unstack(stored(gaps) ** 2)) / _RUNS

    return as_one_kernel(error)


_design = lane_primitive(_design_kernel, lambda words, like: ((_RUNS, *like.shape), like.dtype))
_mean_squared_error = lane_primitive(
    _error_kernel, lambda *arrays: (arrays[2].shape, arrays[2].dtype)
)


class Borehole(AbstractProblem):
    mean: Float[Array, " K"]
    features: Float[Array, "K 2"]
    minimize: bool = eqx.field(static=True, default=True)
    common_noise: ClassVar[bool] = False

    def draw(self, key: PRNGKeyArray) -> tuple[Array, Array]:
        dtype = self.mean.dtype
        resistance = _design(random.bits(key, 9 * _RUNS), jnp.zeros((), dtype))
        return resistance, random.normal(random.sibling(key, 0), _RUNS, dtype)

    def observe(self, draw: tuple[Array, Array], k: Array) -> Array:
        head, conductivity = (take_flat(self.features, 2 * k + column) for column in range(2))
        return _mean_squared_error(*draw, head, conductivity)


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
