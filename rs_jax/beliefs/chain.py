"""A posterior of the contenders' means, with a covariance learnt from unequal shares of draws.

Sorted by the draws that they have met, the contenders form a chain in which each has met no draw
that an earlier one has not. The likelihood then splits into one regression for each, on those
before it and over its own draws (Anderson 1957):

    y_k = e_k + sum_j B_kj y_j + noise,    so    mu = e + B mu = (I - B)^-1 e,

and the intercepts e are independent. A contender that stopped long ago is thus corrected for the
luck of its draws by those that went on.

A few draws cannot fit a free B. So row k is a blend of the earlier contenders, weighted toward
those whose differences from k scatter least, and only two coefficients are fitted around it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from rs_jax.beliefs.contenders import Contenders, inverse_order, places_by
from rs_jax.numerics.linalg import product, safe_divide
from rs_jax.numerics.ties import tied

_PREDICTORS = 12  # the head of the chain, on which the others are regressed
# A weight falls as this power of the scatter, and as half of it at so many degrees of freedom.
_SHARPNESS, _HALF_SHARP_DOF = 3.0, 3.0
# The prior variances of the step beyond the nearest contenders, and of their coefficient.
_BEYOND_PRIOR, _SLOPE_PRIOR = 0.3, 0.15
_FITTED_DOF = 0.8  # that choosing the weights uses up
# A variance is pooled with the weight of _POOLING / (_LEAST_SPREAD + the logs' true variance) dof.
_POOLING, _LEAST_SPREAD = 4.0, 0.15
_WILD = 30.0


class Chain(NamedTuple):
    """All in the chain's order: mu = mean + loadings @ head + own, with independent parts of
    `variance`. The first Q contenders' parts are `head`, and the others' their `own`."""

    order: Int[Array, " P"]
    mean: Float[Array, " P"]
    loadings: Float[Array, "P Q"]
    variance: Float[Array, " P"]
    draws: Int[Array, " P"]
    is_copy: Bool[Array, " P"]  # equal to an earlier contender on every draw

    def gap_parts(self, leader: Array) -> tuple[Float[Array, "P Q"], Float[Array, " P"]]:
        """The variance of each gap to the leader: from each of the head, and from the rest."""
        index, head = jnp.arange(len(self.mean)), self.loadings.shape[1]
        shared = (self.loadings - self.loadings[leader][None]) ** 2 * self.variance[None, :head]
        own = jnp.where(index >= head, self.variance, 0)
        return shared, jnp.where(index == leader, 0, own + own[leader])


def _in_chain(cells: Array, earlier_mean: Array) -> Array:
    """The contenders by cells met, then by mean, then by index."""
    size = len(cells)
    index = jnp.arange(size, dtype=jnp.int32)
    place = places_by((cells * size - places_by(earlier_mean)) * size - index)
    return inverse_order(place)


def _dot(first: Array, second: Array) -> Array:
    return (first * second).sum(axis=0)


def _is_earlier(pairs: Array) -> np.ndarray:
    """For an array with a row for each of the head, and a column for each contender."""
    return np.triu(np.ones(pairs.shape, bool), k=1)


def _blends(scatter: Float[Array, "Q P"], dof: Array) -> tuple[Array, Array]:
    """Weights on the earlier contenders: a narrow blend of the nearest, and a broad one."""
    is_earlier = _is_earlier(scatter)
    precision = jnp.finfo(scatter.dtype)
    least = jnp.where(is_earlier, scatter, jnp.inf).min(axis=0, keepdims=True)
    nearness = jnp.where(is_earlier, safe_divide(least, scatter, 1.0), 1).clip(min=precision.tiny)
    power = _SHARPNESS / 4 * dof / (dof + _HALF_SHARP_DOF)
    broad = jnp.where(is_earlier, jnp.exp(power[None] * jnp.log(nearness)), 0)
    narrow, broad = (blend / blend.sum(axis=0)[None].clip(min=1) for blend in (broad**4, broad))
    return narrow, broad


def _regress(
    surprises: Float[Array, "C P"], is_met: Array, narrow: Array, broad: Array, dof: Array
) -> tuple[Float[Array, "Q P"], Array]:
    """B transposed and the residuals' squares: a ridge regression around the narrow blend."""
    head = surprises[:, : len(narrow)]
    near = jnp.where(is_met, product(head, narrow), 0)
    beyond, residual = jnp.where(is_met, product(head, narrow - broad), 0), surprises - near
    squares, cross = _dot(residual, residual), _dot(beyond, near)
    on_beyond, on_near = _dot(residual, beyond), _dot(residual, near)
    noise = safe_divide(squares, dof)
    beyond_squares = _dot(beyond, beyond) + noise / _BEYOND_PRIOR
    overlap = safe_divide(cross, beyond_squares)
    slope = safe_divide(
        on_near - overlap * on_beyond, _dot(near, near) + noise / _SLOPE_PRIOR - overlap * cross
    )
    step = safe_divide(on_beyond, beyond_squares) - overlap * slope
    weights = narrow * (1 + slope + step)[None] - broad * step[None]
    return weights, (squares - step * on_beyond - slope * on_near).clip(min=0)


