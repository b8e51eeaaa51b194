"""Time limits, mostly on a simulated clock that only runs advance."""

import asyncio
import heapq
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from selecting.toy import MEANS, simulator

import rs_jax as rs
from rs_jax.errors import InputError
from rs_jax.selecting.rounds import RoundMethod

NAMES = list(MEANS)


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    return now


def taking(clock, seconds=lambda k: 1.0):
    generator = np.random.default_rng(0)

    def run(k, seed):
        clock[0] += float(np.sum(np.broadcast_to(seconds(k), np.shape(k))))
        return generator.normal(k / 10)

    return run


@pytest.mark.parametrize("method", ["race", "halving"])
@pytest.mark.parametrize("budget", [None, 10**6])
def test_the_rounds_are_those_of_the_budget_that_fits(clock, method, budget):
    """Cutting off the larger budget's schedule would leave each with 10 runs."""
    verdict = rs.select_best(taking(clock), range(40), budget, method=method, time_limit=400)
    assert 395 <= clock[0] <= 400 and "within 400 seconds" in verdict.notes[-1]
    fitting = rs.select_best(taking(clock), range(40), 400, method=method).sample_counts
    assert verdict.sample_counts.max() > 0.7 * fitting.max() > 25


@pytest.mark.parametrize(
    "options",
    [{}, {"vectorized": True, "batch_size": 256}, {"choose": 3}, {"method": "paired"}],
    ids=str,
)
@pytest.mark.parametrize("seconds", [lambda k: 0.2 + k / 10, lambda k: 2 - k / 11])
def test_the_time_is_used_and_kept_when_speeds_differ(clock, options, seconds):
    verdict = rs.select_best(taking(clock, seconds), range(20), time_limit=300, **options)
    assert 295 <= clock[0] <= 303 and verdict.best > 15


def test_a_slow_first_call_does_not_end_it_early(clock):
    run = taking(clock, lambda k: 0.5 + 40 * (clock[0] == 0))
    verdict = rs.select_best(run, range(20), time_limit=200)
    assert 198 <= clock[0] <= 200 and verdict.sample_counts.max() > 40


def test_workers_start_no_run_that_would_end_too_late(clock):
    selector, generator = rs.Selector(range(20), time_limit=500), np.random.default_rng(0)
    under_way = []
    while (trials := selector.ask_batch(8 - len(under_way))) or under_way:
        for trial in trials:
            heapq.heappush(
                under_way, (clock[0] + generator.uniform(9.9, 10.1), trial.number, trial)
            )
        clock[0], _, trial = heapq.heappop(under_way)
        selector.tell(trial, generator.normal(trial.alternative / 10))
    assert 485 <= clock[0] <= 500.2 and selector.spent >= 8 * 48
    assert selector.verdict().sample_counts.max() > 50


def test_a_budget_or_a_target_may_come_first(clock):
    assert rs.select_best(taking(clock), range(20), 70, time_limit=900).sample_counts.sum() == 70
    rs.select_best(taking(clock), [0, 30], time_limit=900, probability=0.9)
    assert clock[0] < 150


@pytest.mark.parametrize("options", [{}, {"choose": 2}, {"method": "paired"}], ids=str)
def test_too_little_time_for_one_run_each_is_said(clock, options):
    verdict = rs.select_best(taking(clock), range(20), time_limit=10.5, **options)
    assert (
        "10 of 20 alternatives have no result" in str(verdict) and verdict.error_probability > 0.5
    )


def test_a_resume_has_a_time_limit_of_its_own(clock, tmp_path):
    path = tmp_path / "runs.jsonl"
    for limit, total in ((100.5, 100), (50.5, 150)):
        verdict = rs.select_best(taking(clock), range(20), time_limit=limit, checkpoint=path)
        assert verdict.sample_counts.sum() == total
    assert rs.compare(path).best == str(verdict.best)
    assert rs.select_best(taking(clock), range(20), 160, checkpoint=path).sample_counts.sum() == 160


@pytest.mark.parametrize("way", ["threads", "async", "retries"])
def test_a_run_that_hangs_does_not_hold_up_the_verdict(way, monkeypatch):
    released, late = threading.Event(), [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda real=time.perf_counter: real() + late[0])

    def hanging(name, seed):
        calls.append(name)
        if len(calls) == 20:
            late[0] = 1000.0
            return 1 / 0 if way == "retries" else released.wait()
        return simulator(name, seed)

    async def hanging_async(name, seed):
        return await asyncio.to_thread(hanging, name, seed)

    with ThreadPoolExecutor(2) as pool:
        calls, options = (
            [],
            {"threads": {"executor": pool}, "retries": {"retries": 50}}.get(way, {}),
        )
        function = hanging_async if way == "async" else hanging
        try:
            verdict = rs.select_best(function, NAMES, 200, time_limit=900, **options)
        finally:
            released.set()
    assert "pending" in str(verdict) and verdict.sample_counts.sum() < 30


def test_mistakes(clock):
    async def never(name, seed):
        clock[0] += 5
        await asyncio.sleep(600)

    with pytest.raises(InputError, match="no run ended within the time limit"):
        rs.select_best(never, NAMES, time_limit=1)
    with pytest.raises(InputError, match="a budget, a time_limit, or both"):
        rs.select_best(simulator, NAMES)
    for limit in (0, -1, np.nan, "1h"):
        with pytest.raises(InputError, match="time_limit"):
            rs.select_best(simulator, NAMES, 50, time_limit=limit)


def test_the_pace_is_that_of_the_latest_runs_without_the_compilation(clock, monkeypatch):
    def compiling(self, *arguments, after=RoundMethod._after):
        clock[0] += 100 * (clock[0] < 50)
        return after(self, *arguments)

    monkeypatch.setattr(RoundMethod, "_after", compiling)
    selector, estimates = rs.Selector(range(20), time_limit=1000), []
    for seconds in [1.0] * 100 + [4.0] * 100:
        trial = selector.ask()
        estimates.append(selector._deadline.runs_left * seconds / (1000 - clock[0]))
        clock[0] += seconds
        selector.tell(trial, trial.alternative + trial.seed % 7)
    assert estimates[22] == pytest.approx(1, 0.02) and estimates[-1] == pytest.approx(1, 0.02)


def test_a_batch_that_is_told_in_parts_is_charged_its_seconds_once(clock):
    selector = rs.Selector(range(20), 100.0, budget_in="seconds")
    trials, clock[0] = selector.ask_arrays(), 6.0
    for part in (trials[:3], trials[3:]):
        selector.tell_arrays(part, part.alternatives)
    assert selector.spent == pytest.approx(6)
