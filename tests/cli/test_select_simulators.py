"""`rs-jax select` with flaky programs, a time limit, a baseline, earlier results and timing."""

import collections
import json
import time
from pathlib import Path

import pytest
from children import eventually, has_ended, pid_in
from cli.test_select import BASE, LOGGED, RESULT, calls, script

import rs_jax as rs


def test_retries_repeat_the_command(cli, monkeypatch):
    monkeypatch.setattr("rs_jax.selecting.runner._FIRST_PAUSE", 0.001)
    flaky = f'{LOGGED} [ $(grep -cx "$1 $2" calls) = 3 ] || exit 1; {RESULT}'
    result = cli("select", *BASE, "--retries", "2", "--workers", "2", "--json", *script(flaky))
    assert json.loads(result.stdout)["best"] == "x=3" and not result.stderr
    assert [*collections.Counter(calls()).values()] == [3] * 30


def test_the_time_limit_ends_a_run_that_hangs(cli, monkeypatch):
    real = time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: real() + 1e4 * Path("pid").exists())
    hanging = f"{LOGGED} [ $(wc -l < calls) -lt 20 ] || {{ echo $$ > p; mv p pid; sleep 600; }};"
    result = cli("select", *BASE[:2], "--time-limit", "1000", *script(hanging + RESULT))
    assert "x=3 has the highest" in result.stdout and "1 run is pending" in result.stdout
    eventually(lambda: has_ended(pid_in(Path("pid"))))
    plan = cli("select", *BASE[:2], "--time-limit", "60", "--dry-run", *script(RESULT)).stdout
    assert "at most 60 seconds" in plan


def test_a_baseline(cli):
    result = cli("select", *BASE, "--baseline", "x=1", "--delta", "5", *script(RESULT))
    assert "Switching from x=1 is worth it: x=3 beats it by more than 5" in result.stdout


def test_a_new_alternative_joins_last_weeks_table(cli):
    Path("questions").write_text("7\n8\n9\n10\n")
    Path("earlier.csv").write_text("question,x=1,x=2\n10,11,12\n9,10,\n8,9,10\n7,8,9\n")
    flags = ["--instances", "questions", "--observations", "earlier.csv", "--json"]
    line = ["--", "sh", "-c", f"{LOGGED} echo $(($1 + $2))", "sh", "{x}", "{instance}"]
    rows = json.loads(cli("select", *BASE, *flags, *line).stdout)["alternatives"]
    assert sorted(calls()) == ["2 9", "3 10", "3 7", "3 8", "3 9"]
    assert [row["mean"] for row in rows] == [11.5, 10.5, 9.5]
    Path("earlier.csv").write_text("question,x=1,x=2\n10,11,12\n9,10,9\n8,9,10\n7,8,#DIV/0!\n")
    with pytest.raises(rs.InputError, match=r"--missing.*change the file itself"):
        cli("select", *BASE, *flags, *line)


def test_warm_up_runs_are_neither_charged_nor_counted(cli):
    cold = f'{LOGGED} [ $(grep -c "^$1 " calls) -gt 2 ] || sleep 0.3'
    flags = ["--param", "x=1,2", "--budget", "8", "--time", "--warmup", "2", "--checkpoint", "runs"]
    cli("select", *flags, *script(cold))
    runs = rs.read_table("runs")._selection.runs
    assert len(calls()) == 12 and runs.count == 8
    assert max(runs.output().max(), runs.seconds.max()) < 0.3


@pytest.mark.parametrize(
    ("workers", "is_timed", "is_warned"), [(3, True, True), (2, True, False), (3, False, False)]
)
def test_timed_workers_that_share_cores_are_warned_of(
    cli, monkeypatch, workers, is_timed, is_warned
):
    monkeypatch.setattr("rs_jax.cli.select_runs.physical_cores", lambda: 2)
    result = cli(
        "select", *BASE, "--workers", str(workers), *["--time"] * is_timed, *script(RESULT)
    )
    assert ("Warning: 3 workers shared 2 cores" in result.stdout) == is_warned


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--budget", "9", "--retries", "-1"], "--retries must be 0 or more"),
        (["--budget", "9", "--warmup", "-1"], "--warmup must be 0 or more"),
        (["--time-limit", "0"], "--time-limit must be above 0"),
        (["--time-limit", "nan"], "--time-limit must be above 0"),
        ([], "a --budget, a --time-limit, or both"),
        (["--budget", "9", "--baseline", "1"], "x=1"),
    ],
)
def test_mistakes(cli, flags, words):
    with pytest.raises(rs.InputError, match=words):
        cli("select", *BASE[:2], *flags, *script(RESULT))
