"""Compile the block functions so that each device runs its own share of a block's replications."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding, SingleDeviceSharding

from rs_jax.engine import scan
from rs_jax.engine.plan import Plan
from rs_jax.engine.skeleton import Skeleton, shape_of, split
from rs_jax.numerics.hints import ONE_CORE_OPTIONS, on_one_core

_AXIS = "replications"
# The older code generator takes half the time, which suits a pilot. Later releases drop it.
_QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}


class Program(NamedTuple):
    """`scan.begin` and `scan.advance`, compiled and bound to one experiment."""

    begin: Callable[..., Any]
    advance: Callable[..., Any]


def _mesh(plan: Plan) -> Mesh:
    return Mesh(np.array(plan.devices), (_AXIS,))


def _placement(plan: Plan, spec: PartitionSpec) -> Sharding:
    # Without a mesh, compiling and every transfer are quicker.
    if len(plan.devices) == 1:
        return SingleDeviceSharding(plan.devices[0])
    return NamedSharding(_mesh(plan), spec)


def _jit(
    function: Callable[..., Any],
    plan: Plan,
    own: Any,
    result: Any,
    cpu_options: Any,
    **options: Any,
) -> Any:
    """Compile `function(shared, own)`; `own` and `result` are split along their last axes."""

    def specs(tree: Any) -> Any:
        return jax.tree.map(lambda leaf: PartitionSpec(*[None] * (leaf.ndim - 1), _AXIS), tree)

    inputs, outputs = (PartitionSpec(), specs(own)), specs(result)
    if len(plan.devices) > 1:
        function = jax.shard_map(
            function, mesh=_mesh(plan), in_specs=inputs, out_specs=outputs, check_vma=False
        )
    if plan.devices[0].platform == "cpu":
        options["compiler_options"] = ONE_CORE_OPTIONS | cpu_options
    placed = jax.tree.map(lambda spec: _placement(plan, spec), (inputs, outputs))
    return jax.jit(function, in_shardings=placed[0], out_shardings=placed[1], **options)


@functools.lru_cache(maxsize=128)
def _lowered_begin(skeleton: Skeleton, plan: Plan, pilot: int) -> tuple[Callable[[], Any], Any]:
    """A function that compiles `begin` once, and the shapes of the block it returns."""

    @jax.jit
    def begin(arrays: list[jax.Array], replications: jax.Array) -> Any:
        return scan.begin(skeleton.fill(arrays), replications, pilot)

    result = jax.eval_shape(begin, skeleton.shapes, jax.ShapeDtypeStruct((plan.lanes,), np.int32))
    replications = jax.ShapeDtypeStruct((plan.width,), np.int32)
    lowered = _jit(begin, plan, replications, result, _QUICK_TO_COMPILE).lower(
        skeleton.shapes, replications
    )
    return functools.cache(lowered.compile), jax.tree.map(shape_of, lowered.out_info[0])


@functools.lru_cache(maxsize=128)
def _compiled_advance(
    skeleton: Skeleton, plan: Plan, structure: Any, shapes: tuple[Any, ...]
) -> Any:
    def advance(shared: tuple[list[jax.Array], jax.Array], block: scan.Block) -> Any:
        block, costs = scan.advance(skeleton.fill(shared[0]), block, shared[1], plan.chunk)
        return block, costs, block.state.status

    block, first_step = structure.unflatten(shapes), jax.ShapeDtypeStruct((), np.int32)
    result = (block, np.empty((0, 0)), np.empty(0))
    jitted = _jit(advance, plan, block, result, {}, donate_argnums=1)
    return jitted.lower((skeleton.shapes, first_step), block).compile()


def program_for(experiment: scan.Experiment, plan: Plan, pilot: int) -> Program:
    """The compiled experiment. Only new shapes or new functions cause a compilation."""
    skeleton, arrays = split(experiment, experiment.problem.mean.dtype)
    with on_one_core(plan.devices[0].platform == "cpu"), ThreadPoolExecutor(1) as background:
        compile_begin, block = _lowered_begin(skeleton, plan, pilot)
        begin = background.submit(compile_begin)
        shapes, structure = jax.tree.flatten(block)
        advance = _compiled_advance(skeleton, plan, structure, tuple(shapes))
    arrays = jax.device_put(arrays, _placement(plan, PartitionSpec()))
    return Program(
        functools.partial(begin.result(), arrays),
        lambda block, first_step: advance((arrays, np.int32(first_step)), block),
    )
