"""Lower and upper bounds on every candidate's log expected gain, from one pass in float32.

Let z1 and z2 be the distances at which the first and second lines cross the leading one, on either
side, and d the first line's rise in slope. The envelope's first breakpoint is z1 and no other is
nearer than z2, so

    d loss(z1) <= gain <= d loss(z1) + (range of the slopes - d) loss(z2).

Float32 and a short polynomial make this cheap, and margins that cover their error keep it true.
The bounds are tight for noise between about 1e-14 and 1e14 in size. Beyond, they only hold.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from rs_jax.compiling.hints import stored
from rs_jax.compiling.lanes import (
    Arrays,
    fold,
    keep_larger,
    larger,
    positions,
    smaller,
)
from rs_jax.numerics.logarithm import LOG_2, fast_log
from rs_jax.numerics.polynomial import polynomial
from rs_jax.numerics.tail import ROUGH_TERMS, dof_position, loss_table

# A line less than this below the leader counts as this far below, which lowers a gain by no more.
_SMALLEST_GAP = 1e-18
# That is lost in the margin of any upper bound above this.
_LEAST_UPPER_WITH_TIES = float(np.log(1e6 * _SMALLEST_GAP))
# The margin in logs: the fit errs by up to 4e-5, `_rough_log` by 3e-5, and float32 in proportion
# to the exponent.
_MARGIN, _RELATIVE_MARGIN = 1.2e-4, 3e-6
# Past this breakpoint, z^4 would overflow: the upper bound stays put and the lower one is zero.
_FARTHEST = 1e9
_TINY = 2e-38  # float32 flushes smaller numbers to zero
_BUMP = (0.306257, -0.184749, 0.101906, -0.030667)
_NO_LINE = np.iinfo(np.int32).min
# LLVM removes the first merge only if no line could lose to these.
_NO_LINES = (_NO_LINE, 0, _NO_LINE, -np.inf, np.inf)


def _bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, jnp.int32)


def _float(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits, jnp.float32)


def _within(x: Array, low: float, high: float) -> Array:
    return smaller(larger(x, lax.full_like(x, low)), lax.full_like(x, high))


def _above_exp(x: Array) -> Array:
    """exp(x) or up to 7% more, for x <= 0: a float's value is convex in its bits."""
    return _float((_within(x, -80, 0) * (2.0**23 / LOG_2) + 127.001 * 2.0**23).astype(jnp.int32))


def _rough_log(x: Array) -> Array:
    """log(x) to 3e-5. A float's bits are its logarithm, up to a bump between powers of two."""
    fraction = (_bits(x) & (2**23 - 1)).astype(x.dtype) * 2.0**-23
    bump = fraction * (1 - fraction) * polynomial(_BUMP, fraction)
    return _bits(x).astype(x.dtype) * (LOG_2 * 2.0**-23) - 127 * LOG_2 + bump


def series_in_z(table: np.ndarray, w: Array) -> Array:
    """A `loss_table`'s coefficients in z at w = 1 / dof, along a new leading axis."""
    columns = table.T.reshape(*table.T.shape, *[1] * w.ndim)
    return stored(polynomial(list(columns), stored(dof_position(w))[None]))


def merged(a: Arrays, b: Arrays) -> Arrays:
    """Merge two sets of lines, each as (1 / z1, d, 1 / z2, highest rise, lowest rise).

    1 / z is held as its bits, which have the same order and are quicker to compare.
    """
    return (
        lax.max(a[0], b[0]),
        lax.select(a[0] > b[0], a[1], b[1]),
        lax.max(lax.min(a[0], b[0]), lax.max(a[2], b[2])),
        larger(a[3], b[3]),
        smaller(a[4], b[4]),
    )


def no_lines(shape: tuple[int, ...]) -> Arrays:
    kinds = (jnp.int32 if value is _NO_LINE else jnp.float32 for value in _NO_LINES)
    return tuple(jnp.full(shape, *pair) for pair in zip(_NO_LINES, kinds, strict=True))


def nearness(gaps: Array) -> Array:
    return 1 / _within(gaps.astype(jnp.float32), _SMALLEST_GAP, np.inf)


def nearest_lines(gaps: Array, matrix: Array, lead: Array) -> Arrays:
    """The pass: each row's lines as one set, before it is divided by its spread."""

    def lines(rows: Array, per_gap: Array) -> Arrays:
        leading = lax.broadcast_in_dim(lead, rows.shape, (0, rows.ndim - 1))
        rises = (rows - leading).astype(jnp.float32)
        size = lax.abs(rises)
        crossing = _bits(size * per_gap)
        return crossing, size, lax.full_like(crossing, _NO_LINE), rises, rises

    return fold(merged, _NO_LINES, matrix, stored(nearness(gaps))[None], term=lines, axis=1)


