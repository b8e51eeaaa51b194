"""Writing to a results folder safely: whose it is, who holds it, and whole files or none."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from rs_jax.errors import InputError
from rs_jax.sweeps.manifest import MANIFEST, DamagedManifest, Manifest, read_manifest
from rs_jax.writing import PARTIAL, whole_file

LOCK = ".rs-jax.lock"
SUMMARY, CURVES, PLOT, PAGE = "summary.csv", "curves.csv", "opportunity_cost.png", "report.html"
MEASURES, REPORT_FILES = "measures.csv", "report"
_REPORT_NAME = re.compile(
    r"((efficiency_)?(opportunity_cost|correct_selection)|opportunity_cost_against_\w+|samples"
    r"|differences|winners|good_selection|coverage|calibration|shares)(-\d+)?\.(png|pdf)"
    r"|(summary|differences|cost_table|coverage_table)\.(md|tex)|differences\.csv"
)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk or a missing permission into a message."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Fix that and repeat the command; "
            "finished blocks are kept."
        ) from None


@contextlib.contextmanager
def replacing(path: Path, **options: bool) -> Iterator[IO[Any]]:
    with writing(path), whole_file(path, **options) as file:
        yield file


def write_manifest(folder: Path, manifest: Manifest) -> None:
    # Blocks need no sync, as a torn one is recomputed. This file marks the folder as ours.
    with replacing(folder / MANIFEST, durable=True) as file:
        file.write(manifest.encode())


def previous_manifest(folder: Path) -> Manifest | None:
    """What the folder holds now. A folder with someone else's files is refused."""
    with writing(folder):
        if not folder.exists():
            return None
        if not folder.is_dir():
            raise InputError(f"{folder} is a file; name a new or empty folder for the results.")
        names = sorted(path.name for path in folder.iterdir())
    names = [n for n in names if not n.startswith((LOCK, PARTIAL, ".DS_Store", "Thumbs.db"))]
    try:
        return read_manifest(folder) if names else None
    except DamagedManifest:
        if any(folder.glob(f"blocks/{'[0-9a-f]' * 24}/*-*.npz")):
            return None
        raise InputError(
            f"{folder} holds files that are not rs-jax results, such as {names[0]}. Name a new "
            "or empty folder."
        ) from None


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder against other writers. The system frees the lock if this process dies."""
    import filelock

    lock = filelock.FileLock(folder / LOCK, timeout=0)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another rs-jax command is writing to {folder}. Wait for it, or name another "
                "folder."
            ) from None
    try:
        with writing(folder):
            for place in ("", "blocks/*/", f"{REPORT_FILES}/"):
                for leftover in folder.glob(f"{place}{PARTIAL}*"):
                    leftover.unlink()
        yield
    finally:
        lock.release()


def remove_report(folder: Path) -> None:
    """Remove the files that a report writes, and none that a user put beside them."""
    with writing(folder):
        (folder / PAGE).unlink(missing_ok=True)
        for path in list(folder.glob(f"{REPORT_FILES}/*")):
            if _REPORT_NAME.fullmatch(path.name):
                path.unlink()


def remove_outputs(folder: Path) -> None:
    """Remove the tables and figures, so that none outlives the config it was made from."""
    remove_report(folder)
    with writing(folder):
        for name in (SUMMARY, CURVES, MEASURES, PLOT):
            (folder / name).unlink(missing_ok=True)
