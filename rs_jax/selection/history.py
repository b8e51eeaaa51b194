"""A selection's settings and runs, kept in step with its checkpoint file if it has one."""

import dataclasses
from pathlib import Path
from typing import Self

import jax
import numpy as np

from rs_jax.errors import InputError
from rs_jax.selection import journal
from rs_jax.selection.journal import Event
from rs_jax.selection.ledger import Ledger
from rs_jax.selection.observations import Observation
from rs_jax.selection.settings import Settings


class History:
    def __init__(self, settings: Settings, earlier_counts: np.ndarray):
        with jax.enable_x64(True):
            pilot, design, in_rows = settings.pilot_plan(earlier_counts)
        self.settings = dataclasses.replace(settings, pilot=pilot)
        self.ledger = Ledger(len(settings.alternatives), design, in_rows, settings.seed)
        self._checkpoint: journal.Checkpoint | None = None

    @classmethod
    def begun(cls, settings: Settings, earlier: list[Observation]) -> Self:
        size = len(settings.alternatives)
        history = cls(settings, np.bincount([k for k, _, _ in earlier], minlength=size))
        for observation in earlier:
            history.observe(observation)
        ledger = history.ledger
        if settings.budget < (needed := len(ledger.design) - len(ledger.cells)):
            rows = f"{history.settings.pilot} of each of {size} alternatives"
            raise InputError(
                f"budget must be at least {needed} to cover the pilot's runs "
                f"({rows if ledger.in_rows else 'scattered'}), not {settings.budget}."
            )
        return history

    @classmethod
    def read(cls, settings: Settings, earlier: list[Observation], path: Path) -> Self:
        """The history in a file, which must have begun with these settings and observations."""
        stored, events = journal.read(path)
        settings = dataclasses.replace(settings, pilot=settings.pilot or stored.get("pilot"))
        settings.require_same(stored, path)
        history = cls(settings, np.zeros(len(settings.alternatives), int))
        for number, event in enumerate(events, 2):
            try:
                history.ledger.apply(event)
            except (LookupError, TypeError, ValueError):
                raise journal.damaged(path, number) from None
        first_runs = history.ledger.runs[: len(earlier)]
        if earlier != [(run.alternative, run.value, run.seed) for run in first_runs]:
            raise InputError(
                f"{path} began with other observations. Use the same, or another path."
            )
        return history

    def save(self, path: Path, *, as_checkpoint: bool = False) -> None:
        """Write everything. A checkpoint then gets each later event too."""
        length = journal.write(path, self.settings.stored(), self.ledger.events)
        if as_checkpoint or (self._checkpoint and self._checkpoint.path == path.resolve()):
            self._checkpoint = journal.Checkpoint(path, length)

    def record(self, event: Event) -> None:
        # Disk first: if that fails, nothing has changed and the call can be repeated.
        if self._checkpoint is not None:
            self._checkpoint.append(event, durable=event["event"] != "ask")
        self.ledger.apply(event)

    def observe(self, observation: Observation) -> None:
        k, value, seed = observation
        place = self.ledger.next_run(k, seed, self.ledger.cell_for(k, seed))
        self.record({"event": "observe", **place, "value": value})
