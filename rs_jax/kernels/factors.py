"""The inverse of a Cholesky factor."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from rs_jax.compiling.forms import kernel
from rs_jax.numerics.linalg import product


def _inverse_factor_by_columns(matrix: Array) -> Array:
    # A matrix solve would wake BLAS's threads, which stall on busy cores.
    factor, identity = jnp.linalg.cholesky(matrix), jnp.eye(len(matrix), dtype=matrix.dtype)
    return lax.map(
        lambda column: jax.scipy.linalg.solve_triangular(factor, column, lower=True), identity
    ).T


def _inverse_factor_on_cpu(matrices: Array) -> Array:
    # Batched LAPACK calls from several threads can deadlock XLA's pool, so none is batched.
    each = jnp.moveaxis(matrices.reshape(*matrices.shape[:2], -1), -1, 0)
    return jnp.moveaxis(lax.map(_inverse_factor_by_columns, each), 0, -1).reshape(matrices.shape)


@kernel(cpu=_inverse_factor_on_cpu, outline=lambda matrix: matrix)
def _inverse_factor(matrix: Array) -> Array:
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(matrix), identity, lower=True)


@jax.custom_jvp
def inverse_factor(matrix: Float[Array, "K K"]) -> Float[Array, "K K"]:
    """The inverse of the matrix's Cholesky factor. Its derivative needs no factorisation."""
    return _inverse_factor(matrix)


@inverse_factor.defjvp
def _inverse_factor_change(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = inverse_factor(*primals)
    change = product(product(inverse, tangents[0]), inverse.T)
    lower = jnp.tril(change) - jnp.diag(jnp.diagonal(change)) / 2
    return inverse, -product(lower, inverse)
