"""A selection under way: failed runs as they happen, and in a terminal the standings."""

import contextlib
import datetime
import time
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from rs_jax.errors import InputError, printable
from rs_jax.selecting.selector import Selector, Trial
from rs_jax.verdicts.text import chance_title, leading_rows, row_label
from rs_jax.verdicts.verdict import Verdict, format_probability

_CONTENDERS, _LEAST_CHANCE = 5, 0.001
_FRAME_SECONDS = 0.2
_REST = 20  # times as long as a verdict took, before the next, so that the view costs little


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text), style, no_wrap=True, overflow="ellipsis")


def _standings(verdict: Verdict) -> list[RenderableType]:
    first, *rest = leading_rows(verdict, 10 * _CONTENDERS)
    rest.sort(key=lambda row: -row["probability_best"])
    rows = [first, *(row for row in rest if row["probability_best"] >= _LEAST_CHANCE)]
    table = Table(box=None, pad_edge=False, header_style="dim")
    table.add_column("")
    table.add_column("alternative", max_width=60)
    for title in ("runs", "mean", chance_title(verdict)):
        table.add_column(title, justify="right", no_wrap=True)
    for row in rows[: 1 + _CONTENDERS]:
        role = "leader" if row.get("chosen", row is first) else "contender"
        figures = f"{row['runs']:,}", f"{row['mean']:.5g}"
        chance = format_probability(row["probability_best"])
        table.add_row(role, _line(row_label(row)), *figures, chance, style="bold" * (row is first))
    if verdict._goal is None and verdict.delta and verdict.probability_within is not None:
        chance = format_probability(verdict.probability_within[verdict.ranking[0]])
        return [table, _line(f"The leader is within {verdict.delta:g} of the best: {chance}")]
    return [table]


class LiveView:
    """It draws only when it is called, so no thread of its own disturbs a timed run."""

    def __init__(self, selector: Selector):
        self._selector, self._settings = selector, selector._recorder.settings
        self._console = Console(stderr=True, highlight=False)
        self._live = Live(
            console=self._console, auto_refresh=False, transient=True, redirect_stdout=False
        )
        self._started = self._next_frame = self._next_verdict = time.monotonic()
        self._done = self._resumed = selector._runs_made
        self._spent_before = selector.spent if self._settings.budget_in else self._resumed
        self._failed, self._judged = 0, -1
        self._standings: list[RenderableType] = [_line("No leader yet.", "dim")]

    def __enter__(self) -> Self:
        if self._resumed:
            self._say(f"Resuming after {self._resumed:,} runs.")
        if self._console.is_interactive:
            self._live.start()
        return self

    def __exit__(self, *error: object) -> None:
        with contextlib.suppress(OSError):  # the terminal may be gone
            self._live.stop()

    def _say(self, text: str) -> None:
        lines = (printable(line.expandtabs()) for line in text.split("\n"))
        self._console.print(Text("\n    ".join(lines)), soft_wrap=True)

    def report(self, trial: Trial, failure: str | None) -> None:
        self._done += failure is None
        self._failed += failure is not None
        if failure is not None:
            self._say(f"A run of {trial.alternative} failed: {failure}")

    def _progress(self, now: float) -> list[RenderableType]:
        budget, elapsed = self._settings.budget, now - self._started
        spent, amount = float(self._done), f"{self._done:,} of {budget:,} runs"
        if budget_in := self._settings.budget_in:
            spent = self._selector.spent
            amount = f"{self._done:,} runs, {spent:.4g} of {budget:g} in {budget_in}"
        parts = [amount, f"{len(self._selector.pending)} under way"]
        parts += [f"{self._failed:,} failed"] * bool(self._failed) + [f"{_clock(elapsed)} gone"]
        if made := spent - self._spent_before:
            left = _clock(min(max(budget - spent, 0) * elapsed / made, 1e9))
            parts.append(f"{'up to' if self._settings.goal.has_target else 'about'} {left} left")
        bar = Table.grid()
        bar.add_row(ProgressBar(budget, spent, width=min(60, self._console.width)))
        return [bar, _line(", ".join(parts))]

    def tick(self) -> None:
        if not self._live.is_started or (now := time.monotonic()) < self._next_frame:
            return
        is_due = now >= self._next_verdict and self._judged != self._done
        compilation = getattr(self._selector._planner, "compilation", None)
        if is_due and (compilation is None or compilation.is_over):
            with contextlib.suppress(InputError):  # too few results so far
                self._standings = _standings(self._selector.verdict())
            # A first verdict may include a compilation, which the next will not.
            rest = _REST * (time.monotonic() - now)
            self._next_verdict, self._judged = now + min(rest, 2 + self._done / 2000), self._done
        self._live.update(Group(*self._progress(now), *self._standings), refresh=True)
        self._next_frame = now + _FRAME_SECONDS
