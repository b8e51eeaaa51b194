"""Many trials as arrays, and the arrays of results that come back for them."""

import dataclasses
import time
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from rs_jax.errors import InputError
from rs_jax.runs.table import VALUE, RunState

if TYPE_CHECKING:
    from rs_jax.selecting.selector import Selector, Trial


@dataclasses.dataclass(frozen=True, eq=False)
class Trials:
    """Runs to make, as NumPy arrays with an entry for each. Iterating gives each one's `Trial`.

    `alternatives` is an array of numbers or names, or has a row for each list or tuple of numbers.
    Dicts and named tuples become one of their kind with an array in each field, as `jax.vmap` takes
    them. Anything else makes an array of objects. The same goes for `instances`.
    """

    alternatives: Any
    seeds: np.ndarray
    numbers: np.ndarray
    instances: Any
    _trial: Callable[[int], "Trial"] = dataclasses.field(repr=False)

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator["Trial"]:
        return map(self._trial, self.numbers.tolist())

    def __getitem__(self, part: Any) -> "Trials":
        """Those of a slice, a mask or an array of places."""
        part = part if isinstance(part, slice) else np.atleast_1d(part)
        fields = self.alternatives, self.seeds, self.numbers, self.instances
        return Trials(*entries(fields, part), self._trial)  # type: ignore[call-arg]


def entries(arrays: Any, places: Any) -> Any:
    return jax.tree.map(lambda array: array[places], arrays)


def _plain_array(items: Sequence[Any]) -> np.ndarray | None:
    try:
        array = np.asarray(items)
    except (ValueError, TypeError):
        return None
    # Text among numbers would make text of them all.
    is_text = array.dtype.kind == "U" and all(isinstance(item, str) for item in items)
    return array if array.dtype.kind in "biufc" or is_text else None


def stacked(items: Sequence[Any]) -> Any:
    """Alternatives or instances in the form that `Trials` describes."""
    first, is_alike = items[0], len(set(map(type, items))) == 1
    if is_alike and isinstance(first, Mapping) and all(x.keys() == first.keys() for x in items):
        return {key: stacked([item[key] for item in items]) for key in first}
    if is_alike and isinstance(first, tuple) and hasattr(first, "_make"):
        return first._make(map(stacked, zip(*items, strict=True)))
    array = _plain_array(items)
    return np.fromiter(items, object, len(items)) if array is None else array


def _column(values: Any) -> np.ndarray:
    """What is no array of numbers is kept entry by entry, so that each can be judged alone."""
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        return np.fromiter(values, object)
    if array.dtype.kind in "SU" and array.ndim == 1:
        return np.fromiter(values, object)
    is_number = array.dtype.kind in "biuf" or array.dtype.name.startswith(("bfloat", "float"))
    return array.astype(float) if is_number else array


@dataclasses.dataclass(frozen=True)
class BatchResults:
    """An array for each output. Entries of a mapping that are not one a run are not outputs."""

    columns: dict[Any, np.ndarray]
    is_mapping: bool

    @classmethod
    def read(cls, returned: Any, length: int, needed: Sequence[str]) -> "BatchResults":
        is_mapping = isinstance(returned, Mapping) or hasattr(returned, "columns")
        given = returned.items() if is_mapping else [(VALUE, returned)]
        columns = {name: _column(values) for name, values in given}
        for name, column in columns.items():
            if column.shape != (length,) and (name in needed or not is_mapping):
                what = f"output {name!r}" if is_mapping else "result"
                found = f"has shape {column.shape}" if column.ndim else f"is {column.item()!r:.80}"
                raise InputError(
                    f"The {what} for a batch of {length:,} runs {found}; it must have one number "
                    f"for each run, in shape ({length},). It was not recorded."
                )
        return cls({name: x for name, x in columns.items() if x.shape == (length,)}, is_mapping)

    def of_run(self, place: int) -> Any:
        """As a simulator of one run would have returned it."""
        result = {name: column.item(place) for name, column in self.columns.items()}
        return result if self.is_mapping else result[VALUE]

    def reordered(self, order: np.ndarray) -> "BatchResults":
        return BatchResults({name: x[order] for name, x in self.columns.items()}, self.is_mapping)

    def numbers(self, count: int) -> dict[str, np.ndarray]:
        """The outputs of the first runs, if they are all numbers. Text is no output."""
        found = {
            name: column[:count]
            for name, column in self.columns.items()
            if not all(isinstance(entry, str) for entry in column)
        }
        is_plain = all(name and type(name) is str and x.dtype == float for name, x in found.items())
        return found if is_plain else {}


class ArrayExchange:
    """A Selector's side of asking and telling in arrays. It is for the thread that plans."""

    def __init__(self, selector: "Selector"):
        # A cycle would keep a finished selection's runs until the next garbage collection.
        self._selector: Selector = weakref.proxy(selector)
        self._size = 0
        self._handed_out: list[tuple[int, int, float]] = []  # the first trial, how many, and when

    def trials(self, numbers: np.ndarray) -> Trials:
        selector, runs = self._selector, self._selector._runs
        if self._size != len(runs.names):
            listed, self._size = selector._recorder.settings.instances, len(runs.names)
            self._alternatives, self._instances = stacked(runs.names), listed and stacked(listed)
        instances = None
        if self._instances is not None:
            instances = entries(self._instances, selector._instance_order[runs.position[numbers]])
        alternatives = entries(self._alternatives, runs.alternative[numbers])
        return Trials(alternatives, runs.seed[numbers], numbers, instances, selector._trial)

    def hand_out(self, numbers: np.ndarray) -> Trials:
        if self._selector._is_timed and len(numbers):
            self._handed_out.append((numbers.item(0), len(numbers), time.perf_counter()))
        return self.trials(numbers)

    def _seconds_each(self, number: int) -> float:
        """Of the batch that holds this trial, or NaN if it was not timed."""
        for first, count, then in reversed(self._handed_out):
            if first <= number < first + count:
                return (time.perf_counter() - then) / count
        return np.nan

    def _require_pending(self, numbers: np.ndarray, seeds: np.ndarray) -> None:
        runs = self._selector._runs
        is_pending = (numbers < runs.count) & (np.diff(numbers, prepend=-1) > 0)
        if is_pending.all():
            is_pending = (runs.state[numbers] == RunState.PENDING) & (runs.seed[numbers] == seeds)
        for number in numbers[~is_pending][:1]:
            raise InputError(
                f"Trial {number} is not pending: it was answered already, or is another "
                "Selector's. Nothing was recorded."
            )

    def tell(self, trials: Trials, values: Any) -> None:
        if not isinstance(trials, Trials):
            raise InputError(f"Expected Trials from `ask_arrays`, not {trials!r:.80}.")
        selector, order, refusals = self._selector, trials.numbers.argsort(), []
        results = BatchResults.read(values, len(trials), selector._recorder.settings.needed_outputs)
        numbers, results = trials.numbers[order], results.reordered(order)
        self._require_pending(numbers, trials.seeds[order])
        if not len(numbers):
            return
        seconds = self._seconds_each(numbers.item(0))
        timed = {} if np.isnan(seconds) else {"seconds": seconds}
        for place in selector._recorder.tell_many(numbers, results, seconds).tolist():
            trial = selector._trial(numbers.item(place))
            try:
                selector._answer("tell", trial, value=results.of_run(place), **timed)
            except InputError as error:
                refusals.append(f"{error} This was the run of {trial._described()}.")
        if refusals:
            raise InputError(
                f"{refusals[0]} The other results were recorded, but {len(refusals):,} of these "
                f"{len(trials):,} trials are still `pending`: `tell` or `fail` each."
            )
