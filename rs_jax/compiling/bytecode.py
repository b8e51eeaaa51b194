"""What a function's code does and which outside names it reads, wherever it stands in its file."""

import dis
import functools
import hashlib
import inspect
from types import CodeType
from typing import Any, NamedTuple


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
