"""Ask and tell: sequential selection around a simulator that you run yourself."""

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from rs_jax import checks
from rs_jax.errors import InputError
from rs_jax.methods import Method
from rs_jax.selection import journal
from rs_jax.selection.history import History
from rs_jax.selection.observations import as_observation, as_observations, as_value
from rs_jax.selection.planner import Planner
from rs_jax.selection.settings import (
    Settings,
    as_alternatives,
    as_features,
)
from rs_jax.selection.verdict import Verdict

PathLike = str | os.PathLike[str]
_MOST_FAILURES = 20


@dataclasses.dataclass(frozen=True)
class Trial:
    """One run to make: `simulator(alternative, seed)`. `number` identifies it to `tell`."""

    alternative: Any
    seed: int
    number: int


class Selector:
    """Chooses the runs to make, learns from their results, and says which alternative is best.

    Args:
        alternatives: Any list: names, dicts or objects.
        budget: The most runs to ask for, pilot included. Failed and unasked runs are not charged.
        seed: Fixes the trials' seeds. Trials with equal seeds are on common random numbers.
        minimize: Whether smaller is better.
        method: A name or an `rs.Method`. The default is "paired", or "kernel" with `features`.
        pilot: Runs of each alternative to begin with; with a prior on features, runs in all.
        probability: Stop once the leader is best, or within `delta` of it, with this probability.
        delta: A shortfall that does not matter.
        loss: Stop once the expected loss from choosing the leader is at most this.
        features: The alternatives' coordinates, [K, d], so that one run informs its neighbours.
        observations: Earlier runs: a table or its path, {alternative: values}, or
            (alternative, value[, seed]) tuples.
        checkpoint: A file that gets every result at once. If it exists, the selection resumes.

    >>> selector = Selector(["slow", "fast"], budget=12, method="equal")
    >>> while not selector.done:
    ...     trial = selector.ask()
    ...     selector.tell(trial, (trial.alternative == "fast") + trial.number % 3 / 9)
    >>> selector.verdict().best
    'fast'
    """

    def __init__(
        self,
        alternatives: Iterable[Any],
        budget: int,
        *,
        seed: int = 0,
        minimize: bool = False,
        method: str | Method | None = None,
        pilot: int | None = None,
        probability: float | None = None,
        delta: float | None = None,
        loss: float | None = None,
        features: Any = None,
        observations: Any = (),
        checkpoint: PathLike | None = None,
    ):
        names = as_alternatives(alternatives)
        settings = Settings(
            alternatives=names,
            budget=budget,
            seed=seed,
            minimize=minimize,
            method=method or ("paired" if features is None else "kernel"),
            pilot=pilot,
            probability=probability,
            delta=delta,
            loss=loss,
            features=as_features(features, len(names)),
        )
        earlier = as_observations(names, observations)
        path = None if checkpoint is None else Path(checkpoint)
        if path is not None and path.is_file() and path.stat().st_size:
            self._adopt(History.read(settings, earlier, path))
        else:
            self._adopt(History.begun(settings, earlier))
        if path is not None:
            self._history.save(path, as_checkpoint=True)

    def _adopt(self, history: History) -> None:
        self._history, self._ledger = history, history.ledger
        self._alternatives = history.settings.alternatives
        self._planner = Planner(history.settings, history.ledger)

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        alternatives: Iterable[Any] | None = None,
        method: Method | None = None,
    ) -> Self:
        """The Selector that `save` or a checkpoint stored. Loading never changes the file.

        Pass `alternatives` if they are not plain data, and `method` if it was not a name.
        """
        settings = Settings.from_stored(
            journal.read(Path(path))[0], Path(path), alternatives, method
        )
        selector = cls.__new__(cls)
        selector._adopt(History.read(settings, [], Path(path)))
        return selector

    def save(self, path: PathLike) -> None:
        """Write everything so far, awaited trials included."""
        self._history.save(Path(path))

    @property
    def pending(self) -> list[Trial]:
        """The trials asked for and not yet answered. After a resume, run these first."""
        return [self._trial(number) for number in self._ledger.awaited]

    @property
    def spent(self) -> int:
        """Runs charged to the budget, pending ones included."""
        return self._ledger.spent

    @property
    def done(self) -> bool:
        """Whether there is nothing more to ask for. Trials may still be pending."""
        return self._planner.next_ask() is None

    def _trial(self, number: int) -> Trial:
        run = self._ledger.runs[number]
        return Trial(self._alternatives[run.alternative], run.seed or 0, number)

    def ask(self) -> Trial:
        """The next run to make. Pending trials are assumed to turn out as expected."""
        event = self._planner.next_ask()
        if event is None:
            raise InputError(
                "The budget is spent or the target is met. Check `done` before `ask`, and "
                "call `verdict`."
            )
        if self._ledger.failures[event["alternative"]] >= _MOST_FAILURES:
            name = self._alternatives[event["alternative"]]
            raise InputError(
                f"{name!r} failed {_MOST_FAILURES} times in a row. Fix it and `observe` one "
                "result, or leave it out."
            )
        self._history.record(event)
        return self._trial(event["trial"])

    def ask_batch(self, size: int) -> list[Trial]:
        """Up to `size` runs to make at the same time; an empty list when `done`."""
        trials: list[Trial] = []
        while len(trials) < checks.whole_number("size", size, 0) and not self.done:
            trials.append(self.ask())
        return trials

    def _awaited(self, trial: Trial) -> int:
        if not isinstance(trial, Trial):
            raise InputError(
                f"Expected a Trial from `ask`, not {trial!r:.80}. For other runs, use `observe`."
            )
        run = self._ledger.awaited.get(trial.number)
        if run is None or run.seed != trial.seed:
            raise InputError(
                f"Trial {trial.number} of {trial.alternative!r} is not pending: it was answered "
                "already, or is another Selector's."
            )
        return trial.number

    def tell(self, trial: Trial, value: float) -> None:
        """Record a trial's result. Trials may be answered in any order."""
        number, result = self._awaited(trial), as_value(trial.alternative, value)
        self._history.record({"event": "tell", "trial": number, "value": result})

    def fail(self, trial: Trial) -> None:
        """Give up on a trial. It returns to the budget, and a retry gets a new seed."""
        self._history.record({"event": "fail", "trial": self._awaited(trial)})

    def observe(self, alternative: Any, value: float, *, seed: int | None = None) -> None:
        """Record a run that was not asked for. Consecutive runs with one seed count as paired."""
        self._history.observe(as_observation(self._alternatives, (alternative, value, seed)))

    def verdict(self) -> Verdict:
        """Which alternative is best on the results so far, and how sure that is."""
        return self._planner.verdict()
