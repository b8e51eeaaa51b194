"""An experiment's compiled programs: from memory, or else from the disk, or else made anew."""

import collections
import functools
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any, NamedTuple

import jax
import numpy as np

from rs_jax.compiling import jaxprs
from rs_jax.compiling.disk_cache import Entry
from rs_jax.compiling.hints import QUICK_OPTIONS
from rs_jax.compiling.skeleton import Skeleton, shape_of, split
from rs_jax.engine import devices, scan, threads
from rs_jax.engine.devices import Stage
from rs_jax.engine.measures import READ_FROM_BELIEF, Measures
from rs_jax.engine.plan import BlockPlan

_KEPT_KEYS = 512
_SECONDS_AT_EXIT = 5
_INDEX = jax.ShapeDtypeStruct((), np.int32)


class _Compiled(NamedTuple):
    function: Future[Callable[..., Any]]
    calls_python: bool = False
    sources: Any = None  # the objects that a key names by their id, kept so that it stays theirs


_compiled: collections.OrderedDict[Hashable, _Compiled] = collections.OrderedDict()
_lock = threading.Lock()


def _recall(key: Hashable) -> _Compiled | None:
    with _lock:
        known = _compiled.get(key)
        if known is None or (known.function.done() and known.function.exception()):
            return None
        _compiled.move_to_end(key)
        return known


def _remember(key: Hashable, compiled: _Compiled) -> None:
    with _lock:
        _compiled[key] = compiled
        if len(_compiled) > _KEPT_KEYS:
            _compiled.popitem(last=False)


def _entry(stage: Stage, plan: BlockPlan) -> Entry | None:
    """A user's code is known only by its trace, and an array of keys needs JAX's own call."""
    shapes = [*stage.shared.shapes, *stage.result.shapes]
    if stage.shared.has_users_code or not all(isinstance(x.dtype, np.dtype) for x in shapes):
        return None
    static = [leaf for leaf in stage.shared.leaves if not isinstance(leaf, jax.ShapeDtypeStruct)]
    origin = stage.function, stage.shared.structure, static, stage.shared.state, stage.own.state
    return Entry.of((origin, plan.lanes, plan.target), plan.devices)


def _loaded(entry: Entry, stage: Stage, plan: BlockPlan) -> _Compiled | None:
    if (run := entry.load()) is None:
        return None

    def function(*arguments: Any) -> Any:
        results = run(jax.tree.leaves(arguments))
        return stage.result.fill([devices.joined(plan, parts) for parts in results])

    loaded = _Compiled(Future())
    loaded.function.set_result(function)
    return loaded


def _compile(stage: Stage, plan: BlockPlan) -> _Compiled:
    """Trace here, and compile on another thread, unless the same program was compiled before."""
    entry = _entry(stage, plan)
    if entry is not None and (known := _loaded(entry, stage, plan)) is not None:
        return known
    traced, key = devices.Traced(stage, plan), None
    if stage.shared.has_users_code:
        structures = stage.own.structure, stage.result.structure
        key = plan, structures, jaxprs.digest(traced.jaxpr, jaxprs.wiring)
        if (known := _recall(key)) is not None:
            return known
    work = traced.lower() if entry is None else functools.partial(entry.fill, traced.lower())
    compiled = _Compiled(threads.started(work, _SECONDS_AT_EXIT))
    if key is not None:
        calls_python = bool(jaxprs.callbacks(traced.jaxpr))
        compiled = compiled._replace(calls_python=calls_python, sources=traced.jaxpr)
        _remember(key, compiled)
    return compiled


def _function(stage: Stage, plan: BlockPlan) -> Future[Callable[..., Any]]:
    # A program that calls Python holds the user's objects, so equal ones are not the same to it.
    shared, owners = stage.shared, stage.shared.owners
    known = _recall((stage, plan, ())) or _recall((stage, plan, owners))
    if known is None:
        known = _compile(stage, plan)
        # What tracing itself changed, such as a cache that it filled, is no reason to trace again.
        for each in (shared, Skeleton.of(shared.structure, shared.leaves)):
            key = stage._replace(shared=each), plan, owners if known.calls_python else ()
            _remember(key, known)
    return known.function


