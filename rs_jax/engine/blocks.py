"""Run one block of replications from the host: follow its picks, and take its measures."""

import dataclasses
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from rs_jax.engine.curves import Changes, Tally
from rs_jax.engine.measures import READ_FROM_BELIEF, Measures, Readings, measured_steps
from rs_jax.engine.programs import Program
from rs_jax.engine.result import Result
from rs_jax.engine.step import Status

News = tuple[np.ndarray, np.ndarray, np.ndarray]  # picks, the steps after which, and statuses

_TIMINGS, _LONG_SECONDS = 5, 0.5


class Failure(Exception):
    """A replication that cannot go on, with its belief as it stood at the end of the chunk."""

    def __init__(self, replication: int, status: Status, step: int, belief: Any):
        self.replication, self.status, self.step, self.belief = replication, status, step, belief


class _Course:
    """A block on the devices, and the step that it has been brought to."""

    def __init__(self, program: Program, indices: range):
        self._program, self._count, self._step = program, len(indices), 0
        # Padding repeats the last replication, so it cannot fail or run on when the others do not.
        padded = np.minimum(indices.start + np.arange(program.plan.width), indices[-1])
        self.block, self.regrets = program.begin(padded.astype(np.int32))

    @property
    def counts(self) -> np.ndarray:
        return np.asarray(self.block.state.progress.sample_counts).T[: self._count].copy()

    def until(self, end: int) -> Iterator[News]:
        """Go on to this step, or to the last round that ends by then."""
        first, self._step = self._step, end
        return self._rounds(end) if self._program.plan.in_rounds else self._chunks(first, end)

    def _rounds(self, end: int) -> Iterator[News]:
        chunk, goes_on = self._program.plan.chunk, True
        while goes_on:
            self.block, output = self._program.advance(self.block, 0, end)
            news = np.asarray(output)[:, : self._count]
            times = news[chunk:-1]
            yield news[:chunk], times, news[-1]
            goes_on = (times[-1] > times[-2]).any()

    def _chunks(self, first: int, end: int) -> Iterator[News]:
        """The next is always under way on the devices while one is read."""
        chunk = self._program.plan.chunk
        # Even with no steps, one chunk runs: it checks the beliefs.
        self.block, ahead = self._program.advance(self.block, first, end)
        for start in range(first, max(end, first + 1), chunk):
            output, stop = ahead, min(start + chunk, end)
            if stop < end:
                self.block, ahead = self._program.advance(self.block, stop, end)
            news = np.asarray(output)[:, : self._count]
            yield news[: stop - start], np.arange(start + 1, stop + 1)[:, None], news[-1]


@dataclasses.dataclass
class Runner:
    """Runs blocks, from any thread."""

    program: Program
    steps: int
    pilot_samples: int
    pilot_counts: np.ndarray | None  # each alternative's, if the shares are measured
    keep_curves: bool
    measures: Measures
    report: Callable[[int], None]
    cancelled: threading.Event = dataclasses.field(default_factory=threading.Event)

    def block(self, indices: range) -> tuple[Result, list[Changes]]:
        course, count, steps = _Course(self.program, indices), len(indices), self.steps
        firsts = (np.array(x)[..., :count] for x in (course.regrets, course.block.state.selected))
        costs, first_picks = firsts
        tally = Tally(indices, costs, first_picks, steps, self.keep_curves, self.measures.delta)
        taken, reported, has_ended = [], 0, False
        for end in measured_steps(steps).tolist() if self.measures.pause else [steps]:
            for picks, times, status in () if has_ended else course.until(end):
                # Entry 0 of a curve is the pilot's pick, whatever a first plan makes of it.
                tally.add(picks, times.clip(min=1))
                if status.max() > Status.STOPPED:
                    raise _first_failure(course, indices)
                done = int(np.where(status, steps, times[-1] if len(times) else 0).sum())
                self.report(done - reported)
                reported = done
                if has_ended := self.cancelled.is_set() or done == count * steps:
                    break
            if self.measures.pause:
                taken.append(self._take(course, tally))
        selected = np.array(course.block.state.selected)[:count]
        sums, readings = tally.sums(), self._readings(taken)
        if self.measures.delta is not None:
            readings = readings._replace(delta=self.measures.delta, good_sums=sums[3])
        arrays = tally.costs, selected, course.counts, self.pilot_samples, sums[:3]
        return Result(*arrays, _readings=readings), tally.changes

    def _take(self, course: _Course, tally: Tally) -> dict[str, np.ndarray]:
        """The measures at one step."""
        names, count, now = self.measures.names, len(tally.costs), {}
        if READ_FROM_BELIEF.keys() & names:
            covered, stated = np.asarray(self.program.read_beliefs(course.block))[:, :count]
        if "coverage" in names:
            now["covered"] = covered.astype(np.float32)
        if "calibration" in names:
            now["stated"], now["right"] = stated.astype(np.float32), tally.costs == 0
        if self.pilot_counts is not None:
            counts = course.counts + self.pilot_counts
            shares = counts / counts.sum(axis=1, keepdims=True)
            now["share_sums"] = np.stack([shares.sum(axis=0), (shares**2).sum(axis=0)])
        return now

    def _readings(self, taken: list[dict[str, np.ndarray]]) -> Readings:
        names = taken[0] if taken else ()
        stacked = {name: np.stack([now[name] for now in taken], axis=1) for name in names}
        return Readings(level=self.measures.level if "covered" in names else None, **stacked)

    def timing(self, indices: range) -> np.ndarray:
        """The seconds that a block takes after its pilot, alone and unmeasured, and its runs."""
        times: list[float] = []
        while len(times) < _TIMINGS and sum(times) < _LONG_SECONDS and not self.cancelled.is_set():
            course = _Course(self.program, indices)
            jax.block_until_ready(course.block)
            start = time.perf_counter()
            for *_, status in course.until(self.steps):
                if status.all() or self.cancelled.is_set():
                    break
            times.append(time.perf_counter() - start)
        return np.array([min(times), np.asarray(course.block.state.progress.sample_counts).sum()])


def _first_failure(course: _Course, indices: range) -> Failure:
    state = course.block.state
    lane = int(np.argmax(np.asarray(state.status) > Status.STOPPED))
    status, belief = jax.tree.map(lambda x: x[..., lane], (state.status, state.belief))
    return Failure(indices[lane], Status(int(status)), int(course.counts[lane].sum()), belief)
