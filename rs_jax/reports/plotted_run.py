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
    """Run a config in float64, or the part of it that the folder `out` does not yet hold.

    A run that fails does not stop the others: it is warned of, and listed in `Results.failures`.

    Args:
        config: A TOML file, a shipped config's name, or a dict with the same keys.
        out: A new or empty folder, or one that an earlier sweep wrote.
        overrides: Values that replace the config's, such as `{"problem.path": "wind.nc"}`.
        client: A `dask.distributed.Client`. By default the work is done on the local devices.
        plot: False skips opportunity_cost.png.
        on_progress: Called with the share of the missing work that is done, from 0 to 1.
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
