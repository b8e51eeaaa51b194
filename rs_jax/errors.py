"""The one error that bad input raises. It imports nothing heavy, so the CLI starts fast."""

import difflib
import importlib
import re
from collections.abc import Iterable
from types import ModuleType

# Control codes, marks that break or reorder a line, and what is not Unicode text.
_NOT_INERT = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    """`text` with whatever could steer a terminal or break a chart spelled out."""
    return _NOT_INERT.sub(lambda found: ascii(found[0])[1:-1], str(text))


class InputError(ValueError):
    """An argument, file or config cannot be used. The message names the cause and the fix."""

    def __str__(self) -> str:
        """Any message may quote a user's text."""
        return "\n".join(map(printable, super().__str__().split("\n")))


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name outside `known`, with the closest spelling if there is one."""
    known = list(known)
    close = difflib.get_close_matches(str(name), known, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known) or 'none'}."
    return InputError(f"Unknown {kind} {name!r}; {hint}")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'{purpose} needs {module}. In the rs-jax checkout, run: pip install ".[{extra}]"'
        ) from None
