"""What a sweep has still to do: build and name its runs, and compare them with the folder."""

import dataclasses
import platform
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import equinox
import jax
import jaxlib
import numpy as np

from rs_jax import __version__
from rs_jax.engine import request
from rs_jax.errors import InputError
from rs_jax.methods import Method
from rs_jax.problems import AbstractProblem
from rs_jax.sweeps.blocks import block_path, missing_blocks
from rs_jax.sweeps.config import Design, Sweep, refuse_absurd, swept_options
from rs_jax.sweeps.identity import Built, Namer, digest
from rs_jax.sweeps.manifest import FORMAT, FORMAT_VERSION, NAMING, Cell, Manifest, Run
from rs_jax.sweeps.parts import Part, one_line
from rs_jax.sweeps.work import Job, Task


class PartBuilder:
    """Builds parts once, and names runs. Problems can be large, so only the last few are kept."""

    _KEPT_PROBLEMS = 4

    def __init__(self, x64: bool) -> None:
        self._kept: dict[str, dict[str, Built]] = {"problem": {}, "method": {}, "stop": {}}
        self._x64, self._nothing, self._namer = x64, Built.of(None, x64), Namer(x64)

    def _get(self, part: Part | None) -> Built:
        if part is None:
            return self._nothing
        kept, key = self._kept[part.kind], digest(part.name, part.arguments)
        if key not in kept or kept[key].is_outdated(self._x64):
            kept[key] = Built.of(_in_float64(part.build), self._x64)
            if part.kind == "problem" and len(kept) > self._KEPT_PROBLEMS:
                del kept[next(iter(kept))]
        return kept[key]

    def build(self, design: Design, label: str) -> list[Built]:
        """A run's problem, method and stopping rule."""
        return list(map(self._get, design.parts(label)))

    def name(self, design: Design, label: str, built: list[Built], job: Job) -> str:
        asked = job.seed, job.pilot, job.steps, job.by_alternative, job.measures
        return self._namer.name(design.parts(label), built, *asked)


def _in_float64(build: Callable[[], Any]) -> Any:
    is_everywhere = jax.enable_x64.value
    with jax.enable_x64(True):
        try:
            return build()
        except Exception as error:
            if is_everywhere or "Incorrect output dtype" not in str(error):
                raise
        # Older releases of JAX run a callback on a thread that only the global setting reaches.
        jax.config.update("jax_enable_x64", True)
        try:
            return build()
        finally:
            jax.config.update("jax_enable_x64", False)


@dataclasses.dataclass
class SweepPlan:
    sweep: Sweep
    manifest: Manifest
    builder: PartBuilder
    missing: dict[str, list[range]] = dataclasses.field(default_factory=dict)
    errors: dict[str, str] = dataclasses.field(default_factory=dict)
    damaged: int = 0
    earlier: Path | None = None  # where the results that this plan supersedes were kept

    def survey(self, folder: Path) -> None:
        """Find the blocks that the folder lacks."""
        size, replications = self.sweep.settings["block"], self.manifest.replications
        ids = dict.fromkeys(run.id for run in self.manifest.runs if run.error is None)
        self.missing = {each: missing_blocks(folder, each, replications, size) for each in ids}
        self.damaged = sum(
            block_path(folder, run_id, span).exists()
            for run_id, spans in self.missing.items()
            for span in spans
        )

    def _unfinished(self) -> Iterator[tuple[Run, Design]]:
        # Two labels for one method share an id, and are computed once.
        runs = {run.id: run for run in self.manifest.runs if self.missing.get(run.id)}
        return ((run, self.sweep.designs[run.cell]) for run in runs.values())

    def job(self, run: Run, span: range = range(0)) -> Job:
        manifest, sweep = self.manifest, self.sweep
        measures = sweep.measures._replace(delta=manifest.cells[run.cell].delta)
        options = sweep.x64, request.is_by_alternative(manifest.draws), measures
        pilot, steps = manifest.sizes(run)
        return Job(run.id, span, manifest.seed, pilot, steps, *options)

    def bytes_to_write(self) -> int:
        """About how much disk the missing blocks and their rows of curves.csv will take."""
        total = 0
        for run, (cell, *_) in self._unfinished():
            steps, measured = self.manifest.sizes(run)[1], self.sweep.measures.pause
            block = 2200 + 24 * steps + measured * 340 * cell.alternatives
            replication = 12 + 4 * cell.alternatives + measured * 190
            total += 120 * steps + sum(block + len(s) * replication for s in self.missing[run.id])
        return total

    def require_disk(self, folder: Path) -> None:
        needed, free = self.bytes_to_write(), shutil.disk_usage(folder).free
        if needed > free:
            raise InputError(
                f"This sweep needs about {needed / 1e6:,.1f} MB, and {folder} has "
                f"{free / 1e6:,.1f} MB free. Free some space, or use fewer replications or steps."
            )

    def tasks(self) -> Iterator[Task]:
        """The missing blocks, skipping those of any run that has failed meanwhile."""
        for run, design in self._unfinished():
            try:
                parts = self.builder.build(design, run.method)
                if self.builder.name(design, run.method, parts, self.job(run)) != run.id:
                    raise InputError(
                        "The problem or the method changed during the sweep. Leave their files "
                        "alone while it runs, and seed any random numbers used to build them."
                    )
            except Exception as error:
                self.errors[run.id] = one_line(error)
                continue
            for span in self.missing[run.id]:
                if run.id not in self.errors:
                    yield Task(self.job(run, span), *parts)


