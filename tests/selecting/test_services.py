"""Async simulators and retries."""

import asyncio
import collections
import itertools
import json
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from selecting.service import serving
from selecting.toy import MEANS, simulator

import rs_jax as rs
from rs_jax.errors import InputError
from rs_jax.selecting import runner

NAMES = list(MEANS)


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(runner, "_FIRST_PAUSE", 0.01)


def events_in(path, kind):
    return [x for x in map(json.loads, path.read_text().splitlines()) if x.get("event") == kind]


async def slow(name, seed):
    await asyncio.sleep(0.001)
    return simulator(name, seed)


@pytest.mark.parametrize("in_a_loop", [False, True])
def test_a_flaky_service_answers_each_run_once(in_a_loop, tmp_path):
    def select():
        options = {"workers": 8, "retries": 12, "checkpoint": tmp_path / "runs.jsonl"}
        return rs.select_best(service.score, NAMES, 80, **options)

    async def as_in_a_notebook():
        return select()

    with serving() as service:
        verdict = asyncio.run(as_in_a_notebook()) if in_a_loop else select()
    assert service.dropped and service.refused and 1 < service.most_busy <= 8
    assert verdict.best == "d" and not verdict.failure_counts.any()
    assert sorted(service.answered) == sorted(service.requests) and len(service.answered) == 80
    told = sorted(event["value"] for event in events_in(tmp_path / "runs.jsonl", "tell"))
    assert told == sorted(itertools.starmap(simulator, service.answered))


def test_without_retries_the_services_failures_count():
    with serving() as service:
        verdict = rs.select_best(service.score, NAMES, 30, workers=2, on_error="skip")
    assert verdict.failure_counts.sum() == service.dropped + service.refused > 0


def test_so_many_calls_are_under_way():
    under_way, is_full = [0], asyncio.Event()

    async def waiting(name, seed):
        under_way.append(under_way[-1] + 1)
        if under_way[-1] == 32:
            is_full.set()
        await asyncio.wait_for(is_full.wait(), 60)
        under_way.append(under_way[-1] - 1)
        return {"score": simulator(name, seed), "cost": ord(name) + seed % 2}

    goal = {"objective": "score", "subject_to": "cost <= 99.9"}
    assert rs.select_best(waiting, NAMES, 200, workers=32, **goal).best == "b"
    assert max(under_way) == 32


def test_a_semaphore_serves_one_selection_after_another():
    class Client:
        limit = asyncio.Semaphore(1)

        async def __call__(self, name, seed):
            async with self.limit:
                return await slow(name, seed)

    assert [rs.select_best(Client(), NAMES, 40).best for _ in range(2)] == ["d", "d"]


def test_runs_can_use_the_callers_own_loop():
    async def main():
        loop = asyncio.get_running_loop()

        async def tied(name, seed):
            assert asyncio.get_running_loop() is loop
            return await slow(name, seed)

        with pytest.raises(InputError, match="to_thread"):
            rs.select_best(tied, NAMES, 40, executor=loop)
        return await asyncio.to_thread(rs.select_best, tied, NAMES, 40, executor=loop)

    assert asyncio.run(main()).best == "d"


def test_an_async_simulator_may_take_batches():
    async def batched(names, seeds):
        return await asyncio.gather(*map(slow, names, seeds))

    verdict = rs.select_best(batched, NAMES, 60, vectorized=True)
    assert str(verdict) == str(rs.select_best(simulator, NAMES, 60))


def test_ctrl_c_keeps_what_has_finished_and_cancels_the_rest(tmp_path):
    path, finished, cancelled = tmp_path / "runs.jsonl", [], []

    async def hanging(name, seed):
        if len(finished) < 25:
            finished.append(simulator(name, seed))
            return finished[-1]
        try:
            if not cancelled:
                cancelled.append(None)
                threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
            await asyncio.sleep(600)
        finally:
            cancelled.append(name)

    with pytest.raises(KeyboardInterrupt):
        rs.select_best(hanging, NAMES, 60, workers=4, checkpoint=path)
    assert [event["value"] for event in events_in(path, "tell")] == finished
    assert len(cancelled) - 1 == len(rs.Selector.load(path).pending) > 0
    assert rs.select_best(slow, NAMES, 60, checkpoint=path).sample_counts.sum() == 60


