"""Earlier results on a finite list: which of the instances each is from."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rs_jax.errors import InputError, printable
from rs_jax.files.building import BY_ORDER, Table
from rs_jax.runs.alternatives import describe, match
from rs_jax.runs.seeds import instance_order
from rs_jax.selecting.observations import Observation, as_result, position_of


def with_named_index(data: Any) -> Any:
    """The reader passes over a data frame's unnamed numbers, but these may be instances."""
    if isinstance(data, Mapping):
        return {name: with_named_index(each) for name, each in data.items()}
    index = getattr(data, "index", None)
    is_unnamed = getattr(index, "names", None) == [None] and hasattr(data, "columns")
    if is_unnamed and list(index) != list(range(len(data))):  # type: ignore[arg-type]
        return data.rename_axis("id")
    return data


def _text(label: Any) -> str:
    """As a table would write it, where 3.0 is 3."""
    if isinstance(label, tuple | list):
        return " ".join(map(_text, label))
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label) if is_whole else label).strip()


class Turns:
    """An instance's turn is its place in the order in which the selection meets them."""

    def __init__(self, instances: Sequence[Any], seed: int):
        self._instances = instances
        self._turns: list[int] = instance_order(seed, len(instances)).argsort().tolist()
        keys = (json.dumps(describe(each)) for each in instances)
        self._by_value = dict(zip(keys, self._turns, strict=True))

    def observation(self, alternatives: Sequence[Any], entry: Any) -> Observation:
        if not isinstance(entry, tuple | list) or len(entry) != 3 or entry[2] is None:
            raise InputError(
                "With instances, an observation must be (alternative, value, instance), not "
                f"{entry!r:.80}."
            )
        alternative, value, instance = entry
        if (turn := self._by_value.get(json.dumps(describe(instance)))) is None:
            raise InputError(f"An observation is from {instance!r:.80}, which is not an instance.")
        return position_of(alternatives, alternative), as_result(alternative, value), turn

    def entries(self, observations: Any) -> Iterator[Any]:
        """Tuples, from those or from each one's results by instance or in the list's order."""
        if not isinstance(observations, Mapping):
            yield from observations
            return
        for name, results in observations.items():
            if not hasattr(results, "items") and np.ndim(results) != 1:
                raise InputError(f"The observations of {name!r:.80} must be a list or a dict.")
            if not hasattr(results, "items") and len(results) != len(self._instances):
                raise InputError(
                    f"The observations have {len(results):,} results of {name!r:.80} for "
                    f"{len(self._instances):,} instances. Mark the missing ones with NaN, or give "
                    "a dict of instance to result."
                )
            pairs = (
                results.items()
                if hasattr(results, "items")
                else zip(self._instances, results, strict=True)
            )
            yield from ((name, x, each) for each, x in pairs if x is not None and x == x)

    def _spellings(self) -> Iterator[dict[str, int]]:
        """The turns by each text that tells the instances apart: their own, or a field's."""
        first, instances = self._instances[0], self._instances
        ways = [instances]
        if all(isinstance(each, Mapping) for each in instances):
            ways += [[each.get(field) for each in instances] for field in first]
        for labels in ways:
            if len(found := dict(zip(map(_text, labels), self._turns, strict=True))) == len(labels):
                yield found

    def are_labels(self, column: np.ndarray) -> bool:
        """Whether these numbers are instances, and so no results."""
        labels = {*map(_text, column.tolist())}
        return len(labels) == len(column) and any(labels <= x.keys() for x in self._spellings())

    def _of_selection(self, table: Table) -> list[int | None]:
        assert table._selection is not None
        runs, among, settings, _ = table._selection
        if not (theirs := settings.get("instances")):
            raise InputError("The observations are from a selection with no instances.")
        places, guessed = match(theirs, {}, self._instances)
        if guessed:
            raise InputError("The observations cannot tell the instances apart. Use their names.")
        rows = runs.position[runs.numbers_in_cells(among).max(axis=1)]  # any run of each row
        found = np.take(places, instance_order(settings["seed"], len(theirs))[rows]).tolist()
        return [None if place < 0 else self._turns[place] for place in found]

    def _by_labels(self, table: Table) -> list[int | None]:
        columns = [table.row_keys] if table.row_keys else [each.tolist() for each in table._labels]
        columns = [list(map(_text, column)) for column in columns]
        size, spellings, best = len(table.values), list(self._spellings()), list[int | None]()
        numberings = [list(map(str, range(first, first + size))) for first in (0, 1)]
        for labels in (each for each in columns if len({*each}) == size):
            for turns in spellings:
                found = list(map(turns.get, labels))
                # Row numbers from 0 overlap with instances from 1, but are not those.
                is_shifted = labels in numberings and 0 < found.count(None) > size - len(turns)
                if not is_shifted and len({*found} - {None}) > len({*best} - {None}):
                    best = found
        if {*best} - {None}:
            return best
        named = [each for each in columns if len({*each}) == size and each not in numberings]
        # In a long table with no key, a missing run shifts all the later ones.
        is_in_order = BY_ORDER not in table.notes or not np.isnan(table.values).any()
        if size == len(self._turns) and is_in_order and not named:
            return list(self._turns)
        example = f", such as {named[0][0]!r:.60}," if named else ""
        raise InputError(
            f"The {size:,} rows of the observations{example} do not say which of the "
            f"{len(self._turns):,} instances, such as {self._instances[0]!r:.60}, they are from. "
            "Label each row with its instance, or give a row for every instance, in their order."
        )

    def of_rows(self, table: Table) -> list[int | None]:
        """None for a row whose instance is no longer on the list."""
        found = self._by_labels(table) if table._selection is None else self._of_selection(table)
        if found.count(None) == len(found):
            raise InputError("The observations are all from other instances than these.")
        if unused := found.count(None):
            problem = f"{unused:,} of the observations' {len(found):,} rows are from no instance"
            warnings.warn(printable(f"{problem} on the list, and are left out."), stacklevel=5)
        return found
