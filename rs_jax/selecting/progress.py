"""How far a selection has come: a bar in a terminal, or one that a notebook draws by itself."""

import contextlib
import datetime
import html
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from rs_jax.selecting.selector import Selector

_FRAME_SECONDS = 0.2
Draw = Callable[[float, str], Any]  # the share that is done, and a line of text


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


class Progress:
    def __init__(self, selector: Selector):
        self._selector, self._settings = selector, selector._recorder.settings
        self._started, self._spent_before = time.monotonic(), self._spent()

    def _spent(self) -> float:
        return self._selector.spent if self._settings.budget_in else self._selector._runs_made

    def now(self, *more: str) -> tuple[float, str]:
        """The share that is done, and the same in words, with `more` after the number of runs."""
        settings, spent, elapsed = self._settings, self._spent(), time.monotonic() - self._started
        amount, share = f"{self._selector._runs_made:,} runs", spent / (settings.budget or 1)
        if settings.budget_in:
            amount += f", {spent:.4g} of {settings.budget:g} in {settings.budget_in}"
        elif settings.has_budget:
            amount = f"{spent:,} of {settings.budget:,} runs"
        failed = int(self._selector._runs.failures.sum())
        parts, left = [amount, *more, *[f"{failed:,} failed"] * bool(failed)], []
        if made := spent - self._spent_before:
            left.append(min((settings.budget - spent) * elapsed / made, 1e9))
        if settings.time_limit:
            left.append(self._selector._seconds_left)
            share = max(share, 1 - left[-1] / settings.time_limit)
        parts.append(f"{_clock(elapsed)} gone")
        if left:
            bound = "up to" if settings.goal.has_target else "about"
            parts.append(f"{bound} {_clock(max(min(left), 0))} left")
        return min(share, 1.0), ", ".join(parts)


def _is_in_notebook() -> bool:
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    return hasattr(shell, "kernel")


def _in_notebook() -> Draw:
    """Plain HTML in a display that is updated, so it needs no widgets."""
    display, handle = sys.modules["IPython.display"].display, None

    def draw(share: float, text: str) -> None:
        nonlocal handle
        markup = f'<progress value="{share:.3f}"></progress> {html.escape(text)}'
        bundle = {"text/html": markup, "text/plain": text}
        if handle is None:
            handle = display(bundle, raw=True, display_id=True)
        else:
            handle.update(bundle, raw=True)

    return draw


def _in_terminal(stack: contextlib.ExitStack) -> Draw:
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(20), progress.TextColumn("{task.description}", markup=False)
    options: Any = {"auto_refresh": False, "redirect_stdout": False}
    bar = stack.enter_context(progress.Progress(*columns, console=Console(stderr=True), **options))
    task = bar.add_task("", total=1)
    return lambda share, text: bar.update(task, completed=share, description=text, refresh=True)


@contextlib.contextmanager
def showing_progress(selector: Selector, is_wanted: bool | None) -> Iterator[Callable[[], None]]:
    """Gives a function to call as often as is handy. It draws a few times a second."""
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (_is_in_notebook() or is_terminal if is_wanted is None else is_wanted):
        yield lambda: None
        return
    with contextlib.ExitStack() as stack:
        draw = _in_notebook() if _is_in_notebook() else _in_terminal(stack)
        progress, next_frame = Progress(selector), 0.0

        def tick() -> None:
            nonlocal next_frame
            if time.monotonic() >= next_frame:
                draw(*progress.now())
                next_frame = time.monotonic() + _FRAME_SECONDS

        tick()
        yield tick
        draw(1.0, progress.now()[1].rpartition(" gone")[0])
