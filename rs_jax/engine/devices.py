"""Trace a block's function so that each device runs its own share of the replications."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding

from rs_jax.compiling import guards
from rs_jax.compiling.hints import KEEPING_BARRIERS, ONE_CORE_OPTIONS, on_one_core
from rs_jax.compiling.skeleton import Skeleton
from rs_jax.engine.plan import BlockPlan

_AXIS = "replications"


def default_devices() -> list[Any]:
    """The device that `jax.default_device` names, or else all the local ones."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def _mesh(plan: BlockPlan) -> Mesh:
    return Mesh(np.array(plan.devices), (_AXIS,))


def _split_after(axes: int) -> PartitionSpec:
    return PartitionSpec(*[None] * axes, _AXIS)


def _placement(plan: BlockPlan, spec: PartitionSpec) -> Sharding:
    # Without a mesh, compiling and every transfer are quicker.
    if len(plan.devices) == 1:
        return jax.sharding.make_single_device_sharding(plan.devices[0])
    return NamedSharding(_mesh(plan), spec)


def on_every_device(plan: BlockPlan, arrays: Any) -> Any:
    return jax.device_put(arrays, _placement(plan, PartitionSpec()))


def dealt_out(plan: BlockPlan, vector: np.ndarray) -> jax.Array:
    return jax.device_put(vector, _placement(plan, _split_after(0)))


def joined(plan: BlockPlan, parts: list[jax.Array]) -> jax.Array:
    """One array from each device's share of its last axis."""
    if len(parts) == 1:
        return parts[0]
    shape = *parts[0].shape[:-1], plan.width
    placement = _placement(plan, _split_after(len(shape) - 1))
    return jax.make_array_from_single_device_arrays(shape, placement, parts)


class Stage(NamedTuple):
    """`function(*shared, own, target)`. `own` and `result` have the shapes of one replication."""

    function: Callable[..., Any]
    shared: Skeleton
    own: Skeleton
    result: Skeleton
    options: tuple[tuple[str, Any], ...] = ()  # for the CPU's compiler
    reuses_own: bool = False  # its memory, for the result


class Traced:
    """A stage as a function of the shared arrays, and of `own` for a block."""

    def __init__(self, stage: Stage, plan: BlockPlan) -> None:
        def function(arrays: list[jax.Array], own: Any) -> Any:
            return stage.function(*stage.shared.fill(arrays), own, plan.target)

        function.__name__ = stage.function.__name__

        def specs(one: Skeleton) -> Any:
            return one.fill([_split_after(leaf.ndim) for leaf in one.shapes])

        inputs, outputs = (PartitionSpec(), specs(stage.own)), specs(stage.result)
        on_devices: Callable[..., Any] = function
        if len(plan.devices) > 1:
            on_devices = jax.shard_map(
                function, mesh=_mesh(plan), in_specs=inputs, out_specs=outputs, check_vma=False
            )
        placed = jax.tree.map(lambda spec: _placement(plan, spec), (inputs, outputs))
        self._jit = functools.partial(
            jax.jit,
            in_shardings=placed[0],
            out_shardings=placed[1],
            donate_argnums=(1,) * stage.reuses_own,
            keep_unused=True,  # a program from the disk cannot say which it dropped
        )
        block = [jax.ShapeDtypeStruct((*x.shape, plan.width), x.dtype) for x in stage.own.shapes]
        self._arguments = stage.shared.shapes, stage.own.fill(block)
        self._options, self._on_cpu = dict(stage.options), plan.devices[0].platform == "cpu"
        self._is_unhinted = plan.target == "unhinted"
        with on_one_core(self._on_cpu), stage.shared.tracing():
            self._traced = self._jit(on_devices).trace(*self._arguments)
        self.jaxpr, self.results = self._traced.jaxpr, self._traced.out_info

    def lower(self) -> Callable[..., Any]:
        """A function that compiles it, from any thread, with any further options."""
        traced, options = self._traced, {}
        with on_one_core(self._on_cpu):
            if self._on_cpu:
                options = ONE_CORE_OPTIONS | self._options | guards.cpu_options(self.jaxpr)
                if (safe := guards.guarded(self.jaxpr, callbacks=True)) is not None:
                    structure = jax.tree.structure(self.results)
                    unflatten = functools.partial(jax.tree.unflatten, structure)
                    jitted = self._jit(lambda *given: unflatten(safe(*jax.tree.leaves(given))))
                    traced = jitted.trace(*self._arguments)
            lowered = traced.lower()

        def compiled(more: dict[str, Any] | None = None) -> Any:
            if self._is_unhinted:
                with contextlib.suppress(jax.errors.JaxRuntimeError):
                    return lowered.compile(options | KEEPING_BARRIERS | (more or {}))
            return lowered.compile(options | (more or {}))

        return compiled
