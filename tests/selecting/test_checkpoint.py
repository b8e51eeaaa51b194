"""The checkpoint file: who may write it, what survives, and what it says when read."""

import contextlib
import fcntl
import functools
import json
import os
import shutil
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from selecting.toy import drive, options, simulator

import rs_jax as rs
from rs_jax.runs.table import RunState

GIVEN, RACE = options("race", 30), rs.Method.named("race")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


def opened(path, names="abc", **more):
    return rs.Selector(list(names), **GIVEN | more, checkpoint=path)


@contextlib.contextmanager
def as_another_process(path):
    """A lock through a second descriptor behaves as another process's does."""
    with open(path) as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


def is_locked(path):
    with contextlib.suppress(BlockingIOError), as_another_process(path):
        return False
    return True


def test_a_second_process_is_refused_but_may_read(path):
    drive(selector := opened(path), count=9)
    assert is_locked(path)
    selector.close()
    content, other = path.read_bytes(), rs.Selector.load(path)
    with as_another_process(path):
        for write in (lambda: opened(path, "cba"), selector.ask, lambda: other.save(path)):
            with pytest.raises(rs.InputError, match="in use by another Selector"):
                write()
        assert rs.compare(path).sample_counts.sum() == selector.verdict().sample_counts.sum() == 9
    assert path.read_bytes() == content and len(drive(selector)) == 21


def test_the_lock_goes_when_the_selection_ends_fails_or_is_forgotten(path):
    drive(selector := opened(path), count=4)
    del selector
    assert not is_locked(path)
    with pytest.raises(ZeroDivisionError) as caught:  # its traceback keeps the Selector alive
        rs.select_best(lambda *run: 1 / 0, list("abc"), **GIVEN, checkpoint=path)
    assert not is_locked(path) and caught.traceback
    drive(selector := opened(path))
    assert selector.verdict() and not is_locked(path)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_worker_does_not_keep_the_lock(path):
    selector, (started, announce) = opened(path), os.pipe()
    if not (child := os.fork()):
        os.write(announce, b"!")
        time.sleep(60)
        os._exit(0)
    try:
        assert os.read(started, 1) and is_locked(path)
        selector.close()
        assert not is_locked(path)
    finally:
        os.kill(child, 9)
        os.waitpid(child, 0)


@pytest.mark.parametrize("change", [{"names": "cba"}, {"budget": 31}, {"budget": 3000}, {}])
@pytest.mark.parametrize("has_locks", [True, False])
def test_of_two_in_one_process_only_one_goes_on(path, change, has_locks, monkeypatch):
    if not has_locks:
        monkeypatch.setattr(fcntl, "flock", lambda *_: os.close(2**30))
    made = drive(first := opened(path), count=9)
    second = opened(path, **change)
    second.verdict()
    winner, loser = (second, first) if change else (first, second)
    made += drive(winner, count=0 if change else 1)
    with pytest.raises(rs.InputError, match="changed by another Selector"):
        loser.ask()
    made += drive(winner, count=5)
    table = rs.read_table(path)
    for trial in made:
        cell = table.row_keys.index(str(trial.seed)), table.names.index(trial.alternative)
        assert table.values[cell] == simulator(trial.alternative, trial.seed)


def test_a_running_selection_keeps_its_file(path):
    def intruding(*run):
        with pytest.raises(rs.InputError, match="in use"):
            opened(path)
        return simulator(*run)

    verdict = rs.select_best(intruding, list("abc"), **GIVEN, checkpoint=path)
    assert verdict.sample_counts.sum() == 30


def test_a_link_stays_a_link_and_the_permissions_stay(path, tmp_path):
    (link := tmp_path / "link").symlink_to(path)
    drive(opened(link), count=5)
    path.chmod(0o640)
    drive(selector := opened(link, budget=40), count=5)
    selector.close()
    rs.Selector.load(path).save(link)
    assert link.is_symlink() and rs.Selector.load(path).spent == 10
    assert path.stat().st_mode & 0o777 == 0o640 and len(list(tmp_path.iterdir())) == 2
    with pytest.raises(rs.InputError, match="folder or a device"):
        opened(tmp_path)


