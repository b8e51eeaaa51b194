"""Problems, methods and stopping rules as bytes for a worker. These bytes are never stored."""

import contextlib
import dataclasses
import functools
import io
import pickle
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import cloudpickle
import equinox as eqx
import jax

from rs_jax.compiling.snapshot import CACHED, LIBRARIES
from rs_jax.sweeps.parts import is_users_file


def _cached(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        # A cached function would go by name, whatever its module.
        if isinstance(obj, CACHED) and obj.__module__ in (
            "__main__",
            *cloudpickle.list_registry_pickle_by_value(),
        ):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        reduced = super().reducer_override(obj)
        if reduced is NotImplemented or not (isinstance(obj, type) and issubclass(obj, eqx.Module)):
            return reduced
        # cloudpickle rebuilds a class empty and fills it in later, but Equinox fixes a module's
        # leaves when its class is made. So the fields go in the namespace it is first made with.
        make, (metaclass, name, bases, namespace, *others), *state = reduced
        fields = {
            field.name: eqx.field(static=field.metadata.get("static", False), kw_only=True)
            for field in dataclasses.fields(obj)
        }
        namespace = namespace | fields | {"__annotations__": dict.fromkeys(fields, object)}
        return make, (metaclass, name, bases, namespace, *others), *state


@contextlib.contextmanager
def with_users_code() -> Iterator[None]:
    """Pack what is not installed by value, since the workers may not have its files."""
    known = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and vars(module).get("__name__") == name
        and name not in known
        and name.partition(".")[0] not in LIBRARIES
        and (file := str(vars(module).get("__file__"))).endswith(".py")
        and is_users_file(file)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def pack(part: Any) -> bytes:
    """A part's code apart from its arrays, so that parts which differ in numbers share the code."""
    code = io.BytesIO()
    _Pickler(code).dump(jax.tree.map(lambda leaf: ... if eqx.is_array(leaf) else leaf, part))
    return pickle.dumps((code.getvalue(), list(filter(eqx.is_array, jax.tree.leaves(part)))))


# Unpacking makes new functions, and a new function would mean a new compilation.
_unpack_code = functools.lru_cache(256)(pickle.loads)


def unpack(packed: bytes) -> Any:
    with jax.enable_x64(True):
        code, arrays = pickle.loads(packed)
        outline = _unpack_code(code)
    supply = iter(arrays)
    return jax.tree.map(lambda leaf: next(supply) if leaf is ... else leaf, outline)
