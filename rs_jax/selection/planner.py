"""What a selection's runs imply: the next one to ask for, and the verdict."""

import jax

from rs_jax import methods
from rs_jax.beliefs.kalman import kalman_update
from rs_jax.beliefs.paired import PairedBelief
from rs_jax.errors import InputError
from rs_jax.selection.journal import Event
from rs_jax.selection.judging import Question, verdict_from_posterior
from rs_jax.selection.ledger import Ledger
from rs_jax.selection.settings import Settings
from rs_jax.selection.tracker import Tracker, as_student
from rs_jax.selection.verdict import Verdict


class Planner:
    """It reads the ledger and never changes it."""

    def __init__(self, settings: Settings, ledger: Ledger):
        self._settings, self._ledger = settings, ledger
        self._planned: tuple[int, Event | None] = (-1, None)
        method = methods.as_method(settings.method)
        self._sampler = Tracker(settings, ledger, method)
        # Other methods' beliefs are made for choosing runs, and can be far too sure. Their
        # verdicts come from the paired belief about the same runs.
        if settings.method == "paired" or method.update is kalman_update or not ledger.in_rows:
            self._judge = self._sampler
        else:
            self._judge = Tracker(settings, ledger, methods.as_method("paired"))

    def next_ask(self) -> Event | None:
        """The next trial, or None if there is no more to ask. Worked out once for each state."""
        if self._planned[0] != len(self._ledger.events):
            self._planned = len(self._ledger.events), self._plan()
        return self._planned[1]

    def _plan(self) -> Event | None:
        ledger, remaining = self._ledger, self._settings.budget - self._ledger.spent
        if remaining <= 0:
            return None
        if not ledger.pilot_is_complete:
            return {"event": "ask", **ledger.next_run(*ledger.next_in_pilot())}
        if self._judge.is_sure() or (choice := self._sampler.choose(remaining)) is None:
            return None
        k, seed = choice
        return {"event": "ask", **ledger.next_run(k, ledger.seed_for(k, seed), None)}

    def verdict(self) -> Verdict:
        ledger, settings = self._ledger, self._settings
        if not ledger.pilot_is_complete:
            raise InputError(
                f"A verdict needs the pilot's {len(ledger.design)} results. Tell the rest first."
            )
        belief = self._judge.belief()
        with jax.enable_x64(True):
            mean, scale, dof = jax.device_get(as_student(belief))
        question = Question(minimize=settings.minimize, delta=settings.delta, seed=settings.seed)
        runs, pilot = ledger.counts.sum(), len(ledger.design)
        return verdict_from_posterior(
            settings.alternatives,
            question.sign * mean,
            scale,
            dof,
            sample_counts=ledger.counts.copy(),
            paired=isinstance(belief, PairedBelief),
            question=question,
            notes=[f"From {runs:,} runs, chosen in sequence after a pilot of {pilot:,}."],
        )
