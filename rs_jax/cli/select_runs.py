"""The course of `rs-jax select`: what it prints first, its runs, signals, and its verdict."""

import contextlib
import functools
import json
import shlex
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer

from rs_jax.cli import verdicts
from rs_jax.cli.live_view import LiveView
from rs_jax.cli.verdicts import for_stdout
from rs_jax.errors import InputError, printable
from rs_jax.machine import physical_cores
from rs_jax.programs.processes import Processes
from rs_jax.programs.program import FailedRun, Program
from rs_jax.runs import journal
from rs_jax.runs.journal import Checkpoint
from rs_jax.runs.table import SECONDS, VALUE
from rs_jax.selecting.runner import Runner
from rs_jax.selecting.running import holding_checkpoint, is_saved, rescued
from rs_jax.selecting.selector import Selector, Trial
from rs_jax.verdicts import goal_text
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.verdict import Verdict

_FLAGS = {"value_range": "--range", "`probability`": "--probability", "`delta`": "--delta"}
_FLAGS |= {
    "`loss`": "--loss",
    "`cost`": "--cost",
    "cost must": "--cost must",
    "budget must": "--budget must",
    "probability must": "--probability must",
    "subject_to": "--subject-to",
    "budget_in": "--budget-in",
    "time_limit": "--time-limit",
}


class _ProgramSelector(Selector):
    def __init__(self, program: Program, **options: Any):
        self._program, self._has_instances = program.identity(), bool(options["instances"])
        super().__init__(list(program.alternatives), **options)

    def _goes_on_from(self, stored: Checkpoint) -> bool:
        """A file without a result must not refuse the corrected command, or use up instances."""
        earlier = stored.settings.get("program")
        starts_anew = earlier is not None and (self._has_instances or earlier != self._program)
        return not starts_anew or stored.result_count() > 0


def _in_flags(error: InputError) -> str:
    """The library's message in the command's words. Later lines may quote the program."""
    first, *rest = str(error).split("\n")
    for keyword, flag in _FLAGS.items():
        first = first.replace(keyword, flag)
    return "\n".join([first, *rest])


def reading_outputs(program: Program, options: dict[str, Any]) -> Program:
    """The program, told which fields of its JSON the goal needs."""
    try:
        names = [*Goal.of_selection(options).outputs, options["budget_in"]]
    except InputError as error:
        raise InputError(_in_flags(error)) from None
    needed = [name for name in dict.fromkeys(names) if name not in (None, VALUE, SECONDS)]
    if needed and VALUE in names and not (program.metric or program.is_timed):
        raise InputError("Say which field of the program's JSON to judge, with --objective.")
    if not program.is_timed:
        named = [*(options.get("objective") or ()), *(name for name in names if name == SECONDS)]
        needed += [name for name in (VALUE, SECONDS) if name in named]
    return replace(program, outputs=needed)


def open_selector(
    program: Program, options: dict[str, Any], checkpoint: Path | None, retry: bool
) -> Selector:
    try:
        selector = _ProgramSelector(program, checkpoint=checkpoint, **options)
    except InputError as error:
        is_of_table = str(error).startswith(f"{options['observations']}: ") and " --" in str(error)
        hint = " Such flags are for `rs-jax compare`; for --observations, change the file itself."
        raise InputError(_in_flags(error) + hint * is_of_table) from None
    for k, failed in list(selector._runs.dropped.items()):
        if retry and failed and k < len(program.alternatives):
            selector.add(selector._runs.names[k])
    for name in selector._runs.names[len(program.alternatives) :]:  # only the file has these
        selector.drop(name)
    return selector


@contextlib.contextmanager
def _ending_on_signals(processes: Processes) -> Iterator[list[int]]:
    """The runs are in groups of their own, which a terminal's signals do not reach.

    The handler raises nothing, lest it cut a record short. A second signal acts at once.
    """
    received: list[int] = []

    def handle(number: int, frame: object) -> None:
        received.append(number)
        signal.signal(number, signal.SIG_DFL)
        processes.interrupt()

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                    stack.callback(signal.signal, number, signal.signal(number, handle))
        yield received


def _how_to_resume(selector: Selector, checkpoint: Path | None) -> str:
    if is_saved(selector):
        return f"The runs are saved in {printable(checkpoint)}. To resume, repeat the command."
    if path := rescued(selector):
        return f"The finished runs are saved. To resume, add --checkpoint {shlex.quote(path)}"
    return ""


