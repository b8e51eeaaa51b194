"""The walk of `numerics/envelope.py` for the CPU: both sides at once, and no derivative.

Lines are held relative to the leading one: `gaps` below its intercept, `rises` above its slope.
A walk carries its current line's own gap and rise, since accumulated differences would make a
line cross itself by rounding.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from rs_jax.compiling.hints import stored
from rs_jax.compiling.lanes import Arrays, fold, larger, positions, smaller, take_flat
from rs_jax.kernels.gain_bounds import series_in_z
from rs_jax.numerics.tail import loss_table, tail_loss_parts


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

    def next_line(self, gaps: Array, rises: Array) -> Arrays:
        """The (distance, gap, rise) of the next line; the distance is inf if there is none."""
        gap, rise = self.line_towards(rises)
        jump = lax.abs(rises) - lax.abs(rise)
        z = stored(jnp.where(jump > 0, (gaps - gap) / jump, np.inf))
        nearest, line = fold(_keep_earlier, (np.inf, 0), z, positions(z))
        return nearest, take_flat(gaps, line), take_flat(rises, line)

    def moved_to(self, z: Array, line: Arrays) -> "_Walk":
        """The walk after the breakpoint at z onto `line`, if there was one."""
        sides = (self.right, line[1] > 0), (self.left, line[1] < 0)
        return _Walk._make(
            tuple(lax.select(here & (z < np.inf), *pair) for pair in zip(line, old, strict=True))
            for old, here in sides
        )


def walked_log_gain(gaps: Array, rises: Array, dof: Array, floor: Array) -> Array:
    """One candidate's log gain, at one tail loss a breakpoint.

    A gain that is sure to fall short of `floor` is left unfinished, and so is too low.
    """
    w = stored(1 / dof)
    series = series_in_z(loss_table(w.dtype), w)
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
        # No walk is longer than the number of lines, so rounding cannot make one endless.
        return jnp.where(matters, left - 1, 0), walk, scale, total

    zero = jnp.zeros_like(w)
    start = (len(gaps), _Walk((zero, zero), (zero, zero)), zero, zero)
    *_, scale, total = lax.while_loop(lambda state: state[0] > 0, add_breakpoint, start)
    return scale + jnp.log(total)
