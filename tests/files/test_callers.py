"""`compare`, `next`, `replay` and `observations=` all see a log as the reader does."""

import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import rs_jax as rs
from rs_jax.cli import app
from rs_jax.files.building import BY_ORDER
from rs_jax.files.tables import TIMINGS
from rs_jax.sweeps.parts import find_builder

VALUES = np.random.default_rng(0).normal([5, 6, 7, 8], 1, (5, 4))
DESIGNS = [{"policy": policy, "cap": cap} for policy in ("push", "pull") for cap in (4, 16)]
LOG = pd.DataFrame(
    design | {"seed": seed, "seconds": VALUES[seed, k]}
    for k, design in enumerate(DESIGNS)
    for seed in range(5)
)
PUSH = LOG[:10].drop(columns="policy")


@pytest.mark.parametrize("command", [["compare"], ["next", "--budget", "9"]])
def test_the_commands_take_the_flags_and_give_the_hints(command, tmp_path, monkeypatch):
    monkeypatch.setattr("rs_jax.cli.setup.configure_jax", lambda **_: None)
    LOG.assign(seconds=[*LOG.seconds[:-1], "DNF"]).to_csv(tmp_path / "log", index=False)

    def run(*flags):
        flags = ("--name-column", "policy,cap", "--missing", "DNF", "--where", "cap=4", *flags)
        arguments = [*command, str(tmp_path / "log"), "--json", *flags]
        return json.loads(CliRunner().invoke(app.app, arguments, catch_exceptions=False).stdout)

    plain, ordered = run(), run("--minimize", "--ignore", "seed", "--paired")
    names = {row["name"] for row in plain["alternatives"]}
    assert names == {"policy=push, cap=4", "policy=pull, cap=4"}
    assert TIMINGS in plain["notes"] and TIMINGS not in ordered["notes"]
    assert BY_ORDER in ordered["notes"] and BY_ORDER not in plain["notes"]


def test_compare_reads_long_frames_dicts_and_records():
    for data in (PUSH, PUSH.to_dict("records"), PUSH.replace({4: "s", 16: "l"}).to_dict("list")):
        np.testing.assert_allclose(rs.compare(data).mean, VALUES[:, :2].mean(axis=0))
    with pytest.raises(rs.InputError, match=r"(?s)differ in cap.* keyword of rs.read_table"):
        rs.compare(LOG)
    assert BY_ORDER in rs.compare(PUSH.drop(columns="seed"), paired=True).notes


def test_replay_never_ranks_a_seed(tmp_path, caplog):
    LOG.to_csv(tmp_path / "log")
    from_config = find_builder("problem", "replay", tmp_path)
    problems = [
        rs.problems.replay(PUSH),
        rs.problems.replay(pd.DataFrame({"seed": range(5), "a": VALUES[:, 0], "b": VALUES[:, 1]})),
        from_config(tmp_path / "log", name_column=["policy", "cap"], where={"policy": "push"}),
    ]
    for problem in problems:
        np.testing.assert_allclose(problem.table, VALUES[:, :2])
    assert "order in the file" not in caplog.text
    rs.problems.replay(PUSH.drop(columns="seed"))
    assert "order in the file" in caplog.text
    with pytest.raises(rs.InputError, match="some of 16 are missing"):
        rs.problems.replay(rs.read_table(PUSH[:-1]))


@pytest.mark.parametrize("designs", [DESIGNS, [tuple(design.values()) for design in DESIGNS]])
def test_observations_find_alternatives_that_are_combinations(designs):
    table = rs.read_table(LOG, name_column=["policy", "cap"])
    verdict = rs.Selector(designs[::-1], 1, observations=table).verdict()
    np.testing.assert_allclose(verdict.mean[::-1], VALUES.mean(axis=0))
    with pytest.raises(rs.InputError, match="also differ in cap"):
        rs.Selector(["push", "pull"], 1, observations=LOG)


def test_no_command_fails_on_a_letter_that_its_output_lacks(tmp_path, monkeypatch):
    label = "\N{GREEK SMALL LETTER SIGMA} = 1"
    config = 'methods = ["equal"]\nsteps = 5\nreplications = 8\n'
    config += f'[problem]\nname = "slippage"\nlabel = "{label}"\n'
    (tmp_path / "e.toml").write_text(config, "utf-8")
    output = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr("rs_jax.cli.setup.configure_jax", lambda **_: None)
    monkeypatch.setattr(sys, "stdout", output)
    monkeypatch.setattr(sys, "argv", ["rs-jax", "run", str(tmp_path / "e.toml"), "--dry-run"])
    with pytest.raises(SystemExit, match="0"):
        app.main()
    assert rb"\u03c3 = 1" in output.buffer.getvalue()
