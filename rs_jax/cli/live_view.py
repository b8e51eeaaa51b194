"""A selection under way: failed runs as they happen, and in a terminal the standings."""

import contextlib
import time
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from rs_jax.errors import InputError, printable
from rs_jax.selecting.progress import Progress
from rs_jax.selecting.selector import Selector, Trial
from rs_jax.verdicts.text import chance_title, leading_rows, row_label
from rs_jax.verdicts.verdict import Verdict, format_probability

_CONTENDERS, _LEAST_CHANCE = 5, 0.001
_FRAME_SECONDS = 0.2
_REST = 20  # times as long as a verdict took, before the next, so that the view costs little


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
        self._selector, self._progress = selector, Progress(selector)
        self._console = Console(stderr=True, highlight=False)
        self._live = Live(
            console=self._console, auto_refresh=False, transient=True, redirect_stdout=False
        )
        self._next_frame = self._next_verdict = time.monotonic()
        self._done = self._resumed = selector._runs_made
        self._judged = -1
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
        if failure is not None:
            self._say(f"A run of {trial.alternative} failed: {failure}")

    def _bar_and_line(self) -> list[RenderableType]:
        share, text = self._progress.now(f"{len(self._selector.pending)} under way")
        bar = Table.grid()
        bar.add_row(ProgressBar(1, share, width=min(60, self._console.width)))
        return [bar, _line(text)]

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
        self._live.update(Group(*self._bar_and_line(), *self._standings), refresh=True)
        self._next_frame = now + _FRAME_SECONDS