def _outline(shapes: Any) -> Skeleton:
    leaves, structure = jax.tree.flatten(shapes)
    return Skeleton.of(structure, tuple(map(shape_of, leaves)))


@functools.lru_cache(maxsize=64)
def _outlines(opening: Skeleton) -> tuple[Skeleton, Skeleton, Skeleton, Any]:
    """One replication's index, its block, both stages' result, and the pilot's design."""

    def first_stage(arrays: list[Any], index: jax.Array) -> Any:
        (filled,) = opening.fill(arrays)
        return scan.begin_one(filled, index), filled.design

    with opening.tracing():
        (block, regrets), design = jax.eval_shape(first_stage, opening.shapes, _INDEX)
    return _outline(_INDEX), _outline(block), _outline((block, regrets)), design


class Stages:
    """An experiment, parted into its two functions and their arrays."""

    def __init__(self, experiment: scan.Experiment, pilot: int) -> None:
        self._experiment, self._dtype = experiment, experiment.problem.mean.dtype
        opening, self._arrays = split((scan.Opening.of(experiment, pilot),), self._dtype)
        index, self._block, self._result, design = _outlines(opening)
        self.pilot_samples = pilot * len(experiment.problem.mean) if design is None else len(design)
        self._first = Stage(scan.begin, opening, index, self._result, tuple(QUICK_OPTIONS.items()))

    @property
    def belief(self) -> Any:
        """The shapes of one replication's."""
        return self._block.fill(self._block.shapes).state.belief

    def under(self, plan: BlockPlan, pauses: bool = False) -> list[tuple[Stage, list[Any]]]:
        experiment = self._experiment._replace(until=np.int32(0) if pauses else None)
        shared, arrays = split((experiment, np.int32(0), plan.chunk), self._dtype)
        second = Stage(scan.advance, shared, self._block, self._result, reuses_own=True)
        return [(self._first, self._arrays), (second, arrays)]

    def reading(self, measures: Measures) -> tuple[Stage, list[Any]] | None:
        """The third function, if the measures read the beliefs."""
        names = tuple(name for name in measures.names if name in READ_FROM_BELIEF)
        if not names:
            return None
        asked = self._experiment.problem, names, np.asarray(measures.level)
        shared, arrays = split(asked, self._dtype)
        pair = _outline(jax.ShapeDtypeStruct((2,), self._dtype))
        return Stage(scan.read_beliefs, shared, self._block, pair), arrays


@functools.lru_cache(maxsize=1024)
def _placed(plan: BlockPlan, step: int) -> jax.Array:
    """Sending a number to the devices takes as long as a small block's chunk of steps."""
    return devices.on_every_device(plan, np.int32(step))


class Program:
    """The functions of `scan`, bound to one experiment. Making one starts its compiling."""

    def __init__(self, stages: Stages, plan: BlockPlan, measures: Measures) -> None:
        self.plan, self._pauses = plan, measures.pause
        bound = [*stages.under(plan, self._pauses), *filter(None, [stages.reading(measures)])]
        self._functions = [_function(stage, plan) for stage, _ in bound]
        arrays = [each for _, each in bound]
        del arrays[1][-1 - self._pauses :]  # the steps, which each call of `advance` gives anew
        self._arrays = devices.on_every_device(plan, arrays)

    def wait(self) -> None:
        for function in self._functions:
            threads.result_of(function)

    def begin(self, replications: np.ndarray) -> tuple[scan.Block, jax.Array]:
        dealt = devices.dealt_out(self.plan, replications)
        return self._functions[0].result()(self._arrays[0], dealt)

    def advance(self, block: scan.Block, first: int, until: int) -> tuple[scan.Block, jax.Array]:
        """Only an experiment that is measured can halt before its last step."""
        steps = [
            _placed(self.plan, step) for step in ((until, first) if self._pauses else (first,))
        ]
        return self._functions[1].result()([*self._arrays[1], *steps], block)

    def read_beliefs(self, block: scan.Block) -> jax.Array:
        return self._functions[2].result()(self._arrays[2], block)
