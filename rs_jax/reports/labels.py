"""A user's labels, which may hold mathematics between dollar signs. All else in them is text."""

import functools
import re
import warnings
from collections.abc import Callable

# Pandoc's rule, which leaves prices alone: no space inside either sign, and no digit after.
_MATH = re.compile(r"(?<!\\)\$(?=\S)((?:\\.|[^$\\]){1,200})(?<=\S)\$(?!\d)")
# Matplotlib does not look inside \text, where LaTeX would obey a command.
_UNCHECKED_TEXT = re.compile(r"\\text(?![a-zA-Z])(?!\{[^\\^_&#%{}]*\})")
_FIRST_STAND_IN, _FILLER = 0xE000, "\uf8ff"  # private characters, which `printable` removes


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


@functools.lru_cache(1024)
def _is_math(source: str) -> bool:
    """Matplotlib knows only symbols and layout, so what it accepts is also safe in LaTeX."""
    from matplotlib.mathtext import MathTextParser

    try:
        with warnings.catch_warnings(action="ignore"):
            MathTextParser("path").parse(f"${source}$")
    except Exception:  # whatever cannot be drawn is shown as it was typed
        return False
    return not _UNCHECKED_TEXT.search(source)


def written(label: str, text: Callable[[str], str], math: Callable[[str], str]) -> str:
    """The label on one line, with each piece passed through `text` or, bare, through `math`."""
    label, pieces, start = printable(label), [], 0
    for found in _MATH.finditer(label):
        if _is_math(found[1]):
            pieces += [text(label[start : found.start()].replace(r"\$", "$")), math(found[1])]
            start = found.end()
    return "".join(pieces) + text(label[start:].replace(r"\$", "$"))


def _stand_in(source: str, index: int = 0) -> str:
    """Characters about as wide as the formula, of which the first identifies it."""
    width = len(re.sub(r"[{}^_ ]", "", re.sub(r"\\[a-zA-Z]+", "x", source)))
    return chr(_FIRST_STAND_IN + index) + _FILLER * (width - 1)


def width(label: str) -> int:
    """About how many characters wide its longest line is drawn."""
    return max(len(written(line, str, _stand_in)) for line in label.split("\n"))


def for_figure(label: str, edit: Callable[[str], str] = str) -> str:
    """As Matplotlib takes it. `edit` may cut or wrap the label, and never splits a formula."""
    formulas: dict[int, str | None] = {}

    def set_aside(source: str) -> str:
        stand_in = _stand_in(source, len(formulas))
        formulas[ord(stand_in[0])] = f"${source}$"
        return stand_in

    edited = edit(written(label, str, set_aside))
    return edited.translate(formulas | {ord("$"): r"\$", ord(_FILLER): None})
