"""E max(a + b T) - max(a), by walking the upper envelope of the lines without sorting them.

The walk starts on the line with the largest intercept and moves outward on both sides, always to
the nearest breakpoint: the place where a steeper line first crosses that side's current one. A
breakpoint at distance z where the slope jumps by d adds d * E max(T - z, 0).

Lines are held relative to the leading one: `gaps` below its intercept, `rises` above its slope.
A walk carries its current line's own gap and rise, since accumulated differences would make a
line cross itself by rounding.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from rs_jax.numerics.hints import rounded, stored
from rs_jax.numerics.lanes import Arrays, fold, larger, positions, smaller, take_flat
from rs_jax.numerics.tail import log_tail_loss, loss_series, tail_loss_parts


def _keep_earlier(first: Arrays, second: Arrays) -> Arrays:
    wins = first[0] < second[0]
    return tuple(lax.select(wins, a, b) for a, b in zip(first, second, strict=True))


class _Walk(NamedTuple):
    """The (gap, rise) of the line reached on each side; the left one's rise is at most zero."""

    right: Arrays
    left: Arrays

    def line_towards(self, rises: Array) -> Arrays:
        """The current line on the side where lines of these rises lie."""
        return tuple(
            lax.select(rises > 0, *(jnp.broadcast_to(x, rises.shape) for x in pair))
            for pair in zip(self.right, self.left, strict=True)
        )

    def next_line(self, gaps: Array, rises: Array, *labels: Array) -> Arrays:
        """The (distance, gap, rise, *labels) of the next line; the distance is inf if none."""

        def crossing(gaps: Array, rises: Array, *labels: Array) -> Arrays:
            gap, rise, *_ = self.line_towards(rises)
            jump = lax.abs(rises) - lax.abs(rise)
            return jnp.where(jump > 0, (gaps - gap) / jump, np.inf), gaps, rises, *labels

        if gaps.ndim == 1:  # with no lanes, the lines fill the vectors, and one index is carried
            z = stored(crossing(gaps, rises)[0])
            nearest, line = fold(_keep_earlier, (np.inf, 0), z, positions(z))
            return nearest, *(take_flat(x, line) for x in (gaps, rises, *labels))
        neutral = (np.inf, 0, 0, *[0] * len(labels))
        return fold(_keep_earlier, neutral, gaps, rises, *labels, term=crossing)

    def moved_to(self, z: Array, line: Arrays) -> "_Walk":
        """The walk after the breakpoint at z onto `line`, if there was one."""
        sides = (self.right, line[1] > 0), (self.left, line[1] < 0)
        return _Walk._make(
            tuple(lax.select(here & (z < np.inf), *pair) for pair in zip(line, old, strict=True))
            for old, here in sides
        )


def _steps_left(left: Array, going: Array) -> Array:
    """No walk is longer than the number of lines, so rounding cannot make one endless."""
    return jnp.where(going.any(), left - 1, 0)


def fast_log_gains(gaps: Array, rises: Array, dof: Array, floor: Array) -> Array:
    """The log gains of [lines, n] problems, at one tail loss a breakpoint and no derivative.

    A gain that is sure to fall short of `floor` is left unfinished, and so is too low.
    """
    w = stored(1 / dof)
    series = loss_series(w)
    highest, lowest = fold(
        lambda a, b: (larger(a[0], b[0]), smaller(a[1], b[1])), (0, 0), rises, rises
    )

    def add_breakpoint(state: Any) -> Any:
        left, walk, scale, total = state
        z, *line = walk.next_line(gaps, rises)
        jump = lax.abs(line[1]) - lax.abs(walk.line_towards(line[1])[1])
        exponent, factor = tail_loss_parts(larger(z, jnp.zeros_like(z)), w, series)
        exponent, walk = stored(exponent), walk.moved_to(z, tuple(line))
        # The first breakpoint has the largest loss, so its exponent scales the rest.
        scale = jnp.where(total > 0, scale, exponent)
        loss = jnp.where(z < np.inf, factor * jnp.exp(exponent - scale), 0)
        total += jump * loss
        # The slope still to be gained is gained farther out, at a smaller loss.
        rest = ((highest - walk.right[1]) + (walk.left[1] - lowest)) * loss
        matters = (rest > np.finfo(w.dtype).eps * total) & (total + rest >= jnp.exp(floor - scale))
        return _steps_left(left, matters), walk, scale, total

    zero = jnp.zeros_like(w)
    start = (len(gaps), _Walk((zero, zero), (zero, zero)), zero, zero)
    *_, scale, total = lax.while_loop(lambda state: state[0] > 0, add_breakpoint, start)
    return scale + jnp.log(total)


def _predecessors(gaps: Array, rises: Array, leader: Array) -> Array:
    """For each line on the envelope, the line it takes over from; other lines name themselves."""
    lines = positions(rises)

    def advance(state: Any) -> Any:
        left, walk, before = state
        z, *line = walk.next_line(gaps, rises, lines)
        reached = (lines == line[2][None]) & (z < np.inf)[None]
        before = jnp.where(reached, walk.line_towards(line[1])[2][None], before)
        return _steps_left(left, z < np.inf), walk.moved_to(z, tuple(line)), before

    zero = jnp.zeros_like(rises[0])
    first = (zero, zero, jnp.full(zero.shape, leader, jnp.int32))
    return lax.while_loop(
        lambda state: state[0] > 0, advance, (len(gaps), _Walk(first, first), lines)
    )[2]


@jax.jit
def log_gains(intercepts: Array, slopes: Array, dof: Array) -> Array:
    """The differentiable log gain of each column of `slopes`. `dof` has length 1 or one each."""
    intercepts, slopes = rounded(intercepts), rounded(slopes)
    leader = jnp.argmax(intercepts)
    gaps = jnp.broadcast_to((intercepts[leader] - intercepts)[:, None], slopes.shape)
    rises = slopes - slopes[leader][None]
    # Which lines form the envelope is piecewise constant, so only the sum below is differentiated.
    before = _predecessors(lax.stop_gradient(gaps), lax.stop_gradient(rises), leader)
    on_envelope = before != positions(before)
    jumps = jnp.abs(jnp.where(on_envelope, rises - jnp.take_along_axis(rises, before, axis=0), 1))
    drops = gaps - jnp.take_along_axis(gaps, before, axis=0)
    terms = jnp.log(jumps) + log_tail_loss(jnp.where(drops < 0, 0, drops) / jumps, dof)

    positive = on_envelope.any(axis=0)
    terms = jnp.where(on_envelope | ~positive[None], terms, -np.inf)
    values = jnp.where(positive, jax.nn.logsumexp(terms, axis=0), -np.inf)
    # Traced input cannot be refused, so it must at least not pass for a valid score.
    valid = jnp.isfinite(intercepts).all() & jnp.isfinite(slopes).all(axis=0) & (dof > 1)
    return jnp.where(valid, values, np.nan)
