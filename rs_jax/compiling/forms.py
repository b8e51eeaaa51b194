"""A kernel: one plain definition, and tuned forms chosen by the platform it is compiled for.

A call traces to a single primitive. `vmap` appends its axis to every argument, so a tuned form
sees alternatives on the leading axes and replications ("lanes") on any trailing ones. The form is
chosen only when the primitive is lowered, which is when the platform is known.
"""

import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from rs_jax.compiling import meshes
from rs_jax.compiling.hints import in_cpu_form
from rs_jax.errors import unknown_name

Form = Callable[..., Array]

# The tuned forms rest on undocumented attributes of XLA. docs/architecture.md says how to add one.
TESTED_JAXLIB = (
    *("0.10.0", "0.10.1", "0.10.2"),
    *("0.11.0", "0.11.1", "0.11.2"),
    *("0.12.0", "0.12.0.1", "0.12.1"),
)
_SWITCH, _SETTINGS = "RS_JAX_KERNELS", ("tuned", "plain", "gpu")


def default_setting() -> str:
    usual = "tuned" if jaxlib.__version__ in TESTED_JAXLIB else "plain"
    if (asked := os.environ.get(_SWITCH) or usual) not in _SETTINGS:
        raise unknown_name(f"value of {_SWITCH}", asked, _SETTINGS)
    return asked


# "gpu" gives the CPU the GPU's forms, so that they can be tested without one.
setting: Any = jax.make_user_context(default_setting())
# The engine's. Making a context outdates every trace, even one under way, so all are made together.
users_state: Any = jax.make_user_context(None)


@dataclasses.dataclass(eq=False, repr=False)
class Kernel:
    """A function of arrays, and of static keywords, that has one array as its result."""

    plain: Form
    outline: Form  # has the plain form's shape and type, and may be quicker to trace
    tuned: dict[str, Form]

    def __repr__(self) -> str:
        return self.plain.__name__

    def __call__(self, *arguments: Any, **static: Any) -> Array:
        arrays = [jnp.asarray(argument) for argument in arguments]
        if setting.value == "plain":
            return self.plain(*arrays, **static)
        options = tuple(static.items())
        if not jnp.issubdtype(_result(self, arrays, 0, options).dtype, jnp.floating):
            arrays = lax.stop_gradient(arrays)
        cpu = "gpu" if setting.value == "gpu" else "cpu"
        arrays = meshes.varying_alike(arrays)
        return kernel_p.bind(*arrays, kernel=self, lanes=0, static=options, cpu=cpu)

    def form(self, platform: str, lanes: int, static: Any) -> Form:
        """The form for this platform, or else the plain one, on that many axes of lanes."""
        if platform in self.tuned:
            return functools.partial(self.tuned[platform], **dict(static))
        mapped: Form = functools.partial(self.plain, **dict(static))
        for _ in range(lanes):
            mapped = jax.vmap(mapped, in_axes=-1, out_axes=-1)
        return mapped


def kernel(*, outline: Form | None = None, **tuned: Form) -> Callable[[Form], Kernel]:
    """Give the decorated plain definition its `cpu` and `gpu` forms."""

    def build(plain: Form) -> Kernel:
        return functools.update_wrapper(Kernel(plain, outline or plain, tuned), plain)  # type: ignore[return-value]

    return build


def lanes_to_last(arrays: Sequence[Array], axes: Sequence[int | None]) -> list[Array]:
    """A batching rule's arguments, each with the mapped axis last."""
    pairs = list(zip(arrays, axes, strict=True))
    size = next(array.shape[axis] for array, axis in pairs if axis is not None)
    return [
        lax.broadcast_in_dim(array, (*jnp.shape(array), size), range(jnp.ndim(array)))
        if axis is None
        else jnp.moveaxis(array, axis, -1)
        for array, axis in pairs
    ]


@functools.cache
def _outline(kernel: Kernel, shapes: tuple[Any, ...], static: Any, x64: bool) -> Any:
    with meshes.without_mesh():
        return jax.eval_shape(functools.partial(kernel.outline, **dict(static)), *shapes)


def _result(kernel: Kernel, arrays: Sequence[Any], lanes: int, static: Any) -> Any:
    shapes = tuple(jax.ShapeDtypeStruct(x.shape[: x.ndim - lanes], x.dtype) for x in arrays)
    one = _outline(kernel, shapes, static, jax.enable_x64.value)
    return jax.ShapeDtypeStruct(one.shape + arrays[0].shape[arrays[0].ndim - lanes :], one.dtype)


@functools.cache
def _jitted(**params: Any) -> Form:
    return jax.jit(functools.partial(kernel_p.bind, **params))


def _run(*arrays: Array, **params: Any) -> Array:
    with jax.disable_jit(False):
        return _jitted(**params)(*arrays)


def _batch(arrays: Sequence[Array], axes: Sequence[Any], *, lanes: int, **params: Any) -> Any:
    result = kernel_p.bind(*lanes_to_last(arrays, axes), lanes=lanes + 1, **params)
    return result, result.ndim - 1


def _differentiate(
    primals: Any, tangents: Any, *, kernel: Kernel, lanes: int, static: Any, cpu: str
) -> Any:
    changes = tuple(map(ad.instantiate_zeros, tangents))
    return jax.jvp(kernel.form("plain", lanes, static), tuple(primals), changes)


def _lower(
    platform: str, context: Any, *operands: Any, kernel: Kernel, lanes: int, static: Any, cpu: str
) -> Any:
    platform = cpu if platform == "cpu" else platform
    # The CPU's forms index across the lanes, which the compiler cannot split among devices.
    platform = "plain" if platform == "cpu" and meshes.is_partitioned(context) else platform
    form = kernel.form(platform, lanes, static)
    with in_cpu_form(platform == "cpu"):
        return meshes.lower(lambda *arrays: [form(*arrays)], context, *operands)


def _type(*avals: Any, kernel: Kernel, lanes: int, static: Any, cpu: str) -> Any:
    result = _result(kernel, avals, lanes, static)
    split = [meshes.split_over([(x, axis) for x in avals]) for axis in range(-lanes, 0)]
    return meshes.placed_with(avals, result, [None] * (result.ndim - lanes) + split)


kernel_p = Primitive("rs_kernel")
kernel_p.def_impl(_run)
kernel_p.def_abstract_eval(_type)
batching.primitive_batchers[kernel_p] = _batch
ad.primitive_jvps[kernel_p] = _differentiate
mlir.register_lowering(kernel_p, functools.partial(_lower, "gpu"))
mlir.register_lowering(kernel_p, functools.partial(_lower, "cpu"), platform="cpu")
