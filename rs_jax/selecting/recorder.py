"""Where a selection's events go: to the journal if there is one, and then into the table of runs.

If the journal fails, nothing has changed and the call can be repeated.
"""

import contextlib
import itertools
import math
import os
import threading
import warnings
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rs_jax.checks import LARGEST_RESULT
from rs_jax.errors import InputError
from rs_jax.runs import events
from rs_jax.runs.alternatives import describe, has_objects, look_alikes
from rs_jax.runs.events import Event
from rs_jax.runs.journal import Journal, read_if_begun
from rs_jax.runs.table import SECONDS, VALUE, Proposal, Runs, RunState
from rs_jax.selecting.observations import require_outputs
from rs_jax.selecting.settings import Settings

if TYPE_CHECKING:
    from rs_jax.selecting.arrays import BatchResults


class CopyableLock:
    """It is re-entrant, and a copy of it is a new lock."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *error: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return CopyableLock, ()


class Recorder:
    """Any thread may `answer`. The rest is for the one thread that plans.

    Planning may take seconds, and needs the table to hold still. So an answer goes to the journal
    at once, and into the table when that thread next catches up.
    """

    def __init__(self, settings: Settings, runs: Runs, given: int):
        """The first `given` alternatives are the caller's, and the rest were added later."""
        self.settings, self.runs, self._given = settings, runs, given
        self.journal: Journal | None = None
        self._lock, self._answers, self._answered = CopyableLock(), deque[Event](), set[int]()
        is_declared = settings.value_range or settings.deterministic
        self._takes_any_number = settings.needed_outputs == (VALUE,) and not is_declared
        self._takes_any_number &= settings.budget_in is None
        self._fixed_results: dict[tuple[int, str], float] = {}

    def catch_up(self) -> Runs:
        with self._lock:
            while self._answers:
                events.apply(self.runs, self._answers.popleft())
            self._answered.clear()
        return self.runs

    def record(self, event: Event) -> None:
        with self._lock:
            self.catch_up()
            if self.journal is not None:
                self.journal.append(event)
            events.apply(self.runs, event)

    def answer(self, event: Event, seed: int) -> bool:
        """Record how a run went. False if no run of that number and seed is pending."""
        with self._lock:
            runs, number = self.runs, event["trial"]
            if number not in runs.pending or number in self._answered or runs.seed[number] != seed:
                return False
            if event["event"] == "tell" and not (self._takes_any_number and VALUE in event):
                self.check_result(runs.alternative.item(number), events.outputs_in(event))
            if self.journal is not None:
                self.journal.append(event)
            self._answers.append(event)
            if event["event"] != "error":
                self._answered.add(number)
            return True

    def tell_many(self, numbers: np.ndarray, results: "BatchResults", seconds: float) -> np.ndarray:
        """Record those of these pending runs, in rising order, whose results are plainly good.

        Gives the places of the others, to be answered or refused one by one.
        """
        settings, outputs = self.settings, results.numbers(len(numbers))
        if SECONDS in settings.goal.outputs and SECONDS not in results.columns:
            raise InputError(
                'The runs of a batch have no times of their own. Return an output "seconds", or '
                "make the runs one at a time."
            )
        is_good = ~self.runs.conditions.is_deterministic[self.runs.alternative[numbers]]
        is_good &= bool(outputs) and outputs.keys() >= {*settings.needed_outputs}
        for name, values in outputs.items():
            low, high = 0 if name == settings.budget_in else -LARGEST_RESULT, LARGEST_RESULT
            if name == self.runs.conditions.objective and settings.value_range:
                low, high = max(low, settings.value_range[0]), min(high, settings.value_range[1])
            is_good &= (low <= values) & (values <= high)
        if is_good.any():
            good = {name: values[is_good] for name, values in outputs.items()}
            self.record(events.telling_many(numbers[is_good], good, seconds))
        return np.flatnonzero(~is_good)

    def propose(self, proposal: Proposal | None) -> None:
        with self._lock:
            self.runs.proposal = proposal
            if self.journal is not None and proposal and not self._answers:
                self.journal.propose(events.proposing(proposal))

    def add(self, alternative: Any, features: Any) -> None:
        with self._lock:
            settings = self.settings.with_more([alternative], [features])
            if self.journal is not None and has_objects(describe(alternative)):
                self._write(self.journal, settings)  # the first line tells look-alikes apart
            elif self.journal is not None:
                self.journal.append(_adding(settings, len(self.runs.names)))
            self.runs.widen(settings.alternatives, settings.conditions)
            self.settings = settings

    def check_result(self, k: int, outputs: dict[str, float], where: str = "") -> None:
        """Refuse a result that lacks what the goal needs, or that was declared impossible."""
        settings, conditions, name = self.settings, self.runs.conditions, self.runs.names[k]
        where = where or "It was not recorded; the earlier runs are."
        require_outputs(f"A result for {name!r}", outputs, settings.needed_outputs, where)
        if settings.budget_in and (cost := outputs.get(settings.budget_in, 0)) < 0:
            raise InputError(
                f"A result for {name!r} has a {settings.budget_in} of {cost:g}, but budget_in "
                f"needs an amount of 0 or more. {where}"
            )
        if limits := conditions.value_range:
            value = outputs.get(conditions.objective, limits[0])
            if not limits[0] <= value <= limits[1]:
                problem = conditions.outside_range(f"A result for {name!r}", value)
                raise InputError(f"{problem} {where} Resume with a wider value_range.")
        if conditions.is_deterministic[k]:
            for output in outputs.keys() & settings.goal.outputs:
                first = self._fixed_results.setdefault((k, output), value := outputs[output])
                if not math.isclose(first, value, rel_tol=1e-9):
                    raise InputError(f"{conditions.not_deterministic(name, first, value)} {where}")

    def check_stored(self, name: object) -> None:
        runs, settings = self.runs, self.settings
        where = f"It is in {name}, which is unchanged."
        is_suspect = np.full(runs.count, bool(settings.value_range or settings.deterministic))
        for output in settings.needed_outputs:
            is_suspect |= np.isnan(runs.output(output))
        if settings.budget_in:
            is_suspect |= runs.output(settings.budget_in) < 0
        for number in np.flatnonzero(is_suspect & (runs.state == RunState.DONE)).tolist():
            self.check_result(runs.alternative.item(number), runs.outputs_of(number), where)
        is_untimed = np.isnan(runs.output(SECONDS)) & (runs.state == RunState.DONE)
        if SECONDS in settings.goal.outputs and is_untimed.any():
            raise InputError(f"A run has no seconds, which the goal needs. {where}")

    def save(self, path: Path) -> None:
        with self._lock, contextlib.ExitStack() as stack:
            file = self.journal
            if file is None or str(file.path) != os.path.realpath(path):
                stack.callback((file := Journal(path, read_if_begun(path))).close)
            elif not file.is_intact() and read_if_begun(path) is None:  # it was deleted
                file = self.journal = Journal(path, None)
            self._write(file, self.settings)
            if self.runs.proposal:
                file.propose(events.proposing(self.runs.proposal))

    def _write(self, file: Journal, settings: Settings) -> None:
        stored, names, given = settings.stored(), settings.alternatives, self._given
        fingerprints = look_alikes(names, stored["alternatives"])
        stored["alternatives"] = stored["alternatives"][:given]
        stored["features"] = stored["features"] and stored["features"][:given]
        added = (_adding(settings, k) for k in range(given, len(names)))
        header = {"settings": stored, "look_alikes": fingerprints}
        file.rewrite(header, itertools.chain(added, events.history(self.catch_up())))
        if unclear := [int(k) for k, mark in fingerprints.items() if mark is None]:
            warnings.warn(
                f"{file.path} cannot tell {names[unclear[0]]!r:.80} from others like it, so only "
                "rs.Selector.load can resume from it. Use names as the alternatives.",
                stacklevel=4,
            )


def _adding(settings: Settings, k: int) -> Event:
    features = None if settings.features is None else settings.features[k].tolist()
    description = describe(settings.alternatives[k])
    return {"event": "add", "alternative": k, "description": description, "features": features}
