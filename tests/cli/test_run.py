"""`rs-jax run` and `rs-jax report`, as a user calls them."""

import gc
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from sweeps import tiny

from rs_jax import kernels
from rs_jax.cli import app, setup
from rs_jax.sweeps import runner

CONFIG = """
replications = 16
block = 8
steps = 20
pilot = 3
methods = [
  { name = "sweeps.tiny:optimist", label = "greedy", bonus = 0 },
  { name = "sweeps.tiny:optimist", label = "curious", bonus = 9 },
]

[problem]
name = "sweeps.tiny:ladder"
gap = [0.1, 0.3]
"""
# Dies with the fourth block written but not yet in place.
KILLED = """
import glob, os, signal
from rs_jax.cli.app import main

def replace(source, target, real=os.replace):
    if len(glob.glob("results/tiny/blocks/*/*.npz")) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    real(source, target)

os.replace = replace
main()
"""
OUT = Path("results/tiny")


@pytest.fixture
def rs_jax(tmp_path, monkeypatch, capsys):
    """Calls the command in this process, beside tiny.toml, for its exit code and output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(setup, "configure_jax", lambda: None)
    monkeypatch.setattr(gc, "freeze", lambda: None)
    Path("tiny.toml").write_text(CONFIG)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["rs-jax", *arguments])
        with pytest.raises(SystemExit) as ended:
            app.main()
        return ended.value.code, *capsys.readouterr()

    return call


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_resumes_to_the_uninterrupted_results(rs_jax, tmp_path):
    own = {"PYTHONPATH": str(Path(__file__).parents[1]), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    command = [sys.executable, "-c", KILLED, "run", "tiny.toml", "--no-plot"]
    assert subprocess.run(command, env=os.environ | own).returncode == -signal.SIGKILL
    assert list(OUT.rglob("*partial*"))

    code, out, err = rs_jax("run", "tiny.toml")
    assert code == 0
    assert "Blocks to compute: 5. Stored replications reused: 24." in err
    assert not list(OUT.rglob("*partial*"))
    assert (OUT / "opportunity_cost.png").read_bytes().startswith(b"\x89PNG")
    rows = tiny.run(tmp_path / "whole").summary()
    assert tiny.tables(OUT) == tiny.tables(tmp_path / "whole")
    printed = [line.split() for line in out.splitlines() if line.startswith(("  gr", "  cu"))]
    assert [(line[0], float(line[1])) for line in printed] == [
        (row["method"], pytest.approx(row["opportunity_cost"], abs=1e-3)) for row in rows
    ]


def test_ctrl_c_says_how_to_resume(rs_jax, monkeypatch):
    monkeypatch.setattr(runner, "write_block", lambda *_: signal.default_int_handler(2, None))
    code, _, err = rs_jax("run", "tiny.toml", "--no-plot")
    assert code == 130
    assert "repeat the command" in err


def test_a_failing_cell_sets_the_exit_code(rs_jax):
    code, out, err = rs_jax("run", "tiny.toml", "--no-plot", "--set", "problem.gap=[13,0.3]")
    assert code == 1
    assert "failed: greedy on sweeps.tiny:ladder (gap=13.0): ZeroDivisionError" in err
    assert "gap=0.3" in out


def test_a_dry_run_lists_the_cells_and_writes_nothing(rs_jax):
    code, out, _ = rs_jax("run", "tiny.toml", "--dry-run", "--set", "replications=1000")
    assert code == 0
    assert "sweeps.tiny:ladder (gap=0.3)" in out
    assert ["curious", "3", "3", "20", "1,000", "1,000"] in map(str.split, out.splitlines())
    assert "Blocks to compute: 500." in out
    assert os.listdir() == ["tiny.toml"]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["run", "absent.toml"], "absent.toml"),
        (["run", "tabel1"], "'table1'"),
        (["run", "wind", "--dry-run"], "--set problem.path="),
        (["run", "demo", "--set", "steps"], "KEY=VALUE"),
        (["run", "demo", "--dry-run", "--set", "step=3"], "'steps'"),
        (["run", "tiny.toml", "--no-plot", "--out", "."], "tiny.toml"),
        (["run", "tiny.toml", "--no-plot", "--out", "tiny.toml"], "is a file"),
        (["report", "absent"], "absent"),
    ],
)
def test_a_mistake_gets_one_line(arguments, named, rs_jax):
    code, out, err = rs_jax(*arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert named in err


def test_the_stored_sample_is_reported_without_loading_jax(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "sweeps" / "format_1", tmp_path / "out")
    script = "import sys; sys.modules['jax'] = None; from rs_jax.cli.app import main; main()"
    subprocess.run([sys.executable, "-c", script, "report", folder], check=True)
    assert "Paired differences" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("setting", ["plain", "unhinted", "tuned"])
def test_the_slow_kernels_are_named_when_in_use(rs_jax, setting):
    with kernels.setting(setting):
        code, _, errors = rs_jax("run", "tiny.toml", "--no-plot")
    assert code == 0 and ("plain kernels are in use" in errors) == (setting == "plain")
    assert ("without hints" in errors) == (setting == "unhinted")