def _pooled(squares: Array, dof: Array) -> Array:
    """The residual variances, shrunk together by as much as their spread allows."""
    # The first contender's residual is all of its noise, which is of another kind.
    weight = jnp.where(jnp.arange(len(dof)) > 0, dof, 0)
    own = jnp.where(weight > 0, safe_divide(squares, dof), 0)
    # A wild contender counts as only so much more than the largest of the ordinary ones.
    ordinary = jnp.where(places_by(own) > (own > 0).sum() // 8, own, 0).max()
    own = jnp.where(ordinary > 0, jnp.minimum(own, _WILD * ordinary), own)
    total = weight.sum()
    average, per_dof = safe_divide(_dot(weight, own), total), safe_divide((weight > 0).sum(), total)
    logs = jnp.log(safe_divide(own, average) + 0.003)
    level = safe_divide(_dot(weight, logs), total)
    # Sampling alone lowers a log variance by about 1.3 / dof, and scatters it by 2.6 / dof.
    spread = (safe_divide(_dot(weight, (logs - level) ** 2), total) - 2.6 * per_dof).clip(min=0)
    pool = average * jnp.exp(jnp.minimum(level + 1.3 * per_dof, 0))
    pool_dof = _POOLING / (spread + _LEAST_SPREAD)
    return (squares + pool_dof * pool) / (dof + pool_dof)


def _loadings(weights: Float[Array, "P Q"]) -> Float[Array, "P Q"]:
    """The first Q columns of (I - B)^-1, which is (I + B)(I + B^2)(I + B^4)... as B^Q is zero."""
    size, head = weights.shape
    power = weights[:head]
    inverse = jnp.eye(head, dtype=weights.dtype) + power
    for _ in range((head - 1).bit_length() - 1):
        power = product(power, power)
        inverse += product(inverse, power)
    return jnp.eye(size, head, dtype=weights.dtype) + product(weights, inverse)


def fit_chain(table: Contenders, earlier_mean: Array, list_length: Array) -> Chain:
    cells, dtype = table.cells, table.sums.dtype
    order, head = _in_chain(cells, earlier_mean), min(_PREDICTORS, len(cells))
    cells, sums, origin = cells[order], table.sums[:, order], table.origin[order]
    cell, edges = jnp.arange(len(sums))[:, None], table.edges.astype(dtype)[:, None]
    is_met, is_last, widths = cell < cells[None], cell == cells[None] - 1, edges[1:] - edges[:-1]

    # Each cell's mean less that of the draws before it, scaled to the variance of one draw. These
    # are uncorrelated, and whoever has met the same cells has the same mix of draws in them.
    so_far = product(jnp.tri(len(sums), dtype=dtype), sums) / edges[1:]
    surprises = safe_divide(sums, widths) - jnp.concatenate([so_far[:1], so_far[:-1]])
    surprises = jnp.where(is_met, surprises * jnp.sqrt(widths * edges[:-1] / edges[1:]), 0)
    apart = jnp.where(is_met[:, None], surprises[:, None] - surprises[:, :head, None], 0)
    scatter, dof = _dot(apart, apart), (cells - 1).clip(min=0).astype(dtype)
    free_dof = dof**2 / (dof + _FITTED_DOF)
    weights, squares = _regress(surprises, is_met, *_blends(scatter, dof), free_dof)

    own = _dot(is_last, so_far)
    on_own_draws = product(so_far[:, :head].T, is_last.astype(dtype))
    intercepts, loadings = own - _dot(weights, on_own_draws), _loadings(weights.T)
    mean = origin + jnp.where(jnp.arange(len(own)) < head, 0, intercepts)
    mean = tied(mean + product(loadings, intercepts[:head]))

    draws = table.edges[cells]
    mean = jnp.where(draws > 0, mean, jnp.where(draws > 0, mean, jnp.inf).min())  # spare columns
    # Until some contender has two cells, the scatter between contenders is all that is known.
    noise = jnp.where(dof[1] > 0, _pooled(squares, free_dof), jnp.ptp(mean) ** 2)
    unseen = (list_length - draws).astype(dtype) / list_length.astype(dtype)
    variance = noise * (1 + 0.5 / (dof + 1)) * safe_divide(unseen, draws.astype(dtype))
    is_same = (scatter == 0) & (origin[:head, None] == origin[None])
    is_copy = (is_same & _is_earlier(is_same)).any(axis=0)
    return Chain(order, mean, loadings, variance, draws, is_copy)
