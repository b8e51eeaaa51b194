"""`rs.sweeps.run`: a sweep from its config to its overview figure."""

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rs_jax.sweeps.config import expand
from rs_jax.sweeps.planning import make_plan
from rs_jax.sweeps.results import Results
from rs_jax.sweeps.runner import claimed, execute
from rs_jax.sweeps.sources import ConfigLike, read_config


def run(
    config: ConfigLike,
    out: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    client: Any = None,
    plot: bool = True,
    on_progress: Callable[[float], None] | None = None,
) -> Results:
    """Run a config, or the part of it that the folder `out` does not yet hold.

    If a method fails in a cell, the rest go on. That is warned of, and is in `Results.failures`.

    Args:
        config: A TOML file, a shipped config's name, or a dict with the same keys.
        out: A new or empty folder, or one that an earlier sweep wrote.
        overrides: Values that replace the config's, such as `{"problem.path": "wind.nc"}`.
        client: A `dask.distributed.Client`. By default the work is done on the local devices.
        plot: False skips opportunity_cost.png.
        on_progress: Called with the share of the missing work that is done, from 0 to 1.

    .. rubric:: The config's keys

    A list is swept if it is given for `pilot`, `steps`, `budget`, or an argument of a problem,
    method or stop. To pass a list as one value, nest it, as in `origin = [[2, 5]]`. An argument
    that is an array, such as `mean`, takes a list whole.

    problem
        A table, or a list of them, with a `name` from `rs.problems`, an optional `label` and the
        problem's arguments. Its own `pilot`, `steps`, `budget`, `delta` or `methods` replace the
        shared ones. "replay" and "wind_farm" take a `path`, relative to the config file, and the
        options of `rs.read_table` or `rs.read_wind_farm`.
    methods
        Names, or tables with a `name`, an optional `label` and the method's options. With a
        `budget`, a method can have its own `pilot`.
    stop
        Optional tables with a `name` from `rs.stopping` and its arguments.
    replications, steps or budget
        Required, and as for `rs.simulate`.
    pilot, draws, measures, level, delta
        Optional, and as for `rs.simulate`.
    probability
        Report how many runs it takes until this share of the choices is within `delta` of the best.
    seed
        Fixes every draw. By default 0.
    block
        Replications in one stored file, and in one task on a cluster. By default 500. Each size of
        block is compiled, so keep `replications` a multiple of it.
    precision
        "float64", the default, or "float32", which most GPUs run much faster.
    title
        Heads the table, the plot and the report.

    With several problems, the override "problem.KEY" sets those that have the key, or all if none
    does, and "problem.LABEL.KEY" sets one. A config is refused above 20,000 pairs of a cell and a
    method, 10^13 observations or a million blocks, or if its results would not fit on the disk.
    """
    folder = Path(out)
    plan = make_plan(expand(read_config(config, overrides)))
    with claimed(plan, folder):
        results = execute(plan, folder, client, on_progress)
        if plot:
            from rs_jax.reports.curves import write_overview

            write_overview(results)
    for note in plan.manifest.notes:
        warnings.warn(note, stacklevel=2)
    if results.failures:
        name, reason = next(iter(results.failures.items()))
        message = f"{len(results.failures)} run(s) failed; see .failures. {name}: {reason}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return results
