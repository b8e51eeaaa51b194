"""Slow runs, threads and clusters."""

import copy
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from children import eventually
from selecting.toy import METHODS, drive, options, simulator

import rs_jax as rs
from rs_jax.selecting import planner
from rs_jax.selecting.planner import Planner
from rs_jax.selecting.rounds import RoundMethod
from rs_jax.selecting.stepwise import StepwiseMethod


@METHODS
def test_a_slow_pilot_run_wastes_no_runs(method):
    given = options(method, 1000) | {"probability": 0.95}
    usual = drive(rs.Selector(list("abc"), **given), 3)
    slowed = drive(selector := rs.Selector(list("abc"), **given), 4, held=1)
    assert len(slowed) <= 1.5 * len(usual) < 300
    assert len({trial.seed for trial in slowed}) < 0.8 * len(slowed)
    assert selector.verdict().best == "b" and len(selector.pending) == 1


@METHODS
@pytest.mark.parametrize("held", [1, 12])
def test_an_unanswered_trial_adds_no_work_for_each_run(method, held, monkeypatch):
    steps = []
    for state in (StepwiseMethod, RoundMethod):
        monkeypatch.setattr(state, "_after", lambda *a, f=state._after: steps.append(1) or f(*a))
    drive(rs.Selector(list("abc"), **options(method, 150)), 3)
    usual = len(steps)
    assert len(drive(rs.Selector(list("abc"), **options(method, 150)), 4, held=held)) == 149
    assert len(steps) - usual < 3 * usual


def test_going_back_for_late_answers_equals_learning_afresh(tmp_path):
    selector, generator = rs.Selector(list("abc"), **options("paired")), np.random.default_rng(1)
    while not selector.done:
        selector.save(tmp_path / "runs")
        assert rs.Selector.load(tmp_path / "runs").ask() == selector.ask()
        for trial in selector.pending:
            if generator.random() < (0.02 if trial.number % 9 == 1 else 0.4):
                selector.tell(trial, simulator(trial.alternative, trial.seed))


@METHODS
def test_threads_can_share_a_selector(method, tmp_path):
    selector = rs.Selector(list("abc"), **options(method, 200), checkpoint=tmp_path / "runs")

    def work(worker):
        made = []
        while batch := selector.ask_batch(1):
            made.append(trial := batch[0])
            if trial.number % 11 == 10:
                selector.fail(trial)
            else:
                selector.tell(trial, simulator(trial.alternative, trial.seed))
            if worker == 0 and selector.spent > 40:
                selector.verdict()
                selector.save(tmp_path / "runs")
        return made

    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(6) as pool:
            numbers = [trial.number for made in pool.map(work, range(6)) for trial in made]
    finally:
        sys.setswitchinterval(usual)
    assert sorted(numbers) == list(range(len(numbers))) and not selector.pending
    for each in (selector, rs.Selector.load(tmp_path / "runs")):
        assert each.verdict().sample_counts.sum() == 200
        assert each.verdict().failure_counts.sum() == len(numbers) - 200


def test_a_copy_goes_its_own_way():
    drive(selector := rs.Selector(list("abc"), **options("paired")), count=20)
    twin = copy.deepcopy(selector)
    assert drive(twin) == drive(selector) != []


def test_a_result_reaches_the_disk_while_the_next_run_is_being_planned(tmp_path, monkeypatch):
    path, planning, plan = tmp_path / "runs", threading.Event(), Planner.next_ask

    def slow_plan(planner):
        if planner.lineup.runs.count == 1:
            planning.set()
            assert eventually(lambda: '"tell"' in path.read_text(), 20)
        return plan(planner)

    monkeypatch.setattr(Planner, "next_ask", slow_plan)
    with ThreadPoolExecutor(2) as pool:
        given = options("paired", 9) | {"executor": pool, "checkpoint": path}
        verdict = rs.select_best(
            lambda *run: planning.wait() * simulator(*run), list("abc"), **given
        )
    assert verdict.sample_counts.sum() == 9


@pytest.mark.parametrize("method", ["equal", "halving"])
def test_runs_go_on_while_another_thread_compiles_all_that_the_method_needs(method, monkeypatch):
    calls, compile_method, jit = [], planner._compile_method, jax.jit
    tracers = set()

    def slowly(*arguments):
        if eventually(lambda: len(calls) >= 30, 20):
            compile_method(*arguments)

    def watched_jit(function, **more):
        return jit(lambda *a: tracers.add(threading.current_thread().name) or function(*a), **more)

    monkeypatch.setattr(planner, "_compile_method", slowly)
    monkeypatch.setattr(planner, "_WORTHWHILE_SECONDS", 0)
    monkeypatch.setattr(jax, "jit", watched_jit)
    with ThreadPoolExecutor(2) as pool:
        given = {"method": method, "pilot": 2, "executor": pool}
        verdict = rs.select_best(
            lambda k, seed: calls.append(k) or k + seed % 9, range(11), 110, **given
        )
    assert "rs-jax compiler" in tracers and threading.current_thread().name not in tracers
    assert verdict.sample_counts.sum() == 110


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("as_executor", [True, False])
def test_a_dask_cluster_makes_the_runs(as_executor):
    distributed = pytest.importorskip("distributed")

    def remote(design, seed):
        distributed.get_worker()  # raises anywhere else
        # The order of arrival decides who is run, so only a wide lead gives a certain winner.
        return simulator(design[1], seed) + 100 * (design[1] == "b")

    # Dask would take such a tuple for a task of its own.
    designs = [(len, name) for name in "abxc"]
    local = {"processes": False, "dashboard_address": None, "silence_logs": 100}
    with distributed.Client(n_workers=2, threads_per_worker=2, **local) as client:
        executor = client.get_executor() if as_executor else client
        given = options("paired", 24) | {"executor": executor, "on_error": "skip"}
        verdict = rs.select_best(remote, designs, **given)
    assert verdict.best is designs[1] and verdict.dropped == (designs[2],)
    assert verdict.sample_counts.sum() == 24