@pytest.mark.parametrize("error", [ValueError, SystemExit])
def test_an_error_waits_for_the_calls_under_way(error, tmp_path):
    async def failing(name, seed):
        await asyncio.sleep(0.05 if name == "c" else 0.2)
        if name == "c":
            raise error("no")
        return 1.0

    with pytest.raises(error):
        rs.select_best(failing, NAMES, 60, workers=4, checkpoint=tmp_path / "runs.jsonl")
    assert len(events_in(tmp_path / "runs.jsonl", "tell")) == 3


def test_mistakes_with_coroutines_are_explained():
    with pytest.raises(InputError, match="Define the simulator itself"):
        rs.select_best(lambda name, seed: slow(name, seed), NAMES, 40)
    with pytest.raises(InputError, match="async def"):
        rs.select_best(lambda name, seed: slow(name, seed), NAMES, 40, workers=4)
    with ThreadPoolExecutor() as pool, pytest.raises(InputError, match="needs no executor"):
        rs.select_best(slow, NAMES, 40, executor=pool)
    with pytest.raises(InputError, match="retries"):
        rs.select_best(slow, NAMES, 40, retries=-1)


def select_in(way, function, **options):
    async def as_async(name, seed):
        return function(name, seed)

    def as_batched(names, seeds):
        results = {run: None for run in zip(names.tolist(), seeds.tolist(), strict=True)}
        results = {run: function(*run) for run in results}
        return [results[run] for run in zip(names, seeds, strict=True)]

    with ThreadPoolExecutor(1) as pool:
        chosen, more = {
            "in turn": (function, {}),
            "threads": (function, {"executor": pool}),
            "async": (as_async, {"workers": 1}),
            "batches": (as_batched, {"vectorized": True}),
        }[way]
        return rs.select_best(chosen, NAMES, 30, **more, **options)


WAYS = pytest.mark.parametrize("way", ["in turn", "threads", "async", "batches"])


@WAYS
@pytest.mark.parametrize("raises", [True, False])
def test_a_retry_that_works_leaves_no_trace(way, raises):
    calls = itertools.count()

    def flaky(name, seed):
        if next(calls) in (0, 9, 10, 25):
            return 1 / 0 if raises else np.nan
        return simulator(name, seed)

    verdict = select_in(way, flaky, retries=2)
    assert str(verdict) == str(rs.select_best(simulator, NAMES, 30))


@WAYS
def test_only_the_last_failure_counts_and_pauses_grow(way, tmp_path):
    times, path = collections.defaultdict(list), tmp_path / "runs.jsonl"

    def failing_once(name, question):
        times[name, question].append(time.monotonic())
        if (name, question) == next(iter(times)):
            return f"try {len(times[name, question])}"
        return simulator(name, question)

    options = {"retries": 3, "on_error": "skip", "checkpoint": path, "instances": range(50)}
    verdict = select_in(way, failing_once, **options)
    tries, *others = times.values()
    assert (np.diff(tries) >= [0.01, 0.02, 0.04]).all() and {*map(len, others)} == {1}
    (failure,) = events_in(path, "fail")
    assert "try 4" in failure["reason"] and verdict.failure_counts.sum() == 1


def test_the_last_failure_is_raised_and_a_pause_is_not_a_runs_time(monkeypatch, tmp_path):
    with pytest.raises(ZeroDivisionError) as caught:
        rs.select_best(lambda name, seed: 1 / 0, NAMES, 30, retries=2)
    assert "tried 3 times" in caught.value.__notes__[0]
    monkeypatch.setattr(runner, "_FIRST_PAUSE", 0.5)
    calls, path = itertools.count(), tmp_path / "runs.jsonl"
    rs.select_best(lambda name, seed: 1 / next(calls), NAMES, 4, retries=1, checkpoint=path)
    assert events_in(path, "tell")[0]["seconds"] < 0.5


def test_pauses_stop_growing_and_differ_between_runs():
    assert 60 <= runner.pause_before(10**6, 3) <= 75
    assert len({runner.pause_before(0, trial) for trial in range(32)}) == 32
