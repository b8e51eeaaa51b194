"""What a primitive of ours needs in order to work under `shard_map` and on sharded arrays.

JAX then writes into each array's type where it lives, and demands that loops and indexing state
the same of their results. Replications never exchange anything, so a primitive's result simply
lives where its operands do, and the code inside it is traced as if there were no mesh.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import lax
from jax.interpreters import mlir
from jax.sharding import AbstractMesh, PartitionSpec


def without_mesh() -> Any:
    return jax.sharding.use_abstract_mesh(AbstractMesh((), ()))


def usual_promotion() -> Any:
    """A user's strict promotion is a check on their own arrays, and ours mix counts with floats."""
    return jax.numpy_dtype_promotion("standard")


def unplaced(aval: Any) -> Any:
    return jax.core.ShapedArray(aval.shape, aval.dtype, aval.weak_type)


def has_typed_mesh(arrays: Sequence[Any]) -> bool:
    """Whether these arrays' types say where they live."""
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(x).sharding.mesh for x in arrays)]
    return any(mesh.manual_axes or mesh.explicit_axes for mesh in meshes)


def varying_alike(arrays: Sequence[Any]) -> list[Any]:
    """Under `shard_map`, each array marked as varying over every axis that any of them does."""
    own = [jax.typeof(array).manual_axis_type.varying for array in arrays]
    every = frozenset().union(*own)
    return [
        array if axes == every else lax.pcast(array, tuple(sorted(every - axes)), to="varying")
        for array, axes in zip(arrays, own, strict=True)
    ]


def split_over(places: Sequence[tuple[Any, int]]) -> Any:
    """The mesh axes that split a batch, given each operand's type and its axis of that batch."""
    return next(filter(None, (aval.sharding.spec[axis] for aval, axis in places)), None)


def placed_with(operands: Sequence[Any], result: Any, spec: Sequence[Any]) -> Any:
    """The type of a result that is split as `spec` says, on the mesh of these operands' types."""
    on_mesh = [aval for aval in operands if not aval.sharding.mesh.empty]
    if not on_mesh:
        return jax.core.ShapedArray(result.shape, result.dtype)
    sharding = on_mesh[0].sharding.update(spec=PartitionSpec(*spec))
    return on_mesh[0].update(result.shape, result.dtype, weak_type=False, sharding=sharding)


def is_partitioned(context: Any) -> bool:
    """Whether the compiler has yet to split the code being lowered among several devices."""
    axes = context.module_context.axis_context
    if hasattr(axes, "manual_axes"):
        return any(
            size > 1 for name, size in axes.mesh.shape.items() if name not in axes.manual_axes
        )
    return getattr(axes, "num_devices", 1) > 1


def lower(function: Callable[..., Sequence[Any]], context: Any, *operands: Any) -> Any:
    """`mlir.lower_fun`, as if there were no mesh."""
    with without_mesh(), usual_promotion():
        inner = context.replace(avals_in=[unplaced(aval) for aval in context.avals_in])
        results = mlir.lower_fun(function)(inner, *operands)
    if context.tokens_out is None:
        context.set_tokens_out(inner.tokens_out)
    return results
