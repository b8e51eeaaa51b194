"""A run's id follows what it computes, and results that other code gave are never lost."""

import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from sweeps import tiny

import rs_jax as rs
from rs_jax.beliefs import independent
from rs_jax.compiling import lanes
from rs_jax.sweeps.config import expand
from rs_jax.sweeps.parts import one_line
from rs_jax.sweeps.planning import make_plan
from rs_jax.sweeps.sources import read_config

SAMPLE = Path(__file__).with_name("format_1")
MINE = """
import own_model, rs_jax as rs
def problem(sigma: float = 1.0):
    own_model.SIGMA = sigma
    return rs.problems.from_sampler(own_model.observe, [0.0, 1.0, 2.0])
"""
OWN = {"problem": {"name": "own_problem:problem"}, "methods": [tiny.method("greedy")]}


def ids(**changes):
    runs = make_plan(expand(read_config(tiny.config(**changes)))).manifest.runs
    assert [run.error for run in runs if run.error] == []
    return [run.id for run in runs]


@pytest.fixture
def write_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("own_problem.py").write_text(MINE)

    def forget():
        for name in ("own_problem", "own_model"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()

    def write(source):
        forget()
        Path("own_model.py").write_text(f"import functools, os, jax, numpy as np\n{source}")

    yield write
    forget()


@pytest.mark.parametrize(
    "source",
    [
        "@jax.jit\ndef observe(key, k): return k * {}",
        "size = functools.cache(lambda: {})\ndef observe(key, k): return k * size()",
        "def observe(key, k): return k * float(os.environ['OWN_SIZE'])",
        "def outside(k): return np.asarray(k) * {}\n"
        "def observe(key, k):\n"
        "    return jax.pure_callback(outside, np.float64(0), k, vmap_method='sequential')",
    ],
    ids=["jitted", "cached", "environment", "callback"],
)
def test_an_id_follows_the_computation_and_not_the_text(source, write_model, monkeypatch):
    def id_of(size, heading=""):
        monkeypatch.setenv("OWN_SIZE", str(size))
        write_model(heading + source.format(size))
        return ids(**OWN)

    assert id_of(1.5) == id_of(1.5, "# a remark\ndef unused(): pass\n") != id_of(2.5)


def test_a_callback_that_an_earlier_sweep_used_does_not_name_a_fresh_one(write_model):
    source = (
        "calls = []\n"
        "def outside(k): calls.append(1); return np.float64(k)\n"
        "def observe(key, k):\n"
        "    return jax.pure_callback(outside, np.float64(0), k, vmap_method='sequential')"
    )
    write_model(source)
    first = ids(**OWN)
    sys.modules["own_model"].calls.append(1)
    write_model(source)
    assert ids(**OWN) == first


def test_an_edit_to_rs_jax_renames_only_the_runs_that_reach_it(monkeypatch):
    shipped = {"problem": "slippage", "methods": ["equal", "moment"]}
    equal, moment = ids(**shipped)
    with monkeypatch.context() as patch:
        patch.setattr(independent, "FEWEST_DOF", 3.0)
        assert [a == b for a, b in zip(ids(**shipped), (equal, moment), strict=True)] == [
            False,
            True,
        ]
    monkeypatch.setattr(lanes.take_flat, "__code__", lanes.take_column.__code__)
    assert ids(**shipped)[1] != moment


def test_ids_are_the_same_in_another_process():
    script = (
        "import jax; jax.config.update('jax_enable_x64', False)\n"
        "from test_identity import ids; print(*ids(problem='slippage', methods=METHODS))"
    )
    methods = ["paired", tiny.method("own")]
    folders = [Path(__file__).parent, Path(__file__).parents[1], os.environ.get("PYTHONPATH", ".")]
    settings = {"PYTHONPATH": os.pathsep.join(map(str, folders)), "PYTHONHASHSEED": "1"}
    command = [sys.executable, "-c", script.replace("METHODS", repr(methods))]
    printed = subprocess.check_output(command, env=os.environ | settings, text=True)
    assert printed.split() == ids(problem="slippage", methods=methods)


def files(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_a_builder_may_set_a_global_and_an_edit_keeps_the_earlier_results(write_model):
    source = "@jax.jit\ndef observe(key, k): return {} * k + SIGMA * jax.random.normal(key)"
    swept = OWN | {"problem": {"name": "own_problem:problem", "sigma": [0.001, 1000.0]}}
    write_model(source.format(1))
    before = tiny.run(Path("out"), **swept).summary()
    assert before[0]["correct_selection"] == 1 and before[1]["correct_selection"] < 0.8
    write_model(source.format(-1))
    assert tiny.run(Path("out"), **OWN | {"problem": swept["problem"] | {"sigma": 0.001}})
    assert rs.sweeps.load("out").summary()[0]["correct_selection"] == 0
    assert rs.sweeps.load("out/earlier/1").summary() == before


def test_a_folder_of_the_first_release_is_kept_whole_when_run_again(tmp_path):
    folder = Path(shutil.copytree(SAMPLE, tmp_path / "out"))
    for _ in range(2):
        tiny.run(folder)
    assert [path.name for path in (folder / "earlier").iterdir()] == ["1"]
    assert files(folder / "earlier" / "1") == files(SAMPLE)
    assert files(SAMPLE / "blocks").items() < files(folder / "blocks").items()


def test_float32_is_another_run_with_its_own_arrays(uninterrupted, tmp_path):
    folder = Path(shutil.copytree(uninterrupted, tmp_path / "out"))
    single = tiny.run(folder, precision="float32").result("curious", gap=0.3)
    with jax.enable_x64(False):
        sizes = {"key": jax.random.key(0), "steps": 20, "pilot": 3, "replications": 8}
        direct = rs.simulate(tiny.ladder(0.3), tiny.optimist(9.0), **sizes)
    assert single.final_opportunity_cost.dtype == np.float32
    np.testing.assert_array_equal(single.sample_counts[:8], direct.sample_counts)
    assert json.loads((folder / "manifest.json").read_text())["config"]["precision"] == "float32"
    assert len(tiny.blocks(folder)) == 16 and not (folder / "earlier").exists()
    with pytest.raises(rs.InputError, match="did you mean 'float32'"):
        tiny.run(folder, precision="float31")


def test_a_callbacks_failure_is_reported_with_its_cause_and_line():
    def broken(x):
        return {}["price"]

    with pytest.raises(Exception, match="price") as caught:
        jax.block_until_ready(jax.pure_callback(broken, np.float32(0), 0))
    line = broken.__code__.co_firstlineno + 1
    assert one_line(caught.value).endswith(f"KeyError: 'price' (test_identity.py, line {line})")
