"""`rs-jax select`: choose the best settings of any program."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rs_jax.cli import options
from rs_jax.cli.options import option
from rs_jax.errors import InputError

Arguments = Annotated[
    list[str] | None,
    typer.Argument(metavar="-- PROGRAM ARGUMENTS", help="What to run. No shell is involved."),
]


def command(
    context: typer.Context,
    program: Arguments = None,
    budget: Annotated[
        float | None, option("The most runs to make. Failed ones are not charged.")
    ] = None,
    time_limit: Annotated[
        float | None, option("Plan the runs to end within so many seconds.")
    ] = None,
    param: Annotated[
        list[str] | None, option("name=a,b,c: the values of {name}. Repeat it to combine them.")
    ] = None,
    alternatives: Annotated[
        str | None, option("A table with a row for each alternative, and a column for each {name}.")
    ] = None,
    instances: Annotated[
        str | None, option("A file with a value of {instance} on each line.")
    ] = None,
    encoding: options.Encoding = None,
    metric: Annotated[str | None, option("Read this field from a last line of JSON.")] = None,
    is_timed: Annotated[bool, option("Minimise the wall time of a run.", "--time")] = False,
    warmup: Annotated[int, option("Runs of each alternative that are not counted (0).")] = 0,
    minimize: options.Minimize = False,
    objective: options.Objective = None,
    subject_to: options.SubjectTo = None,
    choose: options.Choose = None,
    baseline: options.Baseline = None,
    observations: Annotated[
        str | None, option("Earlier results to go on from: a table or a checkpoint.")
    ] = None,
    budget_in: options.BudgetIn = None,
    probability: Annotated[float | None, option("Stop at this chance of being right.")] = None,
    delta: Annotated[str | None, option("Count a choice this near the best as right.")] = None,
    loss: Annotated[float | None, option("Stop at an expected loss this small.")] = None,
    cost: Annotated[
        float | None, option("Stop when no more runs would repay this price of one.")
    ] = None,
    guarantee: Annotated[
        bool, option("Stop only on a test that holds at any stopping time.", "--guarantee")
    ] = False,
    value_range: options.Range = None,
    deterministic: options.Deterministic = None,
    method: Annotated[str | None, option("How to choose the runs (race).")] = None,
    pilot: Annotated[int | None, option("Runs of each alternative to begin with.")] = None,
    seed: Annotated[int, option("Fixes the values of {seed} (0).")] = 0,
    workers: Annotated[int, option("Runs under way at once (1).")] = 1,
    timeout: Annotated[float | None, option("Seconds after which a run has failed.")] = None,
    retries: Annotated[int, option("Times to repeat a run that fails, after a pause (0).")] = 0,
    checkpoint: Annotated[
        Path | None, option("Keep every run in this file, and resume from it.")
    ] = None,
    retry: Annotated[
        bool, option("On resuming, bring back alternatives dropped for failing.", "--retry")
    ] = False,
    dry_run: Annotated[bool, option("Show the commands, and run nothing.", "--dry-run")] = False,
    top: Annotated[int, option("Alternatives to print and plot (10); 0 for all.")] = 10,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
    plot: options.Plot = None,
    report: options.Report = None,
) -> None:
    """Run a program with different settings until the best is found.

    In its arguments, {name} becomes an alternative's value and {seed} a seed for its random
    numbers. The result is the last line that it prints. A run that fails is logged and skipped.

    \b
    rs-jax select --param buffer=2,4,8 --budget 100 -- ./simulate {buffer} {seed}
    rs-jax select --param tool=gzip,xz --budget 40 --time -- {tool} -c data.txt
    rs-jax select --param staff=3,4,5 --budget 90 --objective min:cost \\
        --subject-to 'wait<=5' -- ./ward {staff} {seed}
    """
    _check_flags(context.params)
    notes: list[str] = []
    subject, listed = _program_from(context.params, notes)
    selection = {
        **_question_from(context.params),
        "budget": None if budget is None else options.budget_from(context.params),
        "time_limit": time_limit,
        "budget_in": budget_in,
        "baseline": baseline,
        "observations": observations or (),
        "seed": seed,
        "method": method,
        "pilot": pilot,
        "probability": probability,
        "loss": loss,
        "cost": cost,
        "instances": listed,
        "guarantee": guarantee,
        "value_range": options.range_from(value_range),
        "deterministic": options.deterministic_from(deterministic, [*subject.alternatives]),
    }

    from rs_jax.cli import select_runs, verdicts
    from rs_jax.cli.setup import configure_jax

    configure_jax(cpu_only=True)
    subject = select_runs.reading_outputs(subject, selection)
    select_runs.print_notes(notes)
    if dry_run:
        selector = select_runs.open_selector(subject, selection, None, retry)
        select_runs.print_plan(subject, selector, checkpoint, top)
        return
    selector = select_runs.open_selector(subject, selection, checkpoint, retry)
    verdict = select_runs.run(subject, selector, checkpoint, workers, retries, warmup)
    select_runs.print_verdict(subject, verdict, "json" if as_json else "csv" if as_csv else "", top)
    verdicts.save_files(verdict, top, plot, report)


def _question_from(given: dict[str, Any]) -> dict[str, Any]:
    """With a goal, --metric and --time name its objective unless --objective does."""
    question = options.question_from(given)
    if "objective" in question:
        if given["metric"] is not None:
            raise InputError("Choose one of --objective and --metric.")
        if given["is_timed"] and "seconds" in question["objective"]:
            question["minimize"] = [*{"seconds", *question.get("minimize", ())}]
    elif given["is_timed"]:
        question["minimize"] = True
    if "subject_to" in question and (name := "seconds" if given["is_timed"] else given["metric"]):
        question.setdefault("objective", name)
    return question


def _check_flags(given: dict[str, Any]) -> None:
    """All that can be refused is refused now, and not after hours of runs."""
    if given["as_json"] and given["as_csv"]:
        raise InputError("Choose one of --json and --csv.")
    if given["is_timed"] and given["metric"] is not None:
        raise InputError("Choose one of --time and --metric.")
    for flag, least in (("workers", 1), ("top", 0), ("retries", 0), ("warmup", 0)):
        if given[flag] < least:
            raise InputError(f"--{flag} must be {least} or more, not {given[flag]}.")
    for flag in ("timeout", "time_limit"):
        if given[flag] is not None and not given[flag] > 0:
            name = flag.replace("_", "-")
            raise InputError(f"--{name} must be above 0 seconds, not {given[flag]:g}.")
    if given["budget"] is None and (given["time_limit"] is None or given["budget_in"]):
        raise InputError(
            f"Give a --budget{'' if given['budget_in'] else ', a --time-limit, or both'}."
        )
    if given["retry"] and given["checkpoint"] is None:
        raise InputError("--retry is for resuming; name the file with --checkpoint.")
    options.check_outputs(*(given[name] and Path(given[name]) for name in ("plot", "report")))


def _program_from(given: dict[str, Any], notes: list[str]) -> tuple[Any, list[str] | None]:
    """The program and its instances. It loads no JAX, so a slip fails fast."""
    from rs_jax.programs import choices
    from rs_jax.programs.command_line import CommandLine
    from rs_jax.programs.program import Program

    arguments, encoding = list(given["program"] or ()), given["encoding"]
    flags, files = [choices.from_flag(text) for text in given["param"] or ()], []
    if given["alternatives"] is not None:
        files.append(choices.from_file(given["alternatives"], arguments, encoding, notes))
    rows, instances = choices.combined(files + flags), None
    if given["instances"] is not None:
        instances = choices.instances_in(given["instances"], encoding, notes)
    line = CommandLine(arguments, [*rows[0], "seed", *["instance"] * bool(instances)])
    needed = [name for flag in flags for name in flag[0]] + ["instance"] * bool(instances)
    for name in needed:
        if name not in line.used:
            raise InputError(f"The command does not use {name}. Put {{{name}}} in it.")
    alternatives = choices.named(rows, line.used)
    line.require_program()
    if "seed" not in line.used and not instances:
        notes.append(
            "The command has no {seed}. If the program draws random numbers, seed them from it: "
            "runs on shared seeds need far fewer repeats."
        )
    if given["workers"] > 1 and (given["is_timed"] or "seconds" in str(given["objective"])):
        notes.append("Runs made side by side slow each other; --workers 1 gives truer times.")
    return Program(
        line, alternatives, given["metric"], given["is_timed"], given["timeout"]
    ), instances
