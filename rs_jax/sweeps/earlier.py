"""Results that other code or data gave, kept as a results folder of their own in `earlier/`.

No config can bring their ids back, so without their manifest the blocks would be as good as lost.
"""

import os
import shutil
from pathlib import Path

from rs_jax.sweeps.folder import CURVES, MEASURES, PAGE, PLOT, REPORT_FILES, SUMMARY, writing
from rs_jax.sweeps.manifest import MANIFEST, Manifest, Run
from rs_jax.writing import PARTIAL

EARLIER = "earlier"


def is_superseded(folder: Path, before: Manifest, now: Manifest) -> bool:
    """Whether the folder holds results for a request that now has another id."""

    def request(manifest: Manifest, run: Run) -> str:
        cell = manifest.cells[run.cell]
        settings = {key: str(value) for key, value in cell.settings().items()}
        shared = manifest.seed, manifest.config.get("precision"), manifest.draws
        asked = manifest.measures, manifest.level, manifest.sizes(run)
        return repr((shared, asked, cell.problem, sorted(settings.items()), run.method))

    ids = {request(now, run): run.id for run in now.runs}
    return any(
        run.id
        and (before.naming != now.naming or ids.get(request(before, run), run.id) != run.id)
        and (folder / "blocks" / run.id).is_dir()
        for run in before.runs
    )


def _link(source: str, target: str) -> None:
    """Blocks are only ever replaced whole, so two folders can share one."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def keep(folder: Path, before: Manifest) -> Path:
    """Copy the present results to the next free number, which appears whole or not at all."""
    home = folder / EARLIER
    partial = home / f"{PARTIAL}results"
    with writing(home):
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        for name in (MANIFEST, SUMMARY, CURVES, MEASURES, PLOT, PAGE):
            if (folder / name).is_file():
                shutil.copy2(folder / name, partial)
        if (folder / REPORT_FILES).is_dir():
            shutil.copytree(folder / REPORT_FILES, partial / REPORT_FILES)
        for blocks in {Path("blocks", run.id) for run in before.runs if run.id}:
            if (folder / blocks).is_dir():
                shutil.copytree(folder / blocks, partial / blocks, copy_function=_link)
        taken = [int(path.name) for path in home.iterdir() if path.name.isdecimal()]
        return partial.rename(home / str(max(taken, default=0) + 1))
