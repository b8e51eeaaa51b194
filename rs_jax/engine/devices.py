"""Compile the block functions so that each device runs its own share of a block's replications."""

import collections
import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding

from rs_jax.compiling import guards, jaxprs
from rs_jax.compiling.hints import ONE_CORE_OPTIONS, QUICK_OPTIONS, on_one_core
from rs_jax.compiling.skeleton import Skeleton, shape_of, split
from rs_jax.engine import scan, threads
from rs_jax.engine.plan import Plan

_AXIS = "replications"
_KEPT_KEYS = 256


class Program(NamedTuple):
    """`scan.begin` and `scan.advance`, compiled and bound to one experiment."""

    begin: Callable[..., Any]
    advance: Callable[..., Any]


class _Compiled(NamedTuple):
    program: Program
    calls_python: bool
    sources: Any  # the objects that a key names by their id, kept so that the id stays theirs


_compiled: collections.OrderedDict[Hashable, _Compiled] = collections.OrderedDict()
_lock = threading.Lock()


def default_devices() -> list[Any]:
    """The device that `jax.default_device` names, or else all the local ones."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def _mesh(plan: Plan) -> Mesh:
    return Mesh(np.array(plan.devices), (_AXIS,))


def _placement(plan: Plan, spec: PartitionSpec) -> Sharding:
    # Without a mesh, compiling and every transfer are quicker.
    if len(plan.devices) == 1:
        return jax.sharding.make_single_device_sharding(plan.devices[0])
    return NamedSharding(_mesh(plan), spec)


class _Traced:
    """`function(shared, own)`, traced. `own` and `result` are split along their last axes."""

    def __init__(
        self, function: Callable[..., Any], plan: Plan, arguments: Any, result: Any, **options: Any
    ) -> None:
        def specs(tree: Any) -> Any:
            return jax.tree.map(lambda leaf: PartitionSpec(*[None] * (leaf.ndim - 1), _AXIS), tree)

        inputs, outputs = (PartitionSpec(), specs(arguments[1])), specs(result)
        if len(plan.devices) > 1:
            function = jax.shard_map(
                function, mesh=_mesh(plan), in_specs=inputs, out_specs=outputs, check_vma=False
            )
        placed = jax.tree.map(lambda spec: _placement(plan, spec), (inputs, outputs))
        self._jit = functools.partial(
            jax.jit, in_shardings=placed[0], out_shardings=placed[1], **options
        )
        self._arguments, self._on_cpu = arguments, plan.devices[0].platform == "cpu"
        self._traced = self._jit(function).trace(*arguments)
        self.jaxpr, self.results = self._traced.jaxpr, self._traced.out_info

    def lower(self, cpu_options: dict[str, Any]) -> Callable[..., Any]:
        """A function that compiles it, from any thread, with any further options."""
        traced, options = self._traced, {}
        if self._on_cpu:
            options = ONE_CORE_OPTIONS | cpu_options | guards.cpu_options(self.jaxpr)
            if (safe := guards.guarded(self.jaxpr, callbacks=True)) is not None:
                unflatten = functools.partial(jax.tree.unflatten, jax.tree.structure(self.results))
                jitted = self._jit(
                    lambda shared, own: unflatten(safe(*jax.tree.leaves((shared, own))))
                )
                traced = jitted.trace(*self._arguments)
        lowered = traced.lower()
        return lambda more=None: lowered.compile(options | (more or {}))


def trace_program(skeleton: Skeleton, plan: Plan, pilot: int) -> tuple[_Traced, _Traced]:
    @jax.jit
    def begin(arrays: list[jax.Array], replications: jax.Array) -> Any:
        return scan.begin(skeleton.fill(arrays), replications, pilot, plan.target)

    def advance(shared: tuple[list[jax.Array], jax.Array], block: scan.Block) -> Any:
        return scan.advance(skeleton.fill(shared[0]), block, shared[1], plan.chunk, plan.target)

    def indices(*shape: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, np.int32)

    with skeleton.tracing():
        result = jax.eval_shape(begin, skeleton.shapes, indices(plan.lanes))
        first = _Traced(begin, plan, (skeleton.shapes, indices(plan.width)), result)
        block = jax.tree.map(shape_of, first.results[0])
        arguments, result = (
            ((skeleton.shapes, indices()), block),
            (block, indices(0, 0)),
        )
        return first, _Traced(advance, plan, arguments, result, donate_argnums=1)


def _recall(key: Hashable) -> _Compiled | None:
    with _lock:
        if key in _compiled:
            _compiled.move_to_end(key)
        return _compiled.get(key)


def _remember(key: Hashable, compiled: _Compiled) -> None:
    with _lock:
        _compiled[key] = compiled
        if len(_compiled) > _KEPT_KEYS:
            _compiled.popitem(last=False)


def _compile(skeleton: Skeleton, plan: Plan, pilot: int) -> _Compiled:
    """Trace, and compile unless the same program was compiled before."""
    with on_one_core(plan.devices[0].platform == "cpu"):
        begin, advance = trace_program(skeleton, plan, pilot)
        key, calls_python = None, False
        if skeleton.has_users_code:
            both = begin.jaxpr, advance.jaxpr
            structure = jax.tree.structure(begin.results)
            key = plan, structure, *(jaxprs.digest(each, jaxprs.wiring) for each in both)
            calls_python = any(map(jaxprs.callbacks, both))
            if (known := _recall(key)) is not None:
                return known
        with threads.workers(2, seconds_at_exit=5) as submit:
            futures = submit(begin.lower(QUICK_OPTIONS)), submit(advance.lower({}))
            program = Program(*map(threads.result_of, futures))
    compiled = _Compiled(program, calls_python, (begin.jaxpr, advance.jaxpr) if key else None)
    if key is not None:
        _remember(key, compiled)
    return compiled


def _program(skeleton: Skeleton, plan: Plan, pilot: int) -> Program:
    # A program that calls Python holds the user's objects, so equal ones are not the same to it.
    owners = skeleton.owners
    known = _recall((skeleton, plan, pilot, ())) or _recall((skeleton, plan, pilot, owners))
    if known is None:
        known = _compile(skeleton, plan, pilot)
        # What tracing itself changed, such as a cache that it filled, is no reason to trace again.
        for each in (skeleton, Skeleton.of(skeleton.structure, skeleton.leaves)):
            _remember((each, plan, pilot, owners if known.calls_python else ()), known)
    return known.program


@functools.lru_cache(maxsize=64)
def _belief_of(skeleton: Skeleton, pilot: int) -> Any:
    def belief(arrays: list[jax.Array]) -> Any:
        return scan.start(skeleton.fill(arrays), jnp.int32(0), pilot)[1].belief

    with skeleton.tracing():
        return jax.eval_shape(belief, skeleton.shapes)


def belief_of(experiment: scan.Experiment, pilot: int) -> Any:
    """The shapes of one replication's belief."""
    return _belief_of(split(experiment, experiment.problem.mean.dtype)[0], pilot)


def program_for(experiment: scan.Experiment, plan: Plan, pilot: int) -> Program:
    """The compiled experiment. Only new shapes or a new computation cause a compilation."""
    skeleton, arrays = split(experiment, experiment.problem.mean.dtype)
    begin, advance = _program(skeleton, plan, pilot)
    arrays = jax.device_put(arrays, _placement(plan, PartitionSpec()))
    return Program(
        functools.partial(begin, arrays),
        lambda block, first_step: advance((arrays, np.int32(first_step)), block),
    )
