"""What a fresh process imports and compiles before its first answer, which is most of the wait."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from manual import blocks
from shared_data import ROOT

WATCHED = """
import atexit, json, sys
import jax.numpy

before, programs = set(sys.modules), []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **more: programs.append(event) if "jaxpr_to_mlir" in event else None
)
atexit.register(lambda: print(json.dumps([len(programs), sorted(set(sys.modules) - before)])))
"""
COMMAND = "from rs_jax.cli.app import main; main()"
EXAMPLE = next(block.code for block in blocks(ROOT / "README.md") if "select_best" in block.code)
HEAVY = {"pandas", "matplotlib", "xarray", "dask", "openpyxl", "optax", "pyarrow", "scipy.stats"}


@pytest.mark.parametrize(
    ("code", "arguments", "most_programs", "most_modules"),
    [
        (EXAMPLE, "", 4, 142),
        (COMMAND, "compare results.csv", 0, 87),
        (COMMAND, "next results.csv --budget 50", 8, 130),
        (COMMAND, "run demo --no-plot --set replications=8 --set steps=5", 4, 143),
    ],
    ids=["select_best", "compare", "next", "demo"],
)
def test_few_programs_and_modules(code, arguments, most_programs, most_modules, tmp_path):
    table = np.random.default_rng(0).normal(size=(30, 4))
    np.savetxt(tmp_path / "results.csv", table, delimiter=",", header="a,b,c,d", comments="")
    output = subprocess.check_output(
        [sys.executable, "-c", WATCHED + code, *arguments.split()],
        cwd=tmp_path,
        env=os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")},
    )
    programs, modules = json.loads(output.splitlines()[-1])
    assert bool(most_programs) <= programs <= most_programs
    assert sum(name.startswith("rs_jax") for name in modules) <= most_modules
    assert not HEAVY & set(modules)


def test_a_name_that_is_first_imported_inside_jit_causes_no_second_trace():
    code = """
import jax, rs_jax as rs

problem, traces = rs.problems.slippage(3), []
run = jax.jit(lambda key: traces.append(rs.rollout(problem, "equal", key=key, steps=2)))
run(jax.random.key(0)), run(jax.random.key(1))
print(len(traces))
"""
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"1"
