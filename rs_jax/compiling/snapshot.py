"""A digest of all that Python code can read: attributes, closures, globals and the code itself.

JAX bakes those values into a program when it traces. Reading them again takes well under a
millisecond, where tracing again takes hundreds, so this is what says that a program still holds.
"""

import contextlib
import dis
import enum
import functools
import hashlib
import importlib.util
import inspect
import logging
import math
import sys
import types
from collections.abc import Iterable, Iterator
from types import CodeType
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

LIBRARIES = {"jax", "jaxlib", "numpy", "scipy", "equinox", "optax", "jaxtyping", "ml_dtypes"}
LIBRARIES |= sys.stdlib_module_names
# Code that uses one of these names may depend on something that is no Python object.
_READS_OUTSIDE = {"open", "read", "read_text", "read_bytes", "load", "loadtxt", "genfromtxt"}
_READS_OUTSIDE |= {"fromfile", "read_csv", "read_table", "getenv", "environ", "globals", "eval"}
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice)
_NAMED = (np.dtype, np.ufunc, enum.Enum)
_INERT = (logging.Logger, types.MemberDescriptorType, types.GetSetDescriptorType)
_JITTED, CACHED = type(jax.jit(abs)), type(functools.cache(abs))


class Snapshot(NamedTuple):
    digest: str
    is_complete: bool  # otherwise the digest may miss a change
    has_users_code: bool


def array_bytes(array: Any) -> Iterator[Any]:
    """An array's type, shape and content, in pieces for a hash."""
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    array = np.asarray(array)
    yield f"{array.dtype}{array.shape}".encode()
    yield np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def is_installed(module_name: str) -> bool:
    return "-packages" in (getattr(sys.modules.get(module_name), "__file__", None) or "")


def cell_values(function: types.FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not yet assigned
            yield cell.cell_contents


class _Reader:
    def __init__(self, reads_own_code: bool) -> None:
        self.hash, self.is_complete, self.has_users_code = hashlib.sha256(), True, False
        self._reads_own_code = reads_own_code
        self._seen: dict[int, tuple[int, Any]] = {}  # holding each object keeps its id its own

    def _is_read(self, module_name: Any) -> bool:
        """Whether this module's code may change. A library's is known by its name."""
        package = str(module_name).partition(".")[0]
        if package == "rs_jax":
            return self._reads_own_code
        self.has_users_code |= package not in LIBRARIES
        return package not in LIBRARIES

    def take(self, value: Any) -> Iterable[Any]:
        """Hash what `value` is, and return what it holds."""
        if type(value) in _PLAIN or isinstance(value, _NAMED):
            self.hash.update(f"{value!r};".encode(errors="replace"))
            return ()
        if type(value) is tuple:
            return len(value), *value
        if id(value) in self._seen:
            return "again", self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value
        try:
            if eqx.is_array(value) and value.dtype != object:
                for piece in array_bytes(value):
                    self.hash.update(piece)
                return ()
            held = list(self._contents(value))
        except Exception:  # an object may refuse in any way
            self.is_complete, held = False, []
        return type(value).__name__, len(held), *held

    def _contents(self, value: Any) -> Iterable[Any]:
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, types.ModuleType):
            public = {k: v for k, v in vars(value).items() if not k.startswith("__")}
            return value.__name__, self._is_read(value.__name__) and public
        if isinstance(value, jax.tree_util.PyTreeDef):
            return value.node_data(), value.num_leaves, *value.children()
        if type(value) in (dict, types.MappingProxyType):
            return value.items()
        if type(value) in (set, frozenset):
            return sorted(value, key=repr)
        if type(value) is list:
            return value
        if isinstance(value, _JITTED | CACHED):
            return (vars(value)["__wrapped__"],)
        if isinstance(value, types.MethodType | staticmethod | classmethod):
            return value.__func__, getattr(value, "__self__", None)
        if isinstance(value, property):
            return (value.fget,)
        if isinstance(value, _INERT) or type(value).__module__ == "_thread":
            return ()
        if isinstance(value, eqx.Module):
            return type(value), vars(value)
        recipe = value.__reduce_ex__(4)  # an object's own account of its state
        if isinstance(recipe, str):
            return recipe, getattr(value, "__dict__", None)
        return type(value), *(list(p) if isinstance(p, Iterator) else p for p in recipe)

    def _function(self, function: types.FunctionType) -> Iterator[Any]:
        space = function.__globals__
        yield from (function.__defaults__, function.__kwdefaults__, *cell_values(function))
        if not self._is_read(space.get("__name__")):
            # The line tells lambdas apart, but would move with every release of a library.
            line = function.__name__ == "<lambda>" and function.__code__.co_firstlineno
            yield space["__name__"], function.__code__.co_qualname, line
            return
        code = outline(function.__code__)
        self.is_complete &= code.names.isdisjoint(_READS_OUTSIDE)
        yield code.digest
        yield {k: v for k, v in vars(function).items() if not k.startswith("__")}
        for name, *attributes in code.paths:
            yield self._follow(space.get(name), attributes)
        for name in code.imports:
            module = sys.modules.get(importlib.util.resolve_name(name, space.get("__package__")))
            yield module if module is not None and self._is_read(module.__name__) else name

    def _follow(self, value: Any, attributes: list[str]) -> Any:
        """Of a module, only the attribute that is used."""
        for attribute in attributes:
            if not isinstance(value, types.ModuleType):
                break
            module, value = value.__name__, getattr(value, attribute, None)
            if module.partition(".")[0] in LIBRARIES and not hasattr(value, "__self__"):
                value = value if isinstance(value, types.ModuleType) else f"{module}.{attribute}"
        return value

    def _class(self, kind: type) -> Iterator[Any]:
        yield kind.__qualname__
        is_part = "__call__" in vars(kind) or issubclass(kind, eqx.Module)
        is_ours = kind.__module__.startswith("rs_jax.")
        if not self._is_read(kind.__module__) or (
            is_installed(kind.__module__) and not (is_part or is_ours)
        ):
            yield kind.__module__
            return
        yield from kind.__bases__
        for name, value in vars(kind).items():
            is_method = callable(value) and name not in ("__repr__", "__annotate_func__")
            is_field = type(value).__name__ == "_tuplegetter"
            if not (is_field or name == "_abc_impl") and (is_method or not name.startswith("__")):
                yield name, value