def with_unread(lines: Arrays, nearest: Array, steepest: Array) -> tuple[Arrays, Array]:
    """`lines` and any others with 1 / z and |rise| up to these; and where that limits the bounds.

    The others may not exist, so they have no jump to give a lower bound.
    """
    crossing = _bits(nearest)
    others = crossing, jnp.zeros_like(steepest), crossing, steepest, -steepest
    return merged(lines, others), crossing > lines[2]


def log_gain_bounds(
    gaps: Array, least_gap: Array, matrix: Array, lead: Array, variances: Array, dof: Array
) -> Array:
    """lower + i upper, [candidates, lanes]. XLA fuses one output, so the two share a number.

    Line j of candidate k starts gaps[j] below the leading line, and its slope is
    (matrix[k, j] - lead[k]) / sqrt(variances[k]) steeper. `least_gap` is the runner-up's.
    """
    return bounds_from(nearest_lines(gaps, matrix, lead), least_gap, variances, dof)


def bounds_from(lines: Arrays, least_gap: Array, variances: Array, dof: Array) -> Array:
    first, jump, second, span = _float(lines[0]), lines[1], _float(lines[2]), lines[3] - lines[4]
    # A rise that was flushed to zero may have crossed as near as `unseen`.
    unseen = _TINY / _SMALLEST_GAP
    per_first = 1 / _within(first, unseen, 1e30)
    ratio = (_within(second, unseen, 1e30) * per_first) ** 2  # (z1 / z2)^2
    # Float32 may lose a variance altogether, and the bounds are then void.
    single = variances.astype(jnp.float32)
    has_variance = variances > np.finfo(variances.dtype).tiny
    spread = lax.sqrt(jnp.where(has_variance, jnp.where(single < 1e36, single, 0), np.inf))
    z = _within(spread * per_first, 0, _FARTHEST)

    # A dof of 1e25 is the normal to float32 accuracy at every z up to _FARTHEST.
    excess = jnp.minimum(dof - 1, 1e25).astype(jnp.float32)
    w = stored(1 / (excess + 1))
    excess, series = stored(excess), series_in_z(loss_table(w.dtype, ROUGH_TERMS), w)
    lightness, x = excess * w, w * z * z
    # loss(z1) / spread = exp(exponent) * factor.
    exponent = -0.5 * excess * fast_log(1 + x, x)
    smooth = polynomial(jnp.unstack(series), 1 - 4 / (z + 2))
    factor = smooth * ((1 + x) / ((1 + z * z) * lightness * spread))
    # loss(z2) / loss(z1) <= exp(-y), as log(1 + x) >= 2 x / (2 + x).
    y = lightness * z * z * (1 - ratio) / (2 * ratio + x * (1 + ratio) + _TINY)

    least = jump * factor
    most = (jump + (span - jump) * _above_exp(-y) + 2 * _TINY) * factor + _TINY
    margin = _MARGIN - _RELATIVE_MARGIN * exponent
    usable = (most < 1e30) & (span < 1e28 * spread)
    positive = usable & (least > _TINY) & (first > unseen) & (z < _FARTHEST)
    lower = jnp.where(positive, exponent + _rough_log(least) - margin, -np.inf)
    upper = jnp.where(usable, exponent + _rough_log(most) + margin, np.inf)
    tie_limit = jnp.where(least_gap < _SMALLEST_GAP, _LEAST_UPPER_WITH_TIES, -np.inf)
    tie_limit = jnp.broadcast_to(stored(tie_limit.astype(jnp.float32)), upper.shape)
    return lax.complex(lower, larger(upper, tie_limit))


def summary(bounds: Array) -> Arrays:
    """Each lane's best lower bound, its candidate, and the second largest upper bound."""

    def merge(a: Arrays, b: Arrays) -> Arrays:
        runner_up = larger(smaller(a[2], b[2]), larger(a[3], b[3]))
        return *keep_larger(a[:2], b[:2]), larger(a[2], b[2]), runner_up

    def entries(both: Array, index: Array) -> Arrays:
        return both.real, index, both.imag, jnp.full_like(both.imag, -np.inf)

    neutral = (-np.inf, 0, -np.inf, -np.inf)
    floor, choice, _, second = fold(merge, neutral, bounds, positions(bounds), term=entries)
    return floor, choice, second
