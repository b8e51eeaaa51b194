"""`rs-jax select` on real programs."""

import csv
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from children import eventually, has_ended, pid_in
from shared_data import ROOT

import rs_jax as rs

# The seed's effect is shared and large, so only pairing shows that x = 3 is the highest.
RESULT = "echo $(($2 % 1000 + 10 * $1 + $2 * $1 % 7))"
LOGGED = 'echo "$1 $2" >> calls;'
BASE = ["--param", "x=1,2,3", "--budget", "30", "--seed", "5"]


def script(text):
    return ["--", "sh", "-c", text, "sh", "{x}", "{seed}"]


def calls():
    return Path("calls").read_text().splitlines() if Path("calls").exists() else []


def test_finds_the_best_resumes_and_refuses_another_program(cli):
    saved = ["select", *BASE, "--checkpoint", "runs", "--json"]
    first = cli(*saved, "--workers", "3", "--plot", "v.svg", *script(LOGGED + RESULT))
    verdict = json.loads(first.stdout)
    assert (verdict["best"], verdict["parameters"]) == ("x=3", {"x": "3"}) and not first.stderr
    assert len(set(calls())) == len(calls()) == 30 and "x=3" in Path("v.svg").read_text()
    again = cli(*saved, *script(LOGGED + RESULT))
    assert json.loads(again.stdout)["best"] == "x=3" and len(calls()) == 30
    for other in (script(RESULT), ["--metric", "cost", *script(LOGGED + RESULT)]):
        with pytest.raises(rs.InputError, match="another program: -- sh -c"):
            cli(*saved, *other)


def test_compare_and_next_read_the_checkpoint_in_its_direction(cli):
    chosen = cli("select", *BASE, "--minimize", "--checkpoint", "runs", "--csv", *script(RESULT))
    rows = list(csv.DictReader(io.StringIO(chosen.stdout)))
    compared = json.loads(cli("compare", "runs", "--json").stdout)
    assert compared["best"] == rows[0]["name"] == "x=1" and compared["paired"]
    assert compared["alternatives"][0]["probability_best"] == pytest.approx(
        float(rows[0]["probability_best"])
    )
    assert "x=1 has the lowest mean" in cli("next", "runs", "--budget", "20").stdout
    table = rs.read_table("runs", ignore="x=2")
    seed = int(table.row_keys[0])
    assert table.names == ("x=1", "x=3")
    assert table.values[0].tolist() == [seed % 1000 + 10 * x + seed * x % 7 for x in (1, 3)]


def test_failures_are_logged_and_a_mended_alternative_can_come_back(cli):
    line = script(
        f"[ $1 != 3 -o -e mended ] || {{ printf 'bad \\033[2J x' >&2; exit 4; }}; {RESULT}"
    )
    saved = ["select", "--param", "x=0,1,2,3", "--method", "halving", "--checkpoint", "runs"]
    first = cli(*saved, "--budget", "30", *line)
    assert first.stderr.count("A run of x=3 failed: it exited with status 4\n    $ sh -c") == 5
    assert "\n    bad  x\n" in first.stderr and "\x1b" not in first.stderr
    assert "x=2 has the highest" in first.stdout and "not ranked: x=3 (5 failed)" in first.stdout
    assert Path("runs").read_text().count("status 4") == 5
    assert "they were dropped: x=3" in cli("compare", "runs").stdout
    Path("mended").touch()
    second = cli(*saved, "--budget", "80", "--retry", *line)
    assert "x=3 has the highest" in second.stdout and re.search("runs .* failed", second.stdout)


def test_a_false_start_stops_at_once_and_does_not_bind_the_checkpoint(cli):
    saved = ["select", *BASE, "--checkpoint", "runs"]
    with pytest.raises(
        rs.InputError, match=r"(?s)first \d runs all failed.*\$ sh -c.*\nno licence"
    ):
        cli(*saved, *script(LOGGED + "echo no licence >&2; exit 1"))
    assert 3 <= len(calls()) <= 5
    assert "failed" not in cli(*saved, *script(RESULT)).stdout


def test_values_from_files_stay_one_argument_and_instances_are_met_once(cli):
    Path("designs").write_text('text\na b\n"$(touch pwned); c"\n{seed}\n')
    Path("cases").write_text("one\r\n\r\ntwo 2\r\nthree\r\n")
    program = 'echo "$1|$2" >> calls; echo "{\\"size\\": $((${#1} + ${#2}))}"'
    flags = ["--alternatives", "designs", "--instances", "cases", "--metric", "size", "--json"]
    line = ["--", "sh", "-c", program, "sh", "{text}", "{instance}"]
    verdict = json.loads(cli("select", *flags, "--budget", "30", *line).stdout)
    assert verdict["parameters"] == {"text": "$(touch pwned); c"} and not Path("pwned").exists()
    assert len(set(calls())) == len(calls()) and "$(touch pwned); c|two 2" in calls()
    assert verdict["alternatives"][0]["mean"] == pytest.approx(17 + 13 / 3)


def test_time_is_minimised_and_a_hang_is_a_failure(cli):
    flags = ["--param", "x=600,0.3,0,0.30", "--budget", "12", "--workers", "8", "--timeout", "1.5"]
    result = cli("select", *flags, "--method", "halving", "--time", "--json", "--", "sleep", "{x}")
    verdict = json.loads(result.stdout)
    assert verdict["best"] == "x=0" and verdict["dropped"] == ["x=600"]
    assert "has no {seed}" in result.stderr and "still running after 1.5 s" in result.stderr


