"""`rs-jax run methods` as a whole process, cold and from its cache, beside an earlier commit.

Each moment counts once: as running while a block runs, or else as tracing (lowering included), or
else as compiling (reading the cache included). The rest is starting, planning, storing and plots.
"""

import argparse
import atexit
import json
import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
from release import ROOT, checkout

PHASES = "running", "tracing", "compiling"


def watched_run(config, folder):
    """Run the sweep with whichever rs_jax is on the path, and write down when it did what."""
    import jax
    from jax._src import compilation_cache

    from rs_jax.cli.app import main
    from rs_jax.engine.simulate import _Run

    spans = {phase: [] for phase in PHASES}

    def note(event, start, end, **_):
        spans["tracing" if "jaxpr" in event else "compiling"].append((start, end))

    def watched(function, phase):
        def call(*arguments):
            start, result = time.time(), function(*arguments)
            spans[phase].append((start, time.time()))
            return result

        return call

    def save():
        with open(f"{folder}.json", "w") as file:
            json.dump(spans, file)

    jax.monitoring.register_event_time_span_listener(note)
    atexit.register(save)
    _Run.block = watched(_Run.block, "running")
    read = compilation_cache.get_executable_and_time
    compilation_cache.get_executable_and_time = watched(read, "compiling")
    sys.argv = ["rs-jax", "run", config, "--out", folder]
    main()


def cpu_seconds():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def measure(code, config, cache, folder):
    """Seconds: in all, in each phase and in the rest, and of the CPU."""
    environment = os.environ | {"PYTHONPATH": str(code), "JAX_COMPILATION_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command, start, cpu = [sys.executable, __file__, config, "--into", folder], time.time(), 0
    cpu -= cpu_seconds()
    subprocess.run(command, env=environment, check=True, capture_output=True)
    moments, cpu = np.arange(start, time.time(), 1e-3), cpu + cpu_seconds()
    phase = np.full(len(moments), len(PHASES))
    with open(f"{folder}.json") as file:
        for number, spans in reversed(list(enumerate(json.load(file).values()))):
            for span in spans:
                phase[slice(*moments.searchsorted(span))] = number
    return np.array([len(moments), *np.bincount(phase, minlength=len(PHASES) + 1), 1e3 * cpu]) / 1e3


def compare(config, commit):
    with checkout(commit) as earlier, tempfile.TemporaryDirectory() as work:
        print(f"{'seconds':16}" + "".join(f"{x:>10}" for x in ("all", *PHASES, "the rest", "CPU")))
        for state in ("cold", "warm"):
            totals = []
            for name, code in ((commit, earlier), ("now", ROOT)):
                seconds = measure(code, config, f"{work}/{name}", f"{work}/{name}-{state}")
                print(f"{state}, {name:10}" + "".join(f"{x:10.1f}" for x in seconds), flush=True)
                totals.append(seconds[0])
            print(f"{state}: {totals[1] / totals[0]:.2f} of the time", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", nargs="?", default=str(ROOT / "configs/methods.toml"))
    parser.add_argument("--commit", default="5e0fa73")
    parser.add_argument("--into", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.into:
        watched_run(options.config, options.into)
    else:
        compare(options.config, options.commit)
