"""A vectorized simulator: its runs go out in batches of a few lengths.

A result that is not plainly good goes to the `Runner` alone, which treats it as any other run's.
"""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rs_jax.errors import InputError
from rs_jax.selecting.arrays import BatchResults
from rs_jax.selecting.runner import Runner

USUAL_SIZE = 4096
_RATIO, _LENGTHS = 4, 5  # of one length to the next; each costs a jitted simulator a compilation
_HOPELESS = 24  # runs in a row, picked at random from a batch that raised, that raise alone too


class BatchRunner:
    def __init__(self, runner: Runner, simulator: Callable[[Any, Any], Any], most: int):
        self._runner, self._selector, self._simulator = runner, runner.selector, simulator
        self._most, self._in_a_row = most, 0
        self._first_error: Exception | None = None

    def _length_for(self, count: int) -> int:
        lengths = (self._most // _RATIO**step for step in range(_LENGTHS))
        return min(length for length in lengths if length >= count)

    def _pieces(self, numbers: np.ndarray) -> Iterator[np.ndarray]:
        """Padding takes up no more than half of any but the shortest."""
        while len(numbers):
            length = self._length_for(min(len(numbers), self._most))
            if 2 * len(numbers) < length and length > self._length_for(1):
                length //= _RATIO
            yield numbers[:length]
            numbers = numbers[length:]

    def run(self) -> None:
        runner = self._runner
        while not self._selector._is_out_of_time:
            numbers = np.array([trial.number for trial in runner.all_unfinished()], int)
            if not len(numbers) and not len(numbers := self._selector._next_many(self._most)):
                return
            self._make_all(numbers)
            if self._first_error is not None:
                raise self._first_error

    def _make_all(self, numbers: np.ndarray) -> None:
        for piece in self._pieces(np.sort(numbers)):
            self._in_a_row = 0
            self._make(piece)
            self._runner.report_ended()

    def _make(self, numbers: np.ndarray) -> None:
        count, length = len(numbers), self._length_for(min(len(numbers), self._most))
        if count > length:  # memory has run out meanwhile
            return self._make_all(numbers)
        started = time.perf_counter()
        results, is_ours = self._call(np.append(numbers, np.full(length - count, numbers[-1])))
        seconds = (time.perf_counter() - started) / count
        if isinstance(results, BatchResults):
            self._in_a_row = 0
            for place in self._selector._recorder.tell_many(numbers, results, seconds).tolist():
                self._record(numbers.item(place), functools.partial(results.of_run, place), seconds)
        elif _lacks_memory(results) and length >= _RATIO:
            del results  # its traceback holds the simulator's arrays
            self._most = length // _RATIO
            self._make_all(numbers)
        else:
            self._blame(numbers, results, is_ours, seconds)

    def _call(self, numbers: np.ndarray) -> tuple[BatchResults | Exception, bool]:
        """The results or the error, and whether that is our refusal of what was returned."""
        trials, has_returned = self._selector._in_arrays.trials(numbers), False
        draws = trials.seeds if trials.instances is None else trials.instances
        try:
            returned, has_returned = self._simulator(trials.alternatives, draws), True
            # JAX computes in the background, so its errors too may show only here.
            needed = self._selector._recorder.settings.needed_outputs
            return BatchResults.read(returned, len(numbers), needed), False
        except Exception as error:
            return error, has_returned and isinstance(error, InputError)

    def _record(self, number: int, result: Callable[[], Any], seconds: float, **how: Any) -> None:
        """An error waits until the rest of the batch is safe."""
        try:
            self._runner.record(self._selector._trial(number), result, seconds, **how)
        except Exception as error:
            if self._first_error is None:
                self._first_error = error

    def _blame(self, numbers: np.ndarray, error: Exception, is_ours: bool, seconds: float) -> None:
        """A whole batch has failed. Unless it is tried again, its parts show who is at fault."""

        def fail() -> None:
            raise error.with_traceback(traceback)

        runner, traceback = self._runner, error.__traceback__
        if len(numbers) == 1 or runner.has_retries(numbers.item(0)):
            self._in_a_row += 1
            for number in numbers.tolist():
                self._record(number, fail, seconds, is_ours=is_ours)
            return
        shuffled = np.random.default_rng(0).permutation(numbers)
        for part in np.array_split(shuffled, min(_RATIO, len(numbers))):
            if self._in_a_row < _HOPELESS:
                self._make(np.sort(part))
            elif runner.skips_failures:  # the rest are taken to have failed too
                self._blame(part, error, is_ours, 0.0)


def _lacks_memory(error: Exception) -> bool:
    text = str(error).lower()
    return isinstance(error, MemoryError) or "resource_exhausted" in text or "out of memory" in text
