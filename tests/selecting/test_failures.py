"""Runs that fail: by chance, for one alternative, on one seed, or all of them."""

import json
from collections import Counter
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from selecting.toy import METHODS, drive, options, simulator

import rs_jax as rs


@METHODS
def test_skipping_records_each_failure_and_spends_the_whole_budget(method, tmp_path):
    failed = Counter()

    def flaky(name, seed):
        if (luck := np.random.default_rng([seed, ord(name), 1]).random()) > 0.3:
            return simulator(name, seed)
        failed[name] += 1
        return np.nan if luck < 0.15 else 1 / 0

    path = tmp_path / "runs"
    verdict = rs.select_best(
        flaky, list("abc"), **options(method), on_error="skip", checkpoint=path
    )
    assert verdict.best == "b" and verdict.sample_counts.sum() == 60 and not verdict.dropped
    assert verdict.failure_counts.tolist() == [failed[name] for name in "abc"]
    assert f"{failed.total()} failed runs are not counted, which may bias" in str(verdict)
    events = map(json.loads, path.read_text().splitlines())
    reasons = [event["reason"] for event in events if event.get("event") == "fail"]
    assert len(reasons) == failed.total() and "ZeroDivisionError: division by zero" in reasons


@METHODS
@pytest.mark.parametrize("crash", [lambda: np.nan, lambda: 1 / 0], ids=["nan", "exception"])
def test_raising_names_the_option_and_a_resume_moves_past_the_run(method, crash, tmp_path):
    calls = []

    def one_bad_run(name, seed):
        calls.append((name, seed))
        return crash() if calls[11:12] == [(name, seed)] else simulator(name, seed)

    given = options(method) | {"checkpoint": tmp_path / "runs"}
    with pytest.raises((rs.InputError, ZeroDivisionError), match='on_error="skip"'):
        rs.select_best(one_bad_run, list("abc"), **given)
    verdict = rs.select_best(one_bad_run, list("abc"), **given)
    assert calls.count(calls[11]) == 2
    assert verdict.sample_counts.sum() == 60 and verdict.failure_counts.sum() == 1


@METHODS
@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize("names", ["xabc", "abcxyz"])
def test_broken_alternatives_are_dropped_and_named(method, workers, names):
    selector = rs.Selector(list(names), **options(method))
    made = drive(selector, workers, fails=lambda trial: trial.alternative > "c")
    verdict = selector.verdict()
    assert verdict.names == ("a", "b", "c") and verdict.best == "b"
    assert verdict.sample_counts.sum() == 60 and not verdict.failure_counts.any()
    assert sorted(verdict.dropped) == sorted(set(names) - set("abc"))
    assert "Dropped as the runs kept failing" in str(verdict) and "x (" in str(verdict)
    tries = sum(trial.alternative == "x" for trial in made)
    assert 5 <= tries <= 4 + workers + (workers > 1) * 4


@METHODS
def test_the_last_alternative_standing_is_not_called_the_best(method):
    selector = rs.Selector(["x", "a"], **options(method))
    drive(selector, fails=lambda trial: trial.alternative == "x")
    assert "a is the only alternative" in str(selector.verdict()) and selector.spent < 10


@METHODS
def test_one_that_breaks_later_has_twenty_tries(method):
    selector = rs.Selector(list("abc"), **options(method, budget=200))
    made = drive(selector, fails=lambda trial: trial.alternative == "b" and trial.number > 12)
    assert sum(trial.alternative == "b" for trial in made[13:]) == 20
    assert selector.verdict().dropped == ("b",) and selector.spent == 200


@METHODS
@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize("start", [0, 20])
def test_an_outage_halts_drops_nobody_and_can_be_resumed(method, workers, start, tmp_path):
    given = options(method) | {"checkpoint": tmp_path / "runs"}
    for _ in range(3):
        selector, failed = rs.Selector(list("abc"), **given), []

        def is_down(trial, failed=failed):
            return trial.number >= start and not failed.append(trial)

        with pytest.raises(rs.InputError, match=r"(in a row|all) failed.*: no licence"):
            drive(selector, workers, fails=is_down, reason="no licence")
        assert len(failed) <= (40 if start else 5) + 2 * workers
    drive(selector := rs.Selector(list("abc"), **given))
    verdict = selector.verdict()
    assert verdict.best == "b" and verdict.sample_counts.sum() == 60 and not verdict.dropped
    assert verdict.failure_counts.any() == bool(start)


@pytest.mark.parametrize("workers", [1, 40])
@pytest.mark.parametrize("fault", ["first seed", "first half"])
def test_a_bad_start_is_not_taken_for_a_broken_simulator(fault, workers):
    selector = rs.Selector(range(40), 400, method="successive_rejects")
    first, results = selector.ask(), 0
    while results < 10:
        for trial in selector.pending + selector.ask_batch(workers - len(selector.pending)):
            if trial.seed == first.seed if fault == "first seed" else trial.alternative < 20:
                selector.fail(trial)
            else:
                selector.tell(trial, 1.0)
                results += 1
        assert not selector.done


@METHODS
def test_failures_end_a_selection_at_twice_its_budget(method):
    selector = rs.Selector(list("abc"), **options(method))
    tries = Counter()

    def mostly(trial):
        tries[trial.alternative] += 1
        return trial.number > 12 and tries[trial.alternative] % 6

    drive(selector, fails=mostly)
    verdict = selector.verdict()
    assert 120 <= verdict.failure_counts.sum() < 126 and selector.spent < 60
    assert "cap of 120 failed runs" in str(verdict)


@METHODS
def test_a_finite_list_is_never_met_twice_however_runs_fail(method):
    selector = rs.Selector(list("abxc"), **options(method), instances=range(4))
    made = drive(selector, fails=lambda trial: trial.alternative == "x" or trial.number == 0)
    assert len({(trial.alternative, trial.instance) for trial in made}) == len(made)
    assert selector.verdict().dropped == ("x",) and selector.verdict().best == "b"


def test_a_failed_pilot_run_does_not_hide_the_shared_noise():
    selector = rs.Selector(list("abc"), **options("paired", budget=9))
    while not selector.done:
        trial = selector.ask()
        shared = np.random.default_rng(trial.seed).normal(0, 1000)
        if trial.number == 1:
            selector.fail(trial)
        else:
            selector.tell(trial, shared + simulator(trial.alternative, trial.seed))
    assert np.ptp(selector.verdict().mean) < 3


def test_skipping_hides_neither_a_broken_declaration_nor_a_broken_executor(tmp_path):
    given = options("paired") | {"on_error": "skip", "checkpoint": tmp_path / "runs"}
    with pytest.raises(rs.InputError, match="outside the declared range"):
        rs.select_best(lambda *_: 2.0, list("abc"), **given, value_range=(0, 1))
    with ThreadPoolExecutor(1, initializer=lambda: 1 / 0) as pool, pytest.raises(BrokenExecutor):
        rs.select_best(simulator, list("abc"), **given, executor=pool)
    assert not rs.select_best(simulator, list("abc"), **given).failure_counts.any()
    with pytest.raises(rs.InputError, match='"raise" or "skip"'):
        rs.select_best(simulator, list("abc"), 60, on_error="ignore")
