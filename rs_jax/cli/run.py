"""`rs-jax run`: run or resume the sweep that a config describes."""

import contextlib
import gc
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rs_jax.errors import printable

if TYPE_CHECKING:
    from rs_jax.sweeps.planning import SweepPlan
    from rs_jax.sweeps.results import Results
    from rs_jax.sweeps.sources import Source

_LOG_SECONDS = 10
_SLOWER_KERNELS = {
    "plain": "note: The plain kernels are in use, and can take 60 times as long.",
    "unhinted": (
        "note: The kernels run without hints to the compiler, and can take 3 times as long. That "
        "is the default on an untested release of JAX; RS_JAX_KERNELS=tuned tries the hints."
    ),
}


def command(
    config: Annotated[
        str, typer.Argument(help="A TOML file, or a shipped config such as demo or table1.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The results folder.  [default: results/CONFIG]"),
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Replace a value, as in replications=100 or problem.path=wind.nc. Repeatable.",
        ),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the cells and their sizes, and write nothing.")
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    plot: Annotated[bool, typer.Option(help="Draw opportunity_cost.png.")] = True,
) -> None:
    """Run the experiments in a config. Repeat the command to resume or extend them.

    The exit status is 1 if a method failed in some cell, 2 for bad input, and 130 after Ctrl-C.
    """
    from rs_jax.reports.plotter import background_plotter
    from rs_jax.sweeps.sources import parse_override, read_config

    source = read_config(config, dict(map(parse_override, overrides or [])))
    folder = out or Path("results", Path(config).stem)
    try:
        if dry_run:
            _print_plan(_plan(source), folder)
            return
        with background_plotter() if plot else contextlib.nullcontext() as draw:
            results = _run(_plan(source), folder, scheduler, draw)
    except KeyboardInterrupt:
        _say("Interrupted. Finished blocks are kept; repeat the command to resume.")
        threads = sys.modules.get("rs_jax.engine.threads")  # Ctrl-C may have cut its import short
        if threads is not None and threads.any_left_behind():
            os._exit(130)  # all is stored, and XLA may take long to come back
        raise typer.Exit(130) from None
    for name, reason in results.failures.items():
        _say(f"failed: {name}: {reason}")
    if results.failures:
        raise typer.Exit(1)


def _say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def _plan(source: "Source") -> "SweepPlan":
    # Imported modules never become garbage, so the collector is spared every pass over them.
    gc.disable()
    try:
        from rs_jax.cli.setup import configure_jax
        from rs_jax.sweeps.config import expand
        from rs_jax.sweeps.planning import make_plan
    finally:
        gc.freeze()
        gc.enable()
    configure_jax()
    return make_plan(expand(source))


def _run(
    plan: "SweepPlan", folder: Path, scheduler: str | None, draw: Callable[[Path], None] | None
) -> "Results":
    from rs_jax import kernels
    from rs_jax.reports.markup import as_text, summary_table
    from rs_jax.sweeps.folder import CURVES, MEASURES, PLOT, SUMMARY
    from rs_jax.sweeps.runner import claimed, execute

    with contextlib.ExitStack() as stack:
        client = None
        if scheduler is not None:
            from rs_jax.sweeps.cluster import connect

            client = stack.enter_context(connect(scheduler))
            # A lost scheduler gets one line from us, and would get tracebacks from Dask.
            for logger in ("distributed", "distributed.client"):
                logging.getLogger(logger).setLevel(logging.CRITICAL)
            if not client.nthreads():
                _say(f"{scheduler} has no workers yet; the sweep starts when one joins.")
        stack.enter_context(claimed(plan, folder))
        if plan.earlier is not None:
            _say(f"The code or data changed. The results so far are kept in {plan.earlier}.")
        _say(_workload(plan))
        if kernels.setting.value in _SLOWER_KERNELS:
            _say(_SLOWER_KERNELS[kernels.setting.value])
        with _progress_display() as progress:
            results = execute(plan, folder, client, progress)
        if rows := results.summary():
            if plan.manifest.title:
                print(printable(plan.manifest.title))
            print(f"Means of {plan.manifest.replications:,} replications ± their standard errors\n")
            print(as_text(summary_table(rows)), flush=True)
            for note in plan.manifest.notes:
                _say(f"note: {note}")
            if draw is not None:
                draw(folder)
            names = SUMMARY, CURVES, MEASURES, *[PLOT] * bool(draw)
            written = ", ".join(name for name in names if (folder / name).exists())
            where = printable(folder)
            print(f"\nWrote {written} in {where}. For more: rs-jax report {where}", flush=True)
    return results


def _workload(plan: "SweepPlan") -> str:
    spans = [span for spans in plan.missing.values() for span in spans]
    stored = len(plan.missing) * plan.manifest.replications - sum(map(len, spans))
    return (
        f"Cells: {len(plan.manifest.cells):,}. Cell-and-method pairs: {len(plan.manifest.runs):,}. "
        f"Blocks to compute: {len(spans):,}."
        + f" Stored replications reused: {stored:,}." * bool(stored)
        + f" Damaged blocks to replace: {plan.damaged:,}." * bool(plan.damaged)
    )


def _print_plan(plan: "SweepPlan", folder: Path) -> None:
    from rs_jax.reports.markup import Table, as_text
    from rs_jax.sweeps.folder import previous_manifest

    previous_manifest(folder)
    plan.survey(folder)
    manifest, rows = plan.manifest, []
    for run in manifest.runs:
        cell, left = manifest.cells[run.cell], sum(map(len, plan.missing.get(run.id, [])))
        sizes = [f"{n:,}" for n in (cell.alternatives, *manifest.sizes(run), manifest.replications)]
        rows.append([cell.title, run.method, *sizes, "fails" if run.error else f"{left:,}"])
    print(as_text(Table(["", "Method", "K", "Pilot", "Steps", "Replications", "To do"], rows)))
    size = f"About {plan.bytes_to_write() / 1e6:,.1f} MB to write"
    print(f"\n{_workload(plan)} {size} in {printable(folder)}.")
    failing = [run for run in manifest.runs if run.error]
    for run in failing:
        _say(f"failed: {manifest.name_of(run)}: {run.error}")
    if failing:
        raise typer.Exit(1)


@contextlib.contextmanager
def _progress_display() -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, and a line now and then in a log."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress, TimeElapsedColumn

        columns = (*Progress.get_default_columns(), TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("Simulating", total=1.0)
            yield lambda share: bar.update(task, completed=share)
        return
    start = last = time.monotonic()

    def log(share: float) -> None:
        nonlocal last
        if time.monotonic() - last >= _LOG_SECONDS:
            last = time.monotonic()
            _say(f"{share:.0%} done after {last - start:.0f} s")

    yield log