def _with_warning_on_cores(verdict: Verdict, selector: Selector, workers: int) -> Verdict:
    is_timed = selector._runs.conditions.are_seconds
    if not (is_timed or SECONDS in selector._recorder.settings.goal.outputs):
        return verdict
    if workers <= (cores := physical_cores()):
        return verdict
    warning = (
        f"{workers} workers shared {cores} core{'s' * (cores > 1)}, so a run's time depended on "
        "which others ran beside it. --workers 1 gives truer times."
    )
    return replace(verdict, warnings=(*verdict.warnings, warning))


def run(
    program: Program,
    selector: Selector,
    checkpoint: Path | None,
    workers: int,
    retries: int,
    warmup: int,
) -> Verdict:
    warm: set[str] = set()

    def job(trial: Trial) -> Callable[[], Any]:
        if program.is_timed:  # the view is drawn between such runs, lest it slow them
            view.tick()
        arguments = program.arguments(trial.alternative, trial.seed, trial.instance)
        if warmup and trial.alternative not in warm:
            warm.add(trial.alternative)
            with contextlib.suppress(FailedRun):  # the run that counts will show the cause
                for _ in range(warmup):
                    if not selector._is_out_of_time:
                        program.run(processes, arguments)
        return functools.partial(program.run, processes, arguments)

    if program.is_timed:  # a thread that waits for Python's lock would add that to its run's time
        sys.setswitchinterval(0.0002)
    with Processes(workers) as processes, _ending_on_signals(processes) as received:
        try:
            with (
                holding_checkpoint(selector),
                ThreadPoolExecutor(workers) as pool,
                LiveView(selector) as view,
            ):
                tick = (lambda: None) if program.is_timed else view.tick
                runner = Runner(selector, job, True, view.report, tick, str, retries)
                runner.run_on(pool, workers)
                processes.interrupt()  # those that the time limit has overtaken
            return _with_warning_on_cores(selector.verdict(), selector, workers)
        except KeyboardInterrupt:
            with contextlib.suppress(OSError):  # the terminal may be gone
                advice = _how_to_resume(selector, checkpoint)
                print(f"Interrupted. {advice}".rstrip(), file=sys.stderr)
            raise typer.Exit(128 + (received or [signal.SIGINT])[0]) from None
        except InputError as error:
            advice = _how_to_resume(selector, checkpoint)
            raise InputError(f"{_in_flags(error)}\n{advice}".rstrip()) from None
        except Exception as error:
            error.add_note(_how_to_resume(selector, checkpoint))
            raise


def print_notes(notes: list[str]) -> None:
    for note in dict.fromkeys(notes):
        print(f"note: {printable(note)}", file=sys.stderr)


def print_plan(program: Program, selector: Selector, checkpoint: Path | None, top: int) -> None:
    """Each alternative's first command."""
    settings, first, names = selector._recorder.settings, selector.ask(), [*program.alternatives]
    if checkpoint is not None and (stored := journal.read_if_begun(checkpoint)) is not None:
        if results := stored.result_count():
            replace(settings, pilot=None).require_same(stored)
        print(f"It would resume from the {results:,} results in {for_stdout(checkpoint)}.")
    result = "the last line printed" if program.metric is None else f"the field {program.metric}"
    result = f"the field {settings.objective}" if settings.objective else result
    amount = f"{settings.budget:,} runs"
    amount = f"{settings.budget:g} in {settings.budget_in}" if settings.budget_in else amount
    if settings.time_limit:
        amount = f"{amount} and " * settings.has_budget + f"{settings.time_limit:g} seconds"
    aim = (
        f"to find the {'lowest' if settings.minimize else 'highest'} mean of "
        f"{'the wall time' if program.is_timed and not settings.objective else result}."
    )
    if not settings.goal.is_plain:
        aim = f"to answer: {goal_text.question(settings.goal, len(names))}"
    method = "margins" if settings.by_margins and settings.method == "race" else settings.method
    plan = f"{len(names):,} alternatives and at most {amount}, by {method}, {aim}"
    print(f"{for_stdout(plan)} Nothing was run.\n")
    for name in names[: top or None]:
        print(for_stdout(shlex.join(program.arguments(name, first.seed, first.instance))))
    if top and len(names) > top:
        print(f"... and {len(names) - top:,} more; --top 0 shows all.")


def print_verdict(program: Program, verdict: Verdict, style: str, top: int) -> None:
    if style == "json":
        summary = verdicts.as_dict(verdict) | {"parameters": program.alternatives.get(verdict.best)}
        summary["chosen_parameters"] = [program.alternatives[name] for name in verdict.chosen]
        print(json.dumps(summary, indent=2, allow_nan=False))
    elif style == "csv":
        verdicts.print_csv(verdict)
    else:
        if program.is_timed and not program.outputs:
            print("Results are wall times in seconds.")
        verdicts.print_table(verdict, top)
