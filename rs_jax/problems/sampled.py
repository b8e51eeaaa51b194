"""Problems from the user's own draws: a table to replay, or a JAX sampler."""

import os
from collections.abc import Callable, Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from rs_jax import checks
from rs_jax.errors import InputError
from rs_jax.kernels import random
from rs_jax.numerics.linalg import centre, gram
from rs_jax.problems.base import AbstractProblem, checked_features, checked_means


class Replay(AbstractProblem):
    table: Float[Array, "draws K"]
    mean: Float[Array, " K"]
    features: Float[Array, "K d"] | None
    minimize: bool = eqx.field(static=True)

    def draw(self, key: PRNGKeyArray) -> Array:
        # Redrawing the words past the last whole multiple of the rows leaves no measurable bias.
        rows, (word, spare) = np.uint32(len(self.table)), random.bits(key, 2)
        fair = word <= np.uint32(2**32 - 2**32 % len(self.table) - 1)
        return (jnp.where(fair, word, spare) % rows).astype(jnp.int32)

    def observe(self, draw: Array, k: Array) -> Array:
        return self.table[draw, k]

    def _sample_rows(self, keys: PRNGKeyArray) -> Array:
        return self.table[jax.vmap(self.draw)(keys)]

    def noise_covariance(self) -> Array:
        return gram(centre(self.table)[1]) / len(self.table)


class FiniteReplay(AbstractProblem):
    """Each replication shuffles the rows, and every alternative meets them in that order."""

    rows: Replay
    order: Int[Array, " draws"]
    mean: Float[Array, " K"]
    features: Float[Array, "K d"] | None
    minimize: bool = eqx.field(static=True)

    def instance(self, key: PRNGKeyArray) -> Self:
        words = random.bits(key, 2 * len(self.order)).reshape(2, -1)
        order = jax.lax.sort((words[0], words[1], self.order), num_keys=2)[2]
        return eqx.tree_at(lambda problem: problem.order, self, order)

    def draw(self, key: PRNGKeyArray) -> Array:
        return self.rows.draw(key)

    def observe(self, draw: Array, k: Array) -> Array:
        return self.rows.observe(draw, k)

    @property
    def _list_length(self) -> int:
        return len(self.order)

    def _observe_listed(self, key: PRNGKeyArray, position: Array, k: Array) -> Array:
        return self.observe(self.order.at[position].get(mode="clip"), k)

    def _observe_apart(self, key: PRNGKeyArray, position: Array, k: Array) -> Array:
        return self._observe_listed(key, position, k)

    def noise_covariance(self) -> Array:
        return self.rows.noise_covariance()


def replay(
    table: ArrayLike | Any,
    minimize: bool = False,
    *,
    features: ArrayLike | None = None,
    replace: bool = True,
) -> AbstractProblem:
    """Resample a [draws, K] table: a draw is a random row, and the truth is the column means.

    With `replace=False` the table is a finite list, such as models' scores on fixed questions.
    Under any method, an alternative's n-th observation is then the n-th row of one shuffled order.
    If a method picks one that has used all its rows, the best with rows left is run instead.
    A data frame, a dict of columns or a path is read by `rs.read_table`, whose result serves too.
    """
    is_named = hasattr(table, "columns") or hasattr(table, "row_keys")
    first = table[0] if isinstance(table, list | tuple) and table else table
    if is_named or isinstance(table, Mapping) or isinstance(first, str | os.PathLike):
        from rs_jax.files.replaying import complete_rows

        table = complete_rows(table)
    rows = checks.float_array("table", table, 2)
    if len(rows) == 0 or rows.size >= 2**31:
        raise InputError(
            f"table must hold from 1 row to 2^31 cells, but its shape is {rows.shape}."
        )
    # Summing a long column in float32 would blur close means.
    average = rows.mean(0) if checks.is_traced(rows) else np.asarray(rows).mean(0, dtype=np.float64)
    means = checked_means("table", average.astype(rows.dtype))
    problem = Replay(rows, means, checked_features(features, means), minimize)
    if replace:
        return problem
    order = jnp.arange(len(rows), dtype=jnp.int32)
    return FiniteReplay(problem, order, means, problem.features, minimize)


class Sampler(AbstractProblem):
    sampler: Callable[[PRNGKeyArray, Array], Array]
    mean: Float[Array, " K"]
    features: Float[Array, "K d"] | None
    minimize: bool = eqx.field(static=True)

    def draw(self, key: PRNGKeyArray) -> PRNGKeyArray:
        return key

    def observe(self, draw: PRNGKeyArray, k: Array) -> Array:
        return jnp.asarray(self.sampler(draw, k), self.mean.dtype)


def from_sampler(
    sampler: Callable[[PRNGKeyArray, Array], Array],
    mean: ArrayLike,
    *,
    minimize: bool = False,
    features: ArrayLike | None = None,
) -> AbstractProblem:
    """A problem from a pure JAX function: `sampler(key, k)` is one observation of alternative k.

    Alternatives on one draw get the same key, and so share their random numbers. For independent
    noise, use `jax.random.fold_in(key, k)`. `mean` holds the true values, only to score choices.

    >>> truth = jnp.array([0.0, 1.0])
    >>> problem = from_sampler(lambda key, k: truth[k] + jax.random.laplace(key, (2,))[k], truth)
    """
    truth = checked_means("mean", mean)
    problem = Sampler(sampler, truth, checked_features(features, truth), minimize)
    try:
        shape = jax.eval_shape(lambda: problem.observe(jax.random.key(0), jnp.int32(0))).shape
    except TypeError as error:
        raise InputError(
            "sampler must be a JAX function of (key, k) that works with a traced k; for any other "
            f"simulator use rs.select_best. Calling it gave: {str(error).splitlines()[0]}"
        ) from error
    if shape != ():
        raise InputError(f"sampler(key, k) must return one number, not an array of shape {shape}.")
    return problem