def _best(problem: AbstractProblem) -> list[int]:
    if type(problem).instance is not AbstractProblem.instance:
        return []  # each replication draws its own truth
    means = np.asarray(problem.mean)
    return np.flatnonzero(means == (means.min() if problem.minimize else means.max())).tolist()


def _set_sizes(run: Run, cell: Cell, part: Part, problem: AbstractProblem, method: Method) -> None:
    try:
        pilot = request.checked_pilot(method, part.pilot or cell.pilot)
        if cell.budget is not None:
            run.pilot, run.steps = pilot, request.steps_left(problem, method, pilot, cell.budget)
            cell.steps = max(cell.steps, run.steps)
    except InputError as error:
        raise InputError(f"For {run.method} on {cell.title}: {error}") from None


def _empty_manifest(sweep: Sweep) -> Manifest:
    settings = sweep.settings
    versions = {"rs-jax": __version__, "python": platform.python_version()}
    versions |= {module.__name__: module.__version__ for module in (jax, jaxlib, equinox, np)}
    return Manifest(
        FORMAT,
        FORMAT_VERSION,
        settings["title"],
        settings["seed"],
        settings["replications"],
        versions,
        settings,
        [design.cell for design in sweep.designs],
        runs=[],
        naming=NAMING,
        draws=settings.get("draws", "by_step"),
        measures=list(sweep.measures.names),
        level=sweep.measures.level,
        probability=settings.get("probability"),
    )


def make_plan(sweep: Sweep) -> SweepPlan:
    """Build every part once, so that a bad value stops the sweep before any work is done."""
    plan = SweepPlan(sweep, _empty_manifest(sweep), PartBuilder(sweep.x64))
    swept, observations = swept_options(sweep.designs), 0
    for index, design in enumerate(sweep.designs):
        cell = design.cell
        for label, part in design.methods.items():
            options = {key: value for key, value in part.scalars.items() if key in swept}
            run, is_sound = Run(index, label, "", name=design.names[label], options=options), False
            plan.manifest.runs.append(run)
            try:
                built = plan.builder.build(design, label)
                problem, method, stop = (each.value for each in built)
                cell.alternatives, cell.best = len(problem.mean), _best(problem)
                _set_sizes(run, cell, part, problem, method)
                is_sound = True
                run.id = plan.builder.name(design, label, built, plan.job(run))
                if request.is_overconfident(method, stop):
                    plan.manifest.notes = [request.OVERCONFIDENT]
            except Exception as error:
                if not is_sound and isinstance(error, InputError):
                    raise
                run.error = one_line(error)
            observations += cell.budget or cell.steps + cell.pilot * cell.alternatives
            refuse_absurd(observations=observations * plan.manifest.replications)
    return plan
