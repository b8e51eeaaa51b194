"""A run is named by what it computes, so that different experiments never share a block.

Code of the user's is traced, and known by the operations and constants that it gives, wherever they
came from. Tracing takes too long for a sweep of hundreds of built-in methods and shapes, so those
are known by the code that they reach, which reads nothing but its arguments.
"""

import functools
import hashlib
import json
import os
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rs_jax import kernels
from rs_jax.compiling import jaxprs
from rs_jax.compiling.skeleton import Skeleton, split
from rs_jax.compiling.snapshot import array_bytes, snapshot
from rs_jax.engine import request, scan
from rs_jax.engine.curves import Tally
from rs_jax.engine.measures import Measures
from rs_jax.engine.streams import Streams, streams_from
from rs_jax.methods import Method
from rs_jax.sweeps.parts import Part


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:24]


class Built(NamedTuple):
    """A part, ready to use."""

    value: Any
    skeleton: Skeleton
    numbers: str  # a digest of its arrays

    @classmethod
    def of(cls, value: Any, x64: bool) -> "Built":
        """A part that was built in float64, rounded unless the sweep is `x64`."""
        with jax.enable_x64(x64):
            value = value if x64 else jax.tree.map(_rounded, value)
            # The class Method leads to every built-in method, and only its four parts count.
            skeleton, arrays = split(
                vars(value) if isinstance(value, Method) else value, np.float64
            )
        numbers = hashlib.sha256()
        for array in arrays:
            for piece in array_bytes(array):
                numbers.update(piece)
        return cls(value, skeleton, numbers.hexdigest())

    def is_outdated(self, x64: bool) -> bool:
        """Whether something that its code reads has changed, as when a later build set a global."""
        if not (self.skeleton.has_users_code and self.skeleton.is_complete):
            return False
        with jax.enable_x64(x64):
            return Skeleton.of(self.skeleton.structure, self.skeleton.leaves) != self.skeleton

    @property
    def fingerprint(self) -> tuple[str, str]:
        """Equal for equal parts, within one process."""
        return self.skeleton.state, self.numbers


def _rounded(leaf: Any) -> Any:
    is_wide = isinstance(leaf, jax.Array) and leaf.dtype in (np.float64, np.int64, np.uint64)
    return jax.device_put(np.asarray(leaf)) if is_wide else leaf


def _code(value: Any) -> str:
    return snapshot(value, own_code=True).digest


def _named_files(part: Part) -> list[str]:
    digests = []
    for value in part.arguments.values():
        if isinstance(value, str) and os.path.isfile(value):
            with open(value, "rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return digests


class _Trace(NamedTuple):
    digest: str
    callbacks: list[Any]  # the Python functions that the program calls
    result: Any  # its shapes


@functools.lru_cache(maxsize=64)
def _lasting(key: Hashable) -> list[_Trace]:
    """A place for one trace that outlasts its sweep, as the compiled program does."""
    return []


class Namer:
    """Names the runs of one sweep. Runs that differ only in their numbers share a trace."""

    def __init__(self, x64: bool) -> None:
        self._x64 = x64
        self._engine = _code(
            (scan.begin, scan.advance, scan.read_beliefs, streams_from, Tally, x64)
        )
        self._reached: dict[Skeleton, str] = {}
        self._traced: dict[Any, _Trace] = {}
        self._called: dict[str, str] = {}

    def name(
        self,
        parts: Sequence[Part | None],
        built: Sequence[Built],
        seed: int,
        pilot: int,
        steps: int,
        by_alternative: bool,
        measures: Measures,
    ) -> str:
        """The id of a run of a problem, a method and a stopping rule."""
        if any(each.skeleton.has_users_code for each in built):
            program = self._program(parts, built, pilot, by_alternative, measures)
        else:
            program = [self._own_code(each.skeleton) for each in built]
        asked = seed, pilot, steps, by_alternative, measures
        return digest(self._engine, program, [each.numbers for each in built], asked)

    def _own_code(self, skeleton: Skeleton) -> str:
        if skeleton not in self._reached:
            leaves = [x for x in skeleton.leaves if not isinstance(x, jax.ShapeDtypeStruct)]
            self._reached[skeleton] = _code((skeleton.structure, leaves))
        return self._reached[skeleton]

    def _program(
        self,
        parts: Sequence[Part | None],
        built: Sequence[Built],
        pilot: int,
        by_alternative: bool,
        measures: Measures,
    ) -> list[str]:
        values, kind = [each.value for each in built], tuple(each.skeleton for each in built)

        def traced(stage: Callable[..., Any], asked: Any, *shapes: Any) -> _Trace:
            leaves, structure = jax.tree.flatten(shapes)
            key = stage, asked, by_alternative, self._x64, kind, structure, *leaves
            if key not in self._traced:
                kept = _lasting(key)
                # A callback belongs to the objects of one sweep, and not to equal ones.
                if not kept or kept[0].callbacks:
                    with jax.enable_x64(self._x64):
                        function = functools.partial(stage, asked)
                        kept[:] = [_trace(function, values, by_alternative, shapes)]
                self._traced[key] = kept[0]
            return self._traced[key]

        # The steps take most of the tracing, and are mostly the same after any pilot.
        first = traced(_begin, pilot)
        second = traced(_advance, measures.names, first.result)
        program, callbacks = digest(first.digest, second.digest), first.callbacks + second.callbacks
        if not callbacks:
            return [program]
        # A trace cannot see into a callback. What one holds may change as it runs, so read it once.
        given = [part for part in parts if part is not None and part.is_users]
        run = digest(program, [(part.name, part.arguments) for part in given])
        if run not in self._called:
            self._called[run] = digest(_code(callbacks), list(map(_named_files, given)))
        return [program, self._called[run]]


def _begin(pilot: int, experiment: scan.Experiment, index: jax.Array) -> scan.Block:
    return scan.begin(scan.Opening.of(experiment, pilot), index[None], "plain")[0]


def _advance(
    measures: tuple[str, ...], experiment: scan.Experiment, index: jax.Array, block: scan.Block
) -> Any:
    names = request.fitted_to(Measures(measures, where_possible=True), block.state.belief).names
    level = jnp.asarray(Measures().level, experiment.problem.mean.dtype)
    readings = scan.read_beliefs(experiment.problem, names, level, block, "plain")
    return scan.advance(experiment, index, 2, block, "plain"), readings


def _trace(
    stage: Callable[..., Any], parts: list[Any], by_alternative: bool, shapes: Any
) -> _Trace:
    """One replication's program for a stage, which takes arguments of these `shapes` last."""
    problem, method, stop = parts
    streams = Streams(*np.zeros((len(Streams._fields), 2), np.uint32))
    experiment = scan.Experiment(
        problem, method, stop, streams, np.zeros((), np.int32), by_alternative
    )

    def replicate(arrays: list[jax.Array], *rest: Any) -> Any:
        return stage(skeleton.fill(arrays), *rest)

    with kernels.setting("tuned"):  # so that kernels stay whole, with every form
        skeleton, _ = split(experiment, problem.mean.dtype)
        with skeleton.tracing():
            trace = jax.make_jaxpr(replicate, return_shape=True)
            jaxpr, result = trace(skeleton.shapes, np.int32(0), *shapes)
    callbacks, known = jaxprs.callbacks(jaxpr), dict[int, str]()
    known |= dict.fromkeys(map(id, callbacks), "callback")

    def describe(function: Any) -> str:
        if id(function) not in known:
            known[id(function)] = _code(function)
        return known[id(function)]

    return _Trace(jaxprs.digest(jaxpr, describe), callbacks, result)
