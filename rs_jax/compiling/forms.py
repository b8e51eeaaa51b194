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

# The hints rest on undocumented attributes of XLA. CONTRIBUTING.md says how to add a release.
TESTED_JAXLIB = ("0.10.2", "0.11.0", "0.11.1", "0.11.2", "0.12.0", "0.12.0.1", "0.12.1")
_SWITCH, _SETTINGS = "RS_JAX_KERNELS", ("tuned", "unhinted", "plain", "gpu")
_CPU_FORMS = {"tuned": "hinted", "unhinted": "unhinted"}


def default_setting() -> str:
    usual = "tuned" if jaxlib.__version__ in TESTED_JAXLIB else "unhinted"
    if (asked := os.environ.get(_SWITCH) or usual) not in _SETTINGS:
        raise unknown_name(f"value of {_SWITCH}", asked, _SETTINGS)
    return asked


# "gpu" gives the CPU the GPU's forms, so that they can be tested without one.
setting: Any = jax.make_user_context(default_setting())
# The engine's. Making a context outdates every trace, even one under way, so all are made together.
users_state: Any = jax.make_user_context(None)


def target_for(on_cpu: bool, asked: str, is_partitioned: bool = False) -> str:
    """The setting whose forms a platform gets, if the user has `asked` for this one."""
    if not on_cpu:
        return "plain" if asked == "plain" else "gpu"
    # The CPU's forms index across the lanes, which the compiler cannot split among devices.
    return "plain" if is_partitioned and asked in _CPU_FORMS else asked


def tracing_for(target: str) -> Any:
    """The context in which to trace a target's forms."""
    return in_cpu_form(_CPU_FORMS.get(target))


def cpu_target() -> str:
    """Inside a CPU form, the target that it is being traced for."""
    return next(name for name, form in _CPU_FORMS.items() if form == in_cpu_form.value)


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
        arrays = meshes.varying_alike(arrays)
        return kernel_p.bind(*arrays, kernel=self, lanes=0, static=options, asked=setting.value)

    def form_for(self, target: str) -> Form | None:
        return self.tuned.get("cpu" if target in _CPU_FORMS else target)

    def form(self, target: str, lanes: int, static: Any) -> Form:
        """The form for this target, or else the plain one, on that many axes of lanes."""
        if (tuned := self.form_for(target)) is not None:
            return functools.partial(tuned, **dict(static))
        mapped: Form = functools.partial(self.plain, **dict(static))
        for _ in range(lanes):
            mapped = jax.vmap(mapped, in_axes=-1, out_axes=-1)
        return mapped


def kernel(*, outline: Form | None = None, **tuned: Form) -> Callable[[Form], Kernel]:
    """Give the decorated plain definition its `cpu` and `gpu` forms."""

    def build(plain: Form) -> Kernel:
        return functools.update_wrapper(Kernel(plain, outline or plain, tuned), plain)  # type: ignore[return-value]

    return build


def _lanes_to_last(arrays: Sequence[Array], axes: Sequence[int | None]) -> list[Array]:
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
    result = kernel_p.bind(*_lanes_to_last(arrays, axes), lanes=lanes + 1, **params)
    return result, result.ndim - 1


def _differentiate(
    primals: Any, tangents: Any, *, kernel: Kernel, lanes: int, static: Any, asked: str
) -> Any:
    changes = tuple(map(ad.instantiate_zeros, tangents))
    return jax.jvp(kernel.form("plain", lanes, static), tuple(primals), changes)


def _lower(
    on_cpu: bool, context: Any, *operands: Any, kernel: Kernel, lanes: int, static: Any, asked: str
) -> Any:
    target = target_for(on_cpu, asked, meshes.is_partitioned(context))
    form = kernel.form(target, lanes, static)
    with tracing_for(target):
        return meshes.lower(lambda *arrays: [form(*arrays)], context, *operands)


def _type(*avals: Any, kernel: Kernel, lanes: int, static: Any, asked: str) -> Any:
    result = _result(kernel, avals, lanes, static)
    split = [meshes.split_over([(x, axis) for x in avals]) for axis in range(-lanes, 0)]
    return meshes.placed_with(avals, result, [None] * (result.ndim - lanes) + split)


kernel_p = Primitive("rs_kernel")
kernel_p.def_impl(_run)
kernel_p.def_abstract_eval(_type)
batching.primitive_batchers[kernel_p] = _batch
ad.primitive_jvps[kernel_p] = _differentiate
mlir.register_lowering(kernel_p, functools.partial(_lower, False))
mlir.register_lowering(kernel_p, functools.partial(_lower, True), platform="cpu")