def snapshot(value: Any, *, own_code: bool = False, most: float = math.inf) -> Snapshot:
    """Read `value`, up to `most` objects. Without `own_code`, rs-jax counts as a library."""
    reader, waiting, count = _Reader(own_code), [value], 0
    while waiting and count + len(waiting) <= most:
        waiting.extend(reader.take(waiting.pop()))
        count += 1
    is_complete = reader.is_complete and not waiting
    return Snapshot(reader.hash.hexdigest(), is_complete, reader.has_users_code or not is_complete)


class Outline(NamedTuple):
    digest: str  # comments, docstrings and line numbers are not in it
    paths: tuple[tuple[str, ...], ...]  # each global with its attributes, as in ("np", "pi")
    imports: tuple[str, ...]  # modules imported inside the function; a relative one keeps its dots
    names: frozenset[str]  # every global and attribute


def _spelled(constant: Any) -> str:
    if isinstance(constant, CodeType):
        return outline(constant).digest
    # A set's order differs between processes.
    return repr(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant)


@functools.lru_cache(maxsize=4096)
def outline(code: CodeType) -> Outline:
    """The outline of `code` and of the functions defined in it."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    paths: list[tuple[str, ...]] = []
    imports, names, in_path = [], set(code.co_names), False
    for index, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            paths.append((step.argval,))
            in_path = True
        elif in_path and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            paths[-1] += (step.argval,)
        else:
            in_path = False
        if step.opname == "IMPORT_NAME":
            imports.append("." * steps[index - 2].argval + step.argval)
    for inner in map(outline, filter(inspect.iscode, code.co_consts)):
        paths += inner.paths
        imports += inner.imports
        names |= inner.names
    spelling = [(step.opname, _spelled(step.argval)) for step in steps if step.opname != "KW_NAMES"]
    # Before Python 3.13, a call's keywords are a constant that `dis` does not always resolve.
    keywords = [code.co_consts[step.arg or 0] for step in steps if step.opname == "KW_NAMES"]
    parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return Outline(
        hashlib.sha256(repr((spelling, keywords, parameters)).encode()).hexdigest(),
        tuple(dict.fromkeys(paths)),
        tuple(dict.fromkeys(imports)),
        frozenset(names),
    )
