"""What each column holds, judged by itself: numbers, true or false, text, or labels of runs."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from rs_jax.files import headings
from rs_jax.files.columns import Column, Role
from rs_jax.files.numbers import is_flag, is_number, is_whole, is_word, parse

_NUMBER_WITH_UNIT = re.compile(r"[<>~]?[+-]?\d+([.,]\d+)? ?[^\d\s]{1,8}|[+-]?inf")
_DATE = re.compile(
    r"\d{4}-\d\d(-\d\d.*)?|\d\d?[/.-]\d\d?[/.-]\d{4}.*|\d\d?:\d\d.*|\d{4}/\d\d?/\d\d?.*"
    r"|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?"
)
_STATE = re.compile(
    r"ok|done|complete|completed|finished|success|fail|failed|crashed|killed|error|timeout|pruned"
    r"|running|terminated"
)


@dataclass
class Kinds:
    numbers: list[Column] = field(default_factory=list)
    flags: list[Column] = field(default_factory=list)  # true or false, beside other numbers
    texts: list[Column] = field(default_factory=list)
    labels: list[Column] = field(default_factory=list)  # seeds, dates and row numbers

    def without(self, taken: Iterable[Column | None]) -> "Kinds":
        gone = set(taken)
        return Kinds(*([c for c in kind if c not in gone] for kind in vars(self).values()))


def is_counter(cells: Iterable[str]) -> bool:
    """Whether the cells count up by one."""
    cells = list(cells)
    return len(cells) > 1 and all(
        (a + b).isdecimal() and 0 < len(a) <= len(b) < 19 and int(b) - int(a) == 1
        for a, b in itertools.pairwise(cells)
    )


def has_fractions(column: Column) -> bool:
    return any(
        is_number(cell) and not is_whole(re.sub(r"[.,]0+$|[ ,]\d{3}|^=.*", "0", cell))
        for cell in column.sample
    )


def is_numbered(column: Column) -> bool:
    """Whether its cells differ only in a number, as "c1" and "c2" do."""
    return len(set(map(headings.stem, column.sample))) == 1


def names_runs(column: Column) -> bool:
    """Whether it says what a run was made on: a data set, a date, or such as "Fold01"."""
    return headings.is_case(column.name) or all(
        _DATE.fullmatch(cell.lower()) or headings.is_numbered_run(cell) for cell in column.sample
    )


def holds_states(column: Column) -> bool:
    return headings.is_state(column.name) or (
        not all(map(is_flag, column.sample))
        and all(_STATE.fullmatch(cell.lower()) for cell in column.sample)
    )


def _is_clock(column: Column) -> bool:
    """A column called "time" may be a result too; as a label it only ever rises."""
    if headings.words(column.name) not in ("time", "t"):
        return False
    times = [parse(cell.replace(",", "."), ".") or 0 for cell in column.sample]
    return len(times) >= 6 and times == sorted(set(times))


def _kind(column: Column, leads: bool) -> str:
    """`leads` is true if no column of numbers lies to its left.

    A column that mixes words with numbers counts as numbers, so that the word is reported and no
    alternative is lost.
    """
    sample, name = column.sample, column.name if column.named else ""
    if column.role is Role.RESULT:
        return "numbers"
    if not sample:
        return "empty"
    if headings.is_sure_label(name) or _is_clock(column):
        return "labels"
    if headings.is_label(name) and not has_fractions(column):
        return "labels"
    if all(map(is_word, sample)) and not any(map(is_number, column.levels)):
        flags = [cell.lower() for cell in sample if is_flag(cell)]
        if len(flags) == len(sample) or (len(set(flags)) > 1 and len(flags) > 0.6 * len(sample)):
            return "flags"
        measured = all(_NUMBER_WITH_UNIT.fullmatch(cell.lower()) for cell in sample)
        names_groups = leads and len(set(sample)) <= len(sample) / 2
        return "numbers" if measured and not names_groups else "texts"
    if column.is_index and not (column.is_text and has_fractions(column)):
        return "labels"
    if column.role is Role.NAME or not is_counter(sample):
        return "numbers"
    if len(sample) >= 8:
        return "labels"
    return "counter" if leads and len(sample) >= (5 if column.named else 3) else "numbers"


def classify(columns: Sequence[Column]) -> Kinds:
    """The columns by kind. Empty ones are left out."""
    found: dict[Column, str] = {}
    leads = True
    for column in columns:
        found[column] = _kind(column, leads)
        leads &= found[column] != "numbers"
    kinds = list(found.values())
    # A few results that happen to count up are no row numbers if little else is left to compare.
    results = kinds.count("numbers") or kinds.count("flags")
    counter = "labels" if results > ("texts" not in kinds) else "numbers"
    found = {column: counter if kind == "counter" else kind for column, kind in found.items()}
    numbers = [column for column in found if found[column] == "numbers"]
    if "flags" in kinds and all(set(column.sample) <= {"0", "1"} for column in numbers):
        flags = [column for column in found if found[column] == "flags"]
        outcomes = [column for column in flags if not headings.is_state(column.name)]
        found |= dict.fromkeys(outcomes if outcomes or numbers else flags, "numbers")
    return Kinds(*([c for c in found if found[c] == kind] for kind in vars(Kinds())))
