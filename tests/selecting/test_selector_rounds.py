"""Methods that hand out rounds, and finite lists, in a live selection."""

from collections import Counter

import numpy as np
import pytest
from compilations import count_compilations
from listed_draws import KEY, TABLE, draws_of

import rs_jax as rs

SIZE, BUDGET = TABLE.shape[1], 308
METHODS = pytest.mark.parametrize("method", ["successive_rejects", "race"])


def selector_for(method, budget=BUDGET, **options):
    return rs.Selector(range(SIZE), budget, seed=5, method=method, pilot=1, **options)


class Simulator:
    """Gives each new seed the next of the rows that a replication of the engine meets."""

    def __init__(self, replication=0):
        self.rows, self.positions, self.calls = draws_of(replication, 1), {}, []

    def __call__(self, k, seed):
        self.calls.append((k, seed))
        return self.rows[self.positions.setdefault(seed, len(self.positions)), k]


def finish(selector, simulator, count=10**6):
    while count and not selector.done:
        trial, count = selector.ask(), count - 1
        selector.tell(trial, simulator(trial.alternative, trial.seed))
    return np.bincount([k for k, _ in simulator.calls], minlength=SIZE)


@METHODS
def test_makes_the_engines_runs_on_one_list_of_seeds(method):
    problem = rs.problems.replay(TABLE)
    result = rs.simulate(problem, method, key=KEY, steps=BUDGET - SIZE, replications=16, pilot=1)
    for replication in range(4):
        counts = finish(selector_for(method), simulator := Simulator(replication))
        np.testing.assert_array_equal(counts - 1, result.sample_counts[replication])
        for k in range(SIZE):
            seeds = [seed for j, seed in simulator.calls if j == k]
            assert seeds == list(simulator.positions)[: counts[k]]


@METHODS
def test_a_resume_goes_on_as_if_uninterrupted_and_may_go_further(method, tmp_path):
    finish(selector_for(method), straight := Simulator())
    pieces = Simulator()
    for count in (3, 40, 101, 10**6):
        finish(selector_for(method, checkpoint=tmp_path / "runs"), pieces, count)
    assert pieces.calls == straight.calls
    finish(selector_for(method, 2 * BUDGET, checkpoint=tmp_path / "runs"), pieces)
    assert len(pieces.calls) == len(set(pieces.calls)) == 2 * BUDGET


@METHODS
@pytest.mark.parametrize("straggler", [None, 0, 30])
def test_eight_workers_never_wait_and_make_nearly_the_same_runs(method, straggler):
    alone = finish(selector_for(method), simulator := Simulator())
    selector, generator, counts = selector_for(method), np.random.default_rng(0), Counter()
    while selector.ask_batch(8 - len(selector.pending)) or selector.pending:
        assert len(selector.pending) == 8 or selector.spent == BUDGET
        quick = [trial for trial in selector.pending if trial.number != straggler]
        trial = quick[generator.integers(len(quick))] if quick else selector.pending[0]
        selector.tell(trial, simulator(trial.alternative, trial.seed))
        counts[trial.alternative] += 1
    assert counts.total() == BUDGET
    assert sum(min(counts[k], alone[k]) for k in range(SIZE)) > 0.8 * BUDGET


@METHODS
def test_failed_runs_cost_nothing_and_do_not_break_the_pairing(method):
    selector, generator = selector_for(method), np.random.default_rng(0)
    while not selector.done:
        trial = selector.ask()
        shared = np.random.default_rng(trial.seed).normal(0, 1000)
        if trial.number == 3 or generator.random() < 0.1:
            selector.fail(trial)
        else:
            selector.tell(trial, shared + (trial.alternative == 3) + generator.normal(0, 0.1))
    verdict = selector.verdict()
    assert verdict.sample_counts.sum() == BUDGET and verdict.sample_counts[3] > BUDGET / 7


@METHODS
def test_the_others_catch_up_on_a_warm_starts_seeds(method):
    simulator = Simulator()
    earlier = [(3, simulator(3, seed), seed) for seed in range(100, 140)]
    finish(selector_for(method, observations=earlier), simulator)
    assert len(set(simulator.calls)) == BUDGET + 40
    assert [seed for k, seed in simulator.calls if k == 1][:5] == list(range(100, 105))


@pytest.mark.parametrize("method", ["race", "equal"])
def test_a_finite_list_is_met_in_one_order_and_never_twice(method, tmp_path):
    questions, calls = [f"q{row}" for row in range(12)], []

    def score(model, question):
        calls.append((model, question))
        return TABLE[questions.index(question), model]

    options = {"method": method, "instances": questions, "checkpoint": tmp_path / "runs"}
    rs.select_best(score, range(SIZE), 40, **options)
    verdict = rs.select_best(score, range(SIZE), 1000, **options)
    assert len(calls) == len(set(calls)) and verdict.best == TABLE[:12].mean(axis=0).argmax()
    order = [question for model, question in calls if model == verdict.best]
    assert sorted(order) == sorted(questions) and order != questions
    for k in range(SIZE):
        met = [question for model, question in calls if model == k]
        assert met == order[: len(met)]
    assert rs.Selector.load(tmp_path / "runs").done
    with pytest.raises(rs.InputError, match="other instances"):
        rs.select_best(score, range(SIZE), 40, **options | {"instances": questions[::-1]})
    with pytest.raises(rs.InputError, match="value, instance"):
        rs.Selector(range(SIZE), 40, instances=questions, observations=[(0, 1.0)])


def test_races_of_about_one_size_share_a_compilation():
    finish(selector_for("race"), Simulator())
    with count_compilations() as compilations:
        for size in (2, 5, 8):
            verdict = rs.select_best(lambda k, seed: k + seed % (7 + k) / 20, range(size), 100)
            assert verdict.best == size - 1 and verdict.sample_counts.sum() == 100
    assert not compilations
