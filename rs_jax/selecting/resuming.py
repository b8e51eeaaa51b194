"""Take up a selection from its checkpoint, perhaps with more alternatives or in another order."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from rs_jax.errors import InputError, printable
from rs_jax.runs.alternatives import as_text, match, rebuild
from rs_jax.runs.events import outputs_in, reporting
from rs_jax.runs.journal import Checkpoint
from rs_jax.runs.table import Runs
from rs_jax.selecting.observations import Observation
from rs_jax.selecting.pilot import pilot_for
from rs_jax.selecting.settings import TO_KEEP_RUNS, Settings


def default_method(features: Any, stored: Checkpoint | None) -> str:
    """`paired` was once the default, and a selection that began with it goes on with it."""
    if features is not None:
        return "kernel"
    return "paired" if stored is not None and stored.settings.get("method") == "paired" else "race"


def _matched(
    settings: Settings, stored: Checkpoint, trusts_order: bool
) -> tuple[Settings, list[int]]:
    """The settings with all the file's alternatives, and the place of each of those among them.

    The caller may leave out one that was added along the way, or dropped.
    """
    theirs = stored.settings["alternatives"]
    places, guessed = match(theirs, stored.fingerprints, settings.alternatives)
    if guessed:
        problem = (
            f"{stored.name} cannot tell apart the alternatives {as_text(theirs[guessed[0]]):.80}"
        )
        if not trusts_order:
            raise InputError(
                f"{problem}, so their results might be swapped. If yours are in their first order, "
                "go on with rs.Selector.load(path, alternatives=...), and `save` that to resume "
                "from. In a new selection, use names as the alternatives."
            )
        guess = printable(f"{problem}, so yours are taken to be in their first order.")
        warnings.warn(guess, stacklevel=4)
    if not (absent := [k for k, place in enumerate(places) if place < 0]):
        return settings, places
    dropped = stored.replay(Runs(theirs, settings.conditions), range(len(theirs))).dropped
    for number, k in enumerate(absent):
        if k < stored.given and k not in dropped:
            raise InputError(
                f"{stored.name} is from a selection with other alternatives: {theirs[k]!r:.80} is "
                "missing here. Keep all of them, and add any more; or use another path. "
                f"{TO_KEEP_RUNS}"
            )
        places[k] = len(settings.alternatives) + number
    features = stored.settings.get("features") or [None] * len(theirs)
    more = [rebuild(theirs[k]) for k in absent]
    return settings.with_more(more, [features[k] for k in absent]), places


def resumed(
    settings: Settings, earlier: list[Observation], stored: Checkpoint, trusts_order: bool = False
) -> tuple[Settings, Runs]:
    """The runs in a file, which must have begun with these settings and observations."""
    settings.require_same(stored)
    kept: Any = {name: stored.settings.get(name) for name in ("pilot", "seeds")}
    settings, places = _matched(dataclasses.replace(settings, **kept), stored, trusts_order)
    if trusts_order:  # the file's positions are of its own order
        fixed, baseline = settings.deterministic, settings.baseline
        settings = dataclasses.replace(
            settings,
            deterministic=fixed if isinstance(fixed, bool) else [places[k] for k in fixed],
            baseline=None if baseline is None else places[baseline],
        )
    if settings.features is not None and (
        settings.features[np.array(places)].tolist() != stored.settings["features"]
    ):
        raise InputError(
            f"{stored.name} is from a selection with other features. Use the same, or another path."
        )
    in_rows = stored.version > 1 or pilot_for(settings, np.array(places)).in_rows
    runs = stored.replay(Runs(settings.alternatives, settings.conditions), places, in_rows)
    wanted = [(k, outputs_in(reporting(result)), draw) for k, result, draw in earlier]
    openings = enumerate(map(runs.opening_of, range(min(len(earlier), runs.count))))
    draw = 2 if settings.instances is None else 1  # the seed, or the position
    if wanted != [(each[0], runs.outputs_of(number), each[draw]) for number, each in openings]:
        raise InputError(
            f"{stored.name} began with other observations. Use the same, or another path."
        )
    return settings, runs
