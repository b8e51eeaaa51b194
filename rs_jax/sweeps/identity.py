"""Digests of all that a result depends on, so that different experiments never share a block."""

import functools
import hashlib
import inspect
import json
import os
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import equinox as eqx
import jax
import numpy as np

from rs_jax.sweeps.parts import Part, is_users_file


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:24]


def fingerprint(part: Part, built: Any) -> str:
    """The part's settings, the numbers it was built into, and any code and files of the user's."""
    numbers = hashlib.sha256()
    for leaf in jax.tree.leaves(built):
        if eqx.is_array_like(leaf):
            is_key = isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(
                leaf.dtype, jax.dtypes.prng_key
            )
            array = np.ascontiguousarray(jax.random.key_data(leaf) if is_key else leaf)
            numbers.update(f"{array.dtype}{array.shape}".encode())
            numbers.update(array.tobytes())
    if not part.is_users:
        # The numbers stand for the file, so moving it keeps its results.
        arguments = {key: value for key, value in part.arguments.items() if key != "path"}
        return digest(part.name, arguments, numbers.hexdigest())
    texts = [value for value in part.arguments.values() if isinstance(value, str)]
    files = [_file_digest(text) for text in texts if os.path.isfile(text)]
    return digest(part.name, part.arguments, numbers.hexdigest(), files, _code(part.builder))


def own_modules(function: Callable[..., Any]) -> list[ModuleType]:
    """The function's module, and the modules it reaches that are not installed libraries."""
    home = inspect.getmodule(function)
    found = [] if home is None else [home]
    for module in found:
        for value in list(vars(module).values()):
            is_code = inspect.isfunction(value) or inspect.isclass(value)
            other = sys.modules.get(value.__module__) if is_code else value
            if isinstance(other, ModuleType) and other not in found:
                file = vars(other).get("__file__")
                if file and is_users_file(file):
                    found.append(other)
    return found


def _file_digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


# Cached by function: a file edited but not imported again still runs as the code it was.
@functools.cache
def _code(function: Callable[..., Any]) -> list[str]:
    digests = []
    for module in own_modules(function):
        file = vars(module).get("__file__")
        if file and os.path.isfile(file):
            digests.append(_file_digest(file))
        else:  # a notebook or a prompt
            own = [value for value in vars(module).values() if inspect.isfunction(value)]
            digests += [_compiled(f.__code__) for f in own if f.__module__ == module.__name__]
    return sorted(digests)


def _compiled(code: Any) -> str:
    constants = [_compiled(c) if inspect.iscode(c) else repr(c) for c in code.co_consts]
    return digest(code.co_code.hex(), code.co_names, constants)
