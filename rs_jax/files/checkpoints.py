"""A Selector's file as a table, with a row for each seed."""

import dataclasses
from collections import Counter
from collections.abc import Sequence

import numpy as np

from rs_jax.errors import InputError
from rs_jax.files import source
from rs_jax.files.building import Selection, Table
from rs_jax.files.columns import listed
from rs_jax.files.frames import from_columns
from rs_jax.files.options import Options
from rs_jax.runs import journal
from rs_jax.runs.alternatives import as_text
from rs_jax.runs.events import MISFITS
from rs_jax.runs.table import NO_SEED, Conditions, Runs

NO_RESULT = "have no result"
FAILED = "Failed runs are not counted, which may bias the verdict"


def _runs_in(stored: journal.Checkpoint) -> Runs:
    try:
        names = [x if isinstance(x, str) else as_text(x) for x in stored.settings["alternatives"]]
        conditions = Conditions.of_selection(stored.settings)
    except MISFITS:
        raise journal.damaged(stored.name, 1) from None
    counts = Counter(names)
    names = [f"{name} ({k})" if counts[name] > 1 else name for k, name in enumerate(names, 1)]
    return stored.replay(Runs(names, conditions), range(len(names)))


def _chosen(names: Sequence[str], options: Options) -> set[int]:
    for field in dataclasses.fields(options):
        if field.name not in ("columns", "ignore") and getattr(options, field.name):
            flag = field.name.replace("_", "-")
            raise InputError(f"it is a selection's checkpoint, which needs no --{flag}.")
    if options.columns is None and not options.ignore:
        return set(range(len(names)))
    body = from_columns((name, [0]) for name in names)
    kept = set(body.columns if options.columns is None else body.find(options.columns))
    kept -= set(body.find(options.ignore))
    return {k for k, column in enumerate(body.columns) if column in kept}


def from_checkpoint(content: bytes, options: Options) -> Table:
    runs = _runs_in(stored := journal.parse(content, "the file"))
    names, chosen = runs.names, _chosen(runs.names, options)
    dropped = runs.dropped.keys() & chosen if options.columns is None else set()
    unseen = {k for k in chosen - dropped if not runs.finished[k]}
    if not len(kept := np.array(sorted(chosen - dropped - unseen), int)):
        raise InputError("it is a selection's checkpoint with no results yet; make some runs.")
    results = runs.results(kept)
    seeds = results.seed[np.unique(results.draw, return_index=True)[1]].tolist()
    if len(seeds) * len(kept) > source.MAX_CELLS:
        raise InputError(
            f"as a table it is over the limit of {source.MAX_CELLS:,} cells; choose some "
            "alternatives with --columns, or call rs.Selector.load(path).verdict()."
        )
    notes = ["Read a selection's checkpoint. Runs are matched by seed."]
    if stored.settings.get("minimize") and not stored.settings.get("objective"):
        notes.append("Smaller is better, as in that selection.")
    for cause, places in (("were dropped", dropped), (NO_RESULT, unseen)):
        if places:
            notes.append(f"Left out as they {cause}: {listed([names[k] for k in sorted(places)])}.")
    if failed := [f"{names[k]} ({runs.failures[k]})" for k in kept if runs.failures[k]]:
        notes.append(f"{FAILED}: {listed(failed)}.")
    keys = tuple("" if seed == NO_SEED else str(seed) for seed in seeds)
    selection = Selection(runs, kept, stored.settings, stored.fingerprints)
    shown = tuple(names[k] for k in kept)
    return Table(shown, results.table(len(kept)), any(keys), keys, tuple(notes), selection)
