"""Pure functions of problems and methods as compiled calls, inside or outside the user's `jit`."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import jaxpr_as_fun

from rs_jax.compiling import guards
from rs_jax.compiling.sealed import Block, sealed
from rs_jax.compiling.skeleton import Skeleton, split


def _jitted(function: Callable[..., Any], skeleton: Skeleton, block: Block, owners: Any) -> Any:
    def plain(*arrays: jax.Array) -> Any:
        return function(*skeleton.fill(list(arrays)))

    def guarded(*arrays: jax.Array) -> Any:
        jaxpr, shapes = jax.make_jaxpr(plain, return_shape=True)(*arrays)
        safe = guards.guarded(jaxpr, callbacks=False) or jaxpr_as_fun(jaxpr)
        return jax.tree.unflatten(jax.tree.structure(shapes), safe(*arrays))

    def staged(arrays: list[jax.Array]) -> Any:
        with skeleton.tracing():
            return sealed(guarded, arrays, block)

    staged.__name__ = function.__name__.strip("_")
    return jax.jit(staged)


_remembered = functools.lru_cache(maxsize=128)(_jitted)


def call(
    function: Callable[..., Any], options: Any, *arguments: Any, dtype: Any, block: Block = None
) -> Any:
    """`function(options, *arguments)`, with every array traced and all else static.

    Scalar `options` take `dtype` even when traced, as concrete ones do. On the CPU, `vmap` runs at
    most `block(the result's shapes)` calls at once.
    """

    def cast(leaf: Any) -> Any:
        is_traced = isinstance(leaf, jax.core.Tracer) and leaf.ndim == 0
        return (
            leaf.astype(dtype) if is_traced and jnp.issubdtype(leaf.dtype, jnp.floating) else leaf
        )

    skeleton, arrays = split((jax.tree.map(cast, options), *arguments), dtype)
    # A function that closes over a tracer cannot be read whole, and must not outlive its trace.
    build = _remembered if skeleton.is_complete else _jitted
    return build(function, skeleton, block, skeleton.owners)(arrays)
