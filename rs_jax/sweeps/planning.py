"""What a sweep has still to do: build and name its runs, and compare them with the folder."""

import dataclasses
import platform
import shutil
from collections.abc import Iterator
from pathlib import Path

import equinox
import jax
import jaxlib
import numpy as np

from rs_jax import __version__
from rs_jax.errors import InputError
from rs_jax.problems import AbstractProblem
from rs_jax.sweeps.blocks import block_path, missing_blocks
from rs_jax.sweeps.config import Design, Sweep
from rs_jax.sweeps.identity import digest, fingerprint
from rs_jax.sweeps.manifest import FORMAT, FORMAT_VERSION, Manifest, Run
from rs_jax.sweeps.parts import Part, one_line
from rs_jax.sweeps.work import Built, Job, Task


class Workshop:
    """Builds parts once. Problems can be large, so only the last few are kept."""

    _KEPT_PROBLEMS = 4

    def __init__(self) -> None:
        self._kept: dict[str, dict[str, Built]] = {"problem": {}, "method": {}, "stop": {}}

    def get(self, part: Part | None) -> Built:
        if part is None:
            return Built("", None)
        kept, key = self._kept[part.kind], digest(part.name, part.arguments)
        if key not in kept:
            with jax.enable_x64(True):
                value = part.build()
            kept[key] = Built(fingerprint(part, value), value)
            if part.kind == "problem" and len(kept) > self._KEPT_PROBLEMS:
                del kept[next(iter(kept))]
        return kept[key]


@dataclasses.dataclass
class Plan:
    sweep: Sweep
    manifest: Manifest
    workshop: Workshop
    missing: dict[str, list[range]] = dataclasses.field(default_factory=dict)
    errors: dict[str, str] = dataclasses.field(default_factory=dict)
    damaged: int = 0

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

    def bytes_to_write(self) -> int:
        """About how much disk the missing blocks and their rows of curves.csv will take."""
        return sum(
            120 * cell.steps
            + sum(
                2200 + 24 * cell.steps + len(span) * (12 + 4 * cell.alternatives)
                for span in self.missing[run.id]
            )
            for run, (cell, *_) in self._unfinished()
        )

    def require_disk(self, folder: Path) -> None:
        needed, free = self.bytes_to_write(), shutil.disk_usage(folder).free
        if needed > free:
            raise InputError(
                f"This sweep needs about {needed / 1e6:,.1f} MB, and {folder} has "
                f"{free / 1e6:,.1f} MB free. Free some space, or use fewer replications or steps."
            )

    def tasks(self) -> Iterator[Task]:
        """The missing blocks, skipping those of any run that has failed meanwhile."""
        seed = self.manifest.seed
        for run, design in self._unfinished():
            try:
                run_id, parts = _identify(self.workshop, seed, design, run.method)
                if run_id != run.id:
                    raise InputError(
                        "The problem changed during the sweep. Leave its file alone while it "
                        "runs, and seed any random numbers used to build it."
                    )
            except Exception as error:
                self.errors[run.id] = one_line(error)
                continue
            for span in self.missing[run.id]:
                if run.id not in self.errors:
                    yield Task(
                        Job(run.id, span, seed, design.cell.pilot, design.cell.steps), *parts
                    )


def _identify(workshop: Workshop, seed: int, design: Design, label: str) -> tuple[str, list[Built]]:
    parts = [workshop.get(part) for part in (design.problem, design.methods[label], design.stop)]
    prints = [part.fingerprint for part in parts]
    return digest(__version__, seed, design.cell.pilot, design.cell.steps, prints), parts


def _best(problem: AbstractProblem) -> list[int]:
    if type(problem).instance is not AbstractProblem.instance:
        return []  # each replication draws its own truth
    means = np.asarray(problem.mean)
    return np.flatnonzero(means == (means.min() if problem.minimize else means.max())).tolist()


def make_plan(sweep: Sweep) -> Plan:
    """Build every part once, so that a bad value stops the sweep before any work is done."""
    settings, workshop, runs = sweep.settings, Workshop(), []
    for index, design in enumerate(sweep.designs):
        for label in design.methods:
            try:
                run_id, (problem, *_) = _identify(workshop, settings["seed"], design, label)
            except InputError:
                raise
            except Exception as error:
                runs.append(Run(index, label, "", one_line(error)))
                continue
            design.cell.alternatives = len(problem.value.mean)
            design.cell.best = _best(problem.value)
            runs.append(Run(index, label, run_id))
    versions = {"rs-jax": __version__, "python": platform.python_version()}
    versions |= {module.__name__: module.__version__ for module in (jax, jaxlib, equinox, np)}
    manifest = Manifest(
        FORMAT,
        FORMAT_VERSION,
        settings["title"],
        settings["seed"],
        settings["replications"],
        versions,
        settings,
        [design.cell for design in sweep.designs],
        runs,
    )
    return Plan(sweep, manifest, workshop)
