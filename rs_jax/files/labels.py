"""Which columns describe a run (its number, seed or date) and which hold results."""

import itertools
import re
from collections.abc import Iterable, Sequence

from rs_jax.files.numbers import is_missing, is_number, is_whole, is_word, parse

_RUN = r"rep|repl|replication|replicate|repetition|repeat|run|trial|iter|iteration|fold|resample"
_LABEL = re.compile(
    rf"({_RUN}|sample|obs|observation|row|draw|batch|block|split|instance|step|episode|n|#"
    r"|year|month|week|day|hour|datetime|random state|rng|crn|stream|unnamed \d+)s?( #)?"
    r"|(.* )?(id|seed|index|idx|date|timestamp)|(id|seed) ?\d+"
    rf"|(({_RUN}|sample|row) ?)?(number|num|no|nr)"
)
_SURE_LABEL = re.compile(r"seed|date|datetime|timestamp|time stamp|replication|id|index")
_ALTERNATIVE = re.compile(
    r"(alternative|alt|system|design|model|policy|method|name|treatment|variant|variable|arm"
    r"|config|configuration|algorithm|group|option|scenario|candidate|strategy)( id| name)?"
)
_VALUE = re.compile(r"value|result|output|outcome|response|score|y")
_NUMBER_WITH_UNIT = re.compile(r"[<>~]?[+-]?\d+([.,]\d+)? ?[^\d\s]{1,8}|[+-]?inf")


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|#", spaced.lower()))


def is_label_name(name: str) -> bool:
    return bool(_LABEL.fullmatch(_words(name)))


def is_alternative_name(name: str) -> bool:
    return bool(_ALTERNATIVE.fullmatch(_words(name)))


def is_value_name(name: str) -> bool:
    return bool(_VALUE.fullmatch(_words(name)))


def is_seed_name(name: str) -> bool:
    return _words(name).endswith(("seed", "random state", "rng"))


def is_numbered_run(name: str) -> bool:
    return bool(re.fullmatch(rf"({_RUN}|seed) ?\d+", _words(name)))


def is_counter(cells: Iterable[str]) -> bool:
    """Whether the cells count up by one."""
    cells = list(cells)
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    return all(int(after) - int(before) == 1 for before, after in itertools.pairwise(cells))


def has_fractions(cells: Iterable[str]) -> bool:
    return any(
        is_number(cell) and not is_whole(re.sub(r"[.,]0+$|[ ,]\d{3}", "", cell)) for cell in cells
    )


def _is_clock(name: str, sample: list[str]) -> bool:
    """A column called "time" may be a result too; as a label it only ever rises."""
    times = [parse(cell.replace(",", "."), ".") or 0 for cell in sample]
    return _words(name) in ("time", "t") and len(times) >= 6 and times == sorted(set(times))


def label_kind(name: str, named: bool, cells: Sequence[str], leads: bool) -> str | None:
    """Why a column holds no results: "empty", "label", "counter" or "text"; else None.

    `leads` is true if no column of results lies to its left. A column that mixes words with
    numbers counts as results, so that the word is reported and no alternative is lost.
    """
    sample = list(itertools.islice((cell for cell in cells if not is_missing(cell)), 200))
    if not sample:
        return "empty"
    if named and (_SURE_LABEL.fullmatch(_words(name)) or _is_clock(name, sample)):
        return "label"
    if named and is_label_name(name) and not has_fractions(sample):
        return "label"
    if all(map(is_word, sample)) and not any(map(is_number, set(cells))):
        measured = all(_NUMBER_WITH_UNIT.fullmatch(cell.lower()) for cell in sample)
        names_groups = leads and len(set(sample)) <= len(sample) / 2
        return None if measured and not names_groups else "text"
    if not is_counter(sample):
        return None
    if len(sample) >= 8:
        return "label"
    return "counter" if leads and len(sample) >= (5 if named else 3) else None


def column_kinds(columns: Iterable[tuple[str, bool, Sequence[str]]]) -> list[str | None]:
    """`label_kind` for each (name, whether the file gave it, cells), with counters settled."""
    kinds: list[str | None] = []
    for name, named, cells in columns:
        kinds.append(label_kind(name, named, cells, leads=None not in kinds))
    # A few results that happen to count up are no row numbers if little else is left to compare.
    counters_label = kinds.count(None) > ("text" not in kinds)
    return [("label" if counters_label else None) if k == "counter" else k for k in kinds]
