"""What a command does with JAX's back ends and compilation cache, which takes a fresh process."""

import json
import os
import subprocess
import sys

import pytest

COMMAND = "from rs_jax.cli.app import main; main()"
PLUGIN = """
from pathlib import Path

def start():
    Path("opened").touch()
    raise RuntimeError("only a stand-in for an accelerator")

def initialize():
    from jax.extend.backend import register_backend_factory
    register_backend_factory("standin", start, priority=400, fail_quietly=True)
"""


@pytest.fixture
def python(tmp_path):
    """Runs code in a folder where JAX finds the plugin of an accelerator."""
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "standin.py").write_text(PLUGIN)
    (tmp_path / "runs.csv").write_text("a,b\n1,2\n2,4\n3,3\n1,5\n2,2\n")
    env = {name: os.environ[name] for name in ("PATH", "PYTHONPATH") if name in os.environ}
    env["XDG_CACHE_HOME"] = str(tmp_path / "cache")

    def python(code, *arguments, **variables):
        command = [sys.executable, "-c", code, *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=env | variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done

    return python


def test_a_command_that_simulates_opens_the_accelerator(python, tmp_path):
    python("import jax, rs_jax.cli.setup as setup; setup.configure_jax(); jax.devices()")
    assert (tmp_path / "opened").exists()


@pytest.mark.parametrize("words", ["compare runs.csv", "next runs.csv --budget 4"])
def test_a_verdict_opens_no_accelerator(python, words, tmp_path):
    python(COMMAND, *words.split())
    assert not (tmp_path / "opened").exists()


@pytest.mark.parametrize(
    "variables",
    [{}, dict.fromkeys(["JAX_PLATFORMS", "JAX_PLATFORM_NAME"], "standin")],
    ids=["unset", "meant for the program"],
)
def test_select_leaves_the_accelerator_and_the_environment_to_the_program(
    python, variables, tmp_path
):
    program = "import os, json; json.dump(os.environ.copy(), open('env', 'w')); print(1)"
    python(program, **variables)
    alone = json.loads((tmp_path / "env").read_text())
    (tmp_path / "env").unlink()
    flags = ["--param", "x=1,2", "--budget", "8", "--pilot", "4", "--method", "equal"]
    python(COMMAND, "select", *flags, "--", sys.executable, "-c", program, "{x}", **variables)
    assert not (tmp_path / "opened").exists()
    assert json.loads((tmp_path / "env").read_text()) == alone


COMPILE = """
import jax, rs_jax.cli.setup as setup

setup.configure_jax()
events = []
jax.monitoring.register_event_listener(lambda event, **more: events.append(event))
assert [jax.jit(lambda x: x + n)(1) for n in range(4)] == [1, 2, 3, 4]
print(sum(event.endswith("cache_hits") for event in events))
"""


def test_one_run_replaces_the_damaged_entries_and_no_others(python, tmp_path):
    python(COMPILE)
    entries = sorted((tmp_path / "cache" / "rs-jax").glob("*lambda*"))
    for entry, content in zip(entries, [entries[0].read_bytes()[:99], b"", b"junk"], strict=False):
        entry.write_bytes(content)
    repairing, after = python(COMPILE), python(COMPILE)
    assert int(after.stdout) == int(repairing.stdout) + 3 >= 4
    assert repairing.stderr == after.stderr == ""


@pytest.mark.parametrize(
    "obstacle",
    [
        "open('cache', 'w').close()",
        # Permissions do not stop root, whom tests often run as.
        "import pathlib; pathlib.Path.write_bytes = lambda *_: open('.', 'wb')",
        "import os, pwd; del os.environ['XDG_CACHE_HOME']; pwd.getpwuid = {}.__getitem__",
    ],
    ids=["no folder", "no writing", "no home"],
)
def test_a_cache_that_cannot_be_written_is_passed_over_quietly(python, obstacle):
    assert python(obstacle + COMPILE).stderr == ""
