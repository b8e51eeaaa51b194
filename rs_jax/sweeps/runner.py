"""Run a sweep: compute the blocks that its folder lacks, and store each as it finishes."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rs_jax.sweeps import earlier
from rs_jax.sweeps import folder as folders
from rs_jax.sweeps.blocks import write_block
from rs_jax.sweeps.planning import SweepPlan
from rs_jax.sweeps.results import Results
from rs_jax.sweeps.tables import write_tables
from rs_jax.sweeps.work import Job, compute_here


@contextlib.contextmanager
def claimed(plan: SweepPlan, folder: Path) -> Iterator[None]:
    """Hold the folder for this plan, and find what it lacks."""
    folders.previous_manifest(folder)  # before the lock's file is put in a stranger's folder
    with folders.locked(folder):
        before = folders.previous_manifest(folder)
        plan.survey(folder)
        plan.require_disk(folder)
        if before is not None and earlier.is_superseded(folder, before, plan.manifest):
            plan.earlier = earlier.keep(folder, before)
        if before is None or before.encode() != plan.manifest.encode():
            folders.remove_outputs(folder)
            folders.write_manifest(folder, plan.manifest)
        elif any(plan.missing.values()):
            folders.remove_report(folder)
        yield


def execute(
    plan: SweepPlan, folder: Path, client: Any, progress: Callable[[float], None] | None
) -> Results:
    """Compute and store the missing blocks of a claimed folder, then write its tables."""
    total, done = sum(len(span) for spans in plan.missing.values() for span in spans), 0

    def report(job: Job, share: float) -> None:
        if progress is not None:
            progress((done + share * len(job.span)) / total)

    if client is None:
        outcomes = compute_here(plan.tasks(), report)
    else:
        from rs_jax.sweeps.cluster import compute_on_cluster

        outcomes = compute_on_cluster(plan, client)
    with contextlib.closing(outcomes):
        for job, outcome in outcomes:
            if isinstance(outcome, str):
                plan.errors.setdefault(job.run_id, outcome)
            else:
                write_block(folder, job.run_id, job.span, outcome)
            report(job, 1.0)
            done += len(job.span)
    if progress is not None:
        progress(1.0)

    if plan.errors:
        for each in plan.manifest.runs:
            each.error = plan.errors.get(each.id, each.error)
        folders.write_manifest(folder, plan.manifest)
    results = Results(folder, plan.manifest)
    write_tables(results)
    return results