def test_a_result_outside_the_range_stops_and_loses_nothing(cli):
    program = script(f"{LOGGED} [ $(wc -l < calls) = 4 ] && echo 5000 || {RESULT}")
    with pytest.raises(rs.InputError, match="wider --range") as caught:
        cli("select", *BASE, "--range", "0,2000", "--guarantee", *program)
    path = re.search(r"--checkpoint (\S+)", str(caught.value))[1]
    result = cli(
        "select", *BASE, "--range", "0,5000", "--guarantee", "--checkpoint", path, *program
    )
    assert len(calls()) == 31 and "guarantee" in result.stdout


def test_a_name_that_is_not_unicode_reaches_the_program_and_the_chart(cli):
    flags = ["--param", os.fsdecode(b"x=caf\xe9\x1b[2J,t"), "--budget", "9", "--plot", "v.svg"]
    flags += ["--report", "v.html"]
    result = cli("select", *flags, *script(f"{LOGGED} echo ${{#1}}.$2"))
    assert b"caf\xe9\x1b[2J " in Path("calls").read_bytes()
    assert r"caf\udce9\x1b[2J" in Path("v.html").read_text()
    assert r"caf\udce9\x1b[2J" in Path("v.svg").read_text() and "\x1b" not in result.stdout


def test_a_dry_run_shows_the_first_commands_and_touches_nothing(cli):
    shown = cli("select", *BASE, "--checkpoint", "runs", "--dry-run", *script(LOGGED + RESULT))
    assert not list(Path().iterdir())
    cli("select", *BASE, *script(LOGGED + RESULT))
    assert [line.split(" sh ")[-1] for line in shown.stdout.splitlines()[-3:]] == sorted(
        calls()[:3]
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--", "{y}"], "placeholder '{y}'"),
        (["--param", "y=1,2"], "does not use y"),
        (["--param", "x=4"], "x is given twice"),
        (["--param", "seed=1,2"], "another name"),
        (["--param", "y"], "buffer=2,4,8"),
        (["--time", "--metric", "m"], "one of --time and --metric"),
        (["--timeout", "0"], "--timeout"),
        (["--workers", "0"], "--workers"),
        (["--plot", "absent/v.png"], "folder"),
        (["--budget", "2"], "--budget must be at least"),
        (["--probability", "95"], "--probability must"),
        (["--method", "rase"], "did you mean 'race'"),
        (["--instances", "absent"], "absent: it cannot be read"),
    ],
)
def test_a_slip_is_refused_before_anything_runs(cli, flags, message):
    line = script(LOGGED + RESULT)
    with pytest.raises(rs.InputError, match=message):
        cli("select", *BASE, *([*line, flags[1]] if flags[0] == "--" else [*flags, *line]))
    assert not calls()


def test_a_terminal_shows_progress_and_the_standings(cli, monkeypatch):
    monkeypatch.setattr("rs_jax.cli.live_view._FRAME_SECONDS", 0)
    monkeypatch.setattr("rs_jax.cli.live_view._REST", 0)
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "100"}.items():
        monkeypatch.setenv(name, value)
    shown = re.sub(r"\x1b\[[0-9;?]*\w", "", cli("select", *BASE, *script(RESULT)).stderr)
    assert re.search(r"2\d of 30 runs, .* about 0:00:\d\d left", shown)
    assert re.search(r"leader +x=3 .* \d\d\.\d%", shown) and re.search("contender +x=2", shown)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill"])
def test_an_interruption_ends_the_runs_and_loses_no_finished_one(cli, number):
    hang = "[ -e go -o $1 != 2 ] || { sleep 600 & echo $! > child; wait; };"
    words = ["select", *BASE, "--workers", "3", "--method", "halving", "--checkpoint", "runs"]
    words += script(hang + LOGGED + RESULT)
    # A background job, as under some test runners, inherits an ignored SIGINT.
    main = "import signal as s; s.signal(s.SIGINT, s.default_int_handler); "
    main += "from rs_jax.cli.app import main; main()"
    environment = os.environ | {"XDG_CACHE_HOME": os.getcwd()}
    with subprocess.Popen(
        [sys.executable, "-c", main, *words], stderr=subprocess.PIPE, env=environment
    ) as run:
        child = pid_in(Path("child"))

        def all_hang():
            text = Path("runs").read_text()
            return text.count('"alternative": 1') == 3 and text.count('"tell"') == len(calls())

        is_stuck = eventually(all_hang)
        run.send_signal(number)
        said = run.communicate()[1].decode()
    assert is_stuck and has_ended(child) and (finished := calls())
    if number == signal.SIGINT:
        assert run.returncode == 130 and "repeat the command" in said and "failed" not in said
    Path("go").touch()
    assert f"Resuming after {len(finished)} runs" in cli(*words).stderr
    assert len(set(calls())) == len(calls()) == 30


@pytest.mark.parametrize(
    ("name", "tools"), [("stockroom", ["cc"]), ("fastest_compressor", ["gzip", "bzip2", "xz"])]
)
def test_the_examples_commands_run(cli, name, tools, tmp_path):
    """A stand-in for rs-jax hands the script's arguments over, which saves starting JAX."""
    if not all(map(shutil.which, tools)):
        pytest.skip(f"needs {tools}")
    Path("rs-jax").write_text("#!/bin/sh\nprintf '%s\\n' \"$@\"\n")
    Path("rs-jax").chmod(0o755)
    path = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    words = subprocess.check_output(
        [ROOT / "examples" / f"{name}.sh", "--dry-run"], env=os.environ | path, text=True
    )
    command = cli(*words.splitlines()).stdout.splitlines()[2].split()
    output = subprocess.check_output(command)
    assert 20 < float(output) < 60 if name == "stockroom" else output.startswith(b"\x1f\x8b")
