"""A user's own parts, which compile quickly, and the one small shape that these tests run."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

import rs_jax as rs


class Averages(NamedTuple):
    mean: jnp.ndarray
    count: jnp.ndarray


def _prior(pilot):
    return Averages(pilot.mean(0), jnp.full(pilot.shape[1], len(pilot), pilot.dtype))


def _update(poison, belief, k, y):
    here = jnp.arange(len(belief.mean)) == k
    count = belief.count + here
    return Averages(belief.mean + here * (y + poison - belief.mean) / count, count)


def _policy(bonus, belief, progress, key):
    return jnp.argmax(belief.mean + bonus / belief.count)


def optimist(bonus: float = 1.0, poison: float = 0.0):
    if bonus == 13:
        raise ZeroDivisionError("unlucky")
    update, policy = Partial(_update, np.asarray(poison)), Partial(_policy, np.asarray(bonus))
    return rs.Method(_prior, update, policy)


class Ladder(rs.problems.AbstractProblem):
    mean: jax.Array
    features: None = None
    minimize: bool = eqx.field(static=True, default=False)

    def draw(self, key):
        return jax.random.normal(key)

    def observe(self, draw, k):
        return self.mean[k] + (k + 1) * draw


def ladder(gap: float = 0.3):
    if gap == 13:
        raise ZeroDivisionError("unlucky")
    return Ladder(jnp.asarray(gap * np.arange(3)))


def _enough(count, belief):
    return belief.count.max() >= count


def enough(count: int):
    return Partial(_enough, np.asarray(float(count)))


def method(label, **options):
    return {"name": "sweeps.tiny:optimist", "label": label, **options}


def config(**changes):
    return {
        "replications": 16,
        "block": 8,
        "steps": 20,
        "pilot": 3,
        "methods": [method("greedy", bonus=0.0), method("curious", bonus=9.0)],
        "problem": {"name": "sweeps.tiny:ladder", "gap": [0.1, 0.3]},
    } | changes


def run(folder, **changes):
    return rs.sweeps.run(config(**changes), folder, plot=False)


def tables(folder):
    return [(folder / name).read_bytes() for name in ("summary.csv", "curves.csv")]


def blocks(folder):
    """Each block's file, with a stamp that changes if it is written again."""
    return {p: (p.stat().st_ino, p.stat().st_mtime_ns) for p in folder.glob("blocks/*/*.npz")}