def test_a_deleted_checkpoint_is_noticed_and_the_runs_are_rescued(path, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    calls = iter(range(99))

    def deleting(*run):
        return (next(calls) == 7 and path.unlink()) or simulator(*run)

    with pytest.raises(rs.InputError, match="Cannot write") as caught:
        rs.select_best(deleting, list("abc"), **GIVEN, checkpoint=path)
    (saved,) = tmp_path.glob("*/runs.jsonl")
    assert str(saved) in caught.value.__notes__[-1] and rs.Selector.load(saved).spent == 8


def test_a_full_disk_changes_nothing_and_the_call_can_be_repeated(path, monkeypatch):
    trial, write, room = (selector := opened(path)).ask(), os.write, iter([9])
    with monkeypatch.context() as full, pytest.raises(rs.InputError, match="Cannot write"):
        full.setattr(os, "write", lambda f, x: write(f if (n := next(room, 0)) else -1, x[:n]))
        selector.tell(trial, 1.0)
    assert selector.pending == rs.Selector.load(path).pending == [trial]
    selector.tell(trial, 2.0)
    assert rs.read_table(path).values.tolist() == [[2.0]]


@pytest.mark.parametrize(("seconds", "waits"), [(0.001, 1), (0.25, 8), (5, 30)])
def test_it_waits_for_the_disk_once_for_each_second_of_runs(path, seconds, waits, monkeypatch):
    synced = []
    monkeypatch.setattr("rs_jax.selecting.runner._since", lambda started: seconds)
    monkeypatch.setattr("rs_jax.runs.journal.time", type("Stopped", (), {"monotonic": float}))
    monkeypatch.setattr(os, "fsync", lambda _: synced.append(path.read_text().count('"tell"')))
    rs.select_best(simulator, list("abc"), **GIVEN, checkpoint=path)
    assert synced[-1] == 30 and len({*synced} - {0, 30}) == min(waits, 29)
    assert max(np.diff(synced)) * seconds <= max(1, seconds)


def test_a_run_keeps_its_duration_and_whether_it_timed_out(path):
    def slow(name, seed):
        time.sleep(0.05 * (name == "a"))
        if name == "c":
            raise TimeoutError
        return simulator(name, seed)

    rs.select_best(slow, list("abc"), 4, checkpoint=path, on_error="skip")
    runs = rs.read_table(path)._selection.runs
    assert (runs.seconds[runs.alternative == 0] >= 0.05).all() and np.median(runs.seconds) < 0.05
    assert set(runs.state[runs.alternative == 2]) == {RunState.TIMED_OUT}


def test_a_file_that_another_tool_wrote_again_reads_the_same(path):
    drive(opened(path), count=9)
    verdict, records = str(rs.compare(path)), map(json.loads, path.read_text().splitlines())
    lines = [json.dumps(dict(reversed(each.items())), separators=",:") for each in records]
    path.write_text("\r\n".join(lines), "utf-8-sig")
    assert str(rs.compare(path)) == verdict and len(drive(opened(path))) == 21


def test_any_line_that_is_repeated_or_lost_is_refused(path):
    drive(opened(path, budget=8), 2, fails=lambda trial: trial.number == 1)
    lines = path.read_text().splitlines(keepends=True)
    for at, line in enumerate(lines[1:-1], 1):
        damages = [[line, line], [line.replace('"trial": ', '"trial": 1')]]
        damages += [[], [line.replace('"alternative": ', '"alternative": -1')]] * ('"ask"' in line)
        damages += [[line.split('"value"')[0] + f'"value": {x}}}\n'] for x in ("NaN", '"1"')] * (
            '"tell"' in line
        )
        for damage in damages:
            path.write_text("".join([*lines[:at], *damage, *lines[at + 1 :]]))
            for read in (rs.Selector.load, rs.read_table):
                with pytest.raises(rs.InputError, match=r"Line \d+ of .* is damaged"):
                    read(path)


@pytest.mark.parametrize(
    ("version", "seeds"),
    [
        (1, [1909195650, 268664128, 1595882013, 775616252]),
        (2, [969254739, 148988978, 1476206863, 655941102]),
        (3, [852940941, 1745265956, 1044990874, 280946213]),
    ],
)
def test_each_format_goes_on_with_the_seeds_of_its_release(version, seeds, path):
    shutil.copy(Path(__file__).with_name(f"selector_v{version}.jsonl"), path)
    for seed in seeds:
        trial = (selector := rs.Selector.load(path)).ask()
        selector.fail(trial)
        selector.save(path)
        assert trial.seed == seed


def closure(level):
    return lambda seed: level + np.random.default_rng([seed, level]).normal()


class Quiet:
    """Its repr says nothing of it."""

    def __init__(self, level, lock=None):
        self.run, self.lock, self.tags = closure(level), lock, {"x", "y"}

    def __repr__(self):
        return "Quiet"

    def __call__(self, seed):
        return self.run(seed)


LOOK_ALIKES = {
    "closures": closure,
    "lambdas": {0: lambda s: s % 3, 10: lambda s: s % 3 + 10, 20: lambda s: s % 3 + 20}.get,
    "defaults": lambda level: lambda seed, level=level: level + seed % 3,
    "partials": lambda level: functools.partial(closure(level)),
    "methods": lambda level: Quiet(level).__call__,
    "objects": Quiet,
}


def select(alternatives, path, budget=12, **more):
    given = {"budget": budget, "pilot": 3, "checkpoint": path} | more
    return rs.select_best(lambda f, seed: f(seed), alternatives, **given)


@pytest.mark.parametrize("make", LOOK_ALIKES.values(), ids=LOOK_ALIKES)
def test_look_alikes_keep_their_own_results(make, path):
    select([make(0), make(10)], path)
    assert np.abs(select([make(10), make(0)], path).mean - [10, 0]).max() < 3
    warm = select([make(0), make(10)], None, 0, observations=path)
    assert np.abs(warm.mean - [0, 10]).max() < 3
    selector = rs.Selector([make(0), make(10)], 30, checkpoint=path)
    selector.add(make(20))
    selector.drop(make(10))
    verdict = select([make(20), make(10), make(0)], path, 30)
    assert np.abs(verdict.mean - [20, 0]).max() < 3


def test_what_cannot_be_told_apart_is_refused_and_can_be_loaded_in_order(path):
    pair = [Quiet(level, threading.Lock()) for level in (0, 10)]
    with pytest.warns(UserWarning, match="cannot tell Quiet"):
        select(pair, path)
    for resume in ({"checkpoint": path}, {"checkpoint": None, "observations": path}):
        with pytest.raises(rs.InputError, match="cannot tell"):
            select(pair[::-1], **{"path": None} | resume)
    with pytest.warns(UserWarning, match="in their first order"):
        assert rs.Selector.load(path, alternatives=pair).verdict().best is pair[1]


def test_look_alikes_in_an_older_file_resume_once_their_order_is_confirmed(path):
    select([closure(0), closure(10)], path)
    header, *events = path.read_text().splitlines(keepends=True)
    path.write_text(json.dumps(json.loads(header) | {"look_alikes": {}}) + "\n" + "".join(events))
    with pytest.raises(rs.InputError, match=r"Selector\.load"):
        select([closure(10), closure(0)], path)
    with pytest.warns(UserWarning, match="first order"):
        rs.Selector.load(path, alternatives=[closure(0), closure(10)]).save(path)
    assert select([closure(10), closure(0)], path).mean[0] > 7


@pytest.mark.parametrize(
    "more",
    [
        {"probability": 0.99, "delta": 0.05, "minimize": True},
        {"guarantee": True, "delta": 0.5},
        {"value_range": (-9, 9), "deterministic": ["a"]},
        {"instances": range(20), "loss": 1e-3},
        options("paired", 40),
        {"method": "kernel", "features": np.linspace(0, 1, 3), "pilot": 2, "budget": 2},
    ],
    ids=["target", "guarantee", "declared", "list", "paired", "features"],
)
def test_compare_gives_the_selections_own_verdict(more, path):
    def flaky(name, seed):
        if name == "x" or (seed % 11 == 0 and "features" not in more):
            raise RuntimeError
        return 0.1 if name == "a" and "deterministic" in more else simulator(name, seed)

    names = list("abc" if "features" in more else "abxc")
    for seed in range(4):
        given = GIVEN | {"budget": 150} | more | {"seed": seed, "on_error": "skip"}
        live = rs.select_best(flaky, names, **given, checkpoint=(file := f"{path}{seed}"))
        read = rs.compare(file)
        assert read.rows() == live.rows() and str(read) == str(live)
        assert (read.dropped, read.guaranteed_delta) == (live.dropped, live.guaranteed_delta)


def test_compare_heeds_the_methods_choice_an_edited_table_and_another_model(path):
    method = rs.Method.named("halving").replace(select=lambda field: field.mean.argmin())
    results = [0, 1, 0, 1], [1, 0, 1, 0.5]  # the second leads, by far too little
    live = rs.select_best(
        lambda k, seed: results[k].pop(0), range(2), 8, method=method, checkpoint=path
    )
    table = rs.read_table(path)
    assert rs.compare(path).best == str(live.best) != str(np.nanmean(table.values, 0).argmax())
    edited = replace(table, values=table.values + np.array([0, 50]))
    assert rs.compare(edited).best == "1" and "From 8 runs" in rs.compare(edited).notes[-1]
    assert "may be too sure" in str(rs.compare(path, model="bootstrap", draws=100))


def test_a_method_and_its_name_are_one_selection(path):
    for seed in range(3):
        given = {"budget": 150, "seed": seed, "probability": 0.99}
        by_name, named = (rs.Selector(list("abc"), **given, method=m) for m in ("race", RACE))
        assert drive(by_name) == drive(named)
    named.save(path)
    assert rs.Selector.load(path).done and opened(path, seed=2, pilot=None, method=RACE).done


def test_loading_in_another_order_keeps_who_is_deterministic(path):
    rs.Selector(list("abc"), 30, deterministic=["a"]).save(path)
    loaded = rs.Selector.load(path, alternatives=list("bca"))
    assert loaded._runs.conditions.is_deterministic.tolist() == [False, False, True]
