"""Live selections with a goal, or with a budget in money or time."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import rs_jax as rs

STAFF = range(1, 9)
CHEAPEST = {"objective": "cost", "minimize": True, "subject_to": ["wait <= 4.6"]}
NOISE = np.random.default_rng(0).normal(size=(1009, 9))
NOISE -= NOISE.mean(0)


def ward(staff, seed):
    """Five staff are the fewest with a mean wait under 4.6."""
    row = NOISE[seed % len(NOISE)]
    return {"cost": 100.0 * staff, "wait": 20 / staff + 0.5 * row[0] + row[staff], "shift": "day"}


def logged(simulator):
    def run(alternative, seed):
        run.calls.append((alternative, seed))
        return simulator(alternative, seed)

    run.calls = []
    return run


def finish(selector, simulator=ward, most=10**9):
    made = []
    while not selector.done and len(made) < most:
        trial = selector.ask()
        selector.tell(trial, simulator(trial.alternative, trial.seed))
        made.append((trial.alternative, trial.seed))
    return made


def test_the_runs_go_to_the_two_beside_the_bound():
    verdict = rs.select_best(ward, STAFF, 400, **CHEAPEST)
    assert verdict.best == 5 and verdict.sample_counts.sum() == 400
    assert verdict.sample_counts[3:5].sum() > 240
    assert verdict.outputs["cost"].tolist() == [100.0 * staff for staff in STAFF]
    assert verdict.probability_feasible[:3].max() < 0.05 < 0.9 < verdict.probability_feasible[4]


def test_margins_miss_less_than_equal_runs_and_state_their_chances_truly():
    means, found = np.linspace(0, 1.5, 30), {}
    noise = np.random.default_rng(1).normal(size=(10_007, 30))
    for method in ("race", "equal"):
        verdicts = [
            rs.select_best(
                lambda k, seed: means[k] + noise.item(seed % len(noise), k),
                range(30),
                450,
                choose=4,
                seed=seed,
                method=method,
            )
            for seed in range(25)
        ]
        found[method] = np.mean([np.array(v.chosen) >= 26 for v in verdicts])
        stated = np.mean([v.probability_best[list(v.chosen)] for v in verdicts])
        assert stated == pytest.approx(found[method], abs=0.15)
    assert found["race"] > found["equal"] + 0.05


@pytest.mark.parametrize(
    ("goal", "answer"),
    [
        (CHEAPEST, {5}),
        ({"objective": "wait", "choose": 2}, {1, 2}),
        ({"objective": "wait", "subject_to": "wait < 1"}, set()),
        ({"objective": ["wait", "cost"], "minimize": True, "subject_to": "cost<500"}, {1, 2, 3, 4}),
    ],
)
def test_it_stops_at_the_probability(goal, answer):
    verdict = rs.select_best(ward, STAFF, 5000, probability=0.9, **goal)
    assert {*verdict.chosen} == answer and verdict.error_probability <= 0.1
    assert 10 <= verdict.sample_counts.max() <= verdict.sample_counts.sum() < 1000


def test_an_outlier_is_not_drawn_into_the_crowd():
    noise = np.random.default_rng(2).normal(size=(30, 200))
    noise -= noise.mean(0) * (np.arange(200) == 0)
    runs = [(k, 1.2 * (k == 0) + x, seed) for (seed, k), x in np.ndenumerate(noise)]
    verdict = rs.Selector(range(200), 0, observations=runs, choose=2).verdict()
    assert verdict.mean[0] > 1 and verdict.mean[1:].std() < noise.mean(0).std() / 2


def test_a_stored_selection_with_a_goal_opens_whole():
    selector = rs.Selector.load(Path(__file__).with_name("selector_v3_goal.jsonl"))
    assert selector.spent == 5900 and len(selector.pending) == 1
    verdict = selector.verdict()
    assert verdict.outputs.keys() == {"cost", "wait"} and "with wait <= 4.6" in str(verdict)


def test_only_a_delta_ends_a_tie():
    def level(k, seed):
        return 3.0 * (k > 1) + NOISE.item(seed % len(NOISE), k)

    runs = [
        rs.select_best(level, range(6), 800, choose=2, probability=0.9, delta=x).sample_counts.sum()
        for x in (None, 1.0)
    ]
    assert runs[0] == 800 and runs[1] < 300


def test_a_whole_list_gives_the_exact_answer_and_no_pair_runs_twice():
    simulator = logged(ward)
    verdict = rs.select_best(simulator, STAFF, 999, instances=range(12), **CHEAPEST)
    assert len(simulator.calls) == len({*simulator.calls}) == 96
    waits = np.array([np.mean([ward(k, i)["wait"] for i in range(12)]) for k in STAFF])
    np.testing.assert_allclose(verdict.outputs["wait"], waits)
    assert verdict.error_probability == 0 and verdict.best == 1 + np.argmax(waits <= 4.6)
    np.testing.assert_array_equal(verdict.probability_feasible, waits <= 4.6)


@pytest.mark.parametrize(
    ("budget", "options"),
    [
        (150, CHEAPEST),
        (3000, CHEAPEST | {"probability": 0.8}),
        (5e4, CHEAPEST | {"budget_in": "cost"}),
    ],
)
def test_a_resume_makes_the_same_runs(budget, options, tmp_path):
    wanted, made = finish(rs.Selector(STAFF, budget, **options)), []
    for most in (3, 20, 31):
        selector = rs.Selector(STAFF, budget, checkpoint=tmp_path / "runs.jsonl", **options)
        made += finish(selector, most=most)
    assert made + finish(rs.Selector.load(tmp_path / "runs.jsonl")) == wanted


def test_a_finished_selection_answers_other_questions(tmp_path):
    path, simulator = tmp_path / "runs.jsonl", logged(ward)
    first = rs.select_best(ward, STAFF, 200, checkpoint=path, **CHEAPEST)
    np.testing.assert_array_equal(rs.compare(path).probability_best, first.probability_best)
    assert rs.compare(path, subject_to="wait <= 8").best == "3"
    assert rs.compare(path, subject_to=[]).best == "1"
    assert rs.compare(path, objective="wait", choose=2).chosen == ("1", "2")
    assert rs.compare(path, objective="cost", subject_to="wait < 15").best == "2"  # still the least
    with pytest.raises(rs.InputError, match="Unknown output 'use'"):
        rs.compare(path, objective="use")
    with pytest.raises(rs.InputError, match=r"Unknown output 'use'.*unchanged"):
        rs.select_best(simulator, STAFF, 230, checkpoint=path, objective="use")
    verdict = rs.select_best(simulator, STAFF, 230, checkpoint=path, objective="wait", choose=2)
    assert len(simulator.calls) == 30 and verdict.chosen == (1, 2)
    later = rs.Selector(STAFF, 0, observations=path, **CHEAPEST).verdict()
    assert later.best == 5 and later.sample_counts.sum() == 230


def test_earlier_runs_come_as_tuples_or_as_tables():
    runs = [(k, ward(k, seed), seed) for seed in range(30) for k in STAFF]
    tables = {x: {k: [ward(k, s)[x] for s in range(30)] for k in STAFF} for x in ("wait", "cost")}
    one, other = (
        rs.Selector(STAFF, 0, observations=x, **CHEAPEST).verdict() for x in (runs, tables)
    )
    np.testing.assert_allclose(one.probability_best, other.probability_best)
    assert one.best == 5


def test_a_misspelt_name_loses_no_run(tmp_path):
    simulator, path = logged(ward), tmp_path / "runs.jsonl"
    with pytest.raises(rs.InputError, match="Unknown output 'wiat'; did you mean 'wait'"):
        rs.select_best(simulator, STAFF, 40, checkpoint=path, objective="wiat", choose=2)
    verdict = rs.select_best(simulator, STAFF, 40, checkpoint=path, objective="wait", choose=2)
    assert len(simulator.calls) == verdict.sample_counts.sum() == 40


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"cost": 1.0}, "Unknown output 'wait'"),
        ({"cost": 1.0, "wait": "long"}, "Unknown output 'wait'"),
        ({"cost": 1.0, "wait": np.nan}, "output 'wait' for . is nan"),
        ({"cost": 1.0, "wait": None}, "output 'wait' for . is None"),
        ({"cost": 1.0, "wait": 1.0, "other": np.inf}, "output 'other'"),
        ({"cost": 1.0, "wait": 1.0, 3: 1.0}, "the key 3"),
        ({"cost": -1.0, "wait": 1.0}, "0 or more"),
        ({}, "no number"),
        (2.5, "is one number"),
    ],
)
def test_a_bad_result_is_refused_and_can_be_told_again(result, message):
    selector = rs.Selector(STAFF, 1e4, budget_in="cost", **CHEAPEST)
    with pytest.raises(rs.InputError, match=message):
        selector.tell(trial := selector.ask(), result)
    assert selector.pending == [trial] and selector.spent == 0
    selector.tell(trial, ward(trial.alternative, trial.seed))
    assert selector.spent == 100 * trial.alternative


def test_failures_drops_additions_and_workers():
    def flaky(staff, seed):
        return {"cost": 1.0} if staff == 2 or (seed + staff) % 7 == 0 else ward(staff, seed)

    with ThreadPoolExecutor(3) as pool:
        verdict = rs.select_best(flaky, STAFF, 400, on_error="skip", executor=pool, **CHEAPEST)
    assert verdict.best == 5 and verdict.dropped == (2,) and verdict.sample_counts.sum() == 400
    selector = rs.Selector([1, 2, 3, 4, 8], 300, **CHEAPEST)
    finish(selector, most=60)
    selector.add(6)
    selector.drop(8)
    finish(selector)
    assert selector.verdict().best == 6


def test_a_batch_may_be_the_whole_budget():
    selector = rs.Selector(STAFF, 100, **CHEAPEST)
    trials = selector.ask_batch(1000)
    assert len({(trial.alternative, trial.seed) for trial in trials}) == 100 and selector.done


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize("goal", [CHEAPEST, {"objective": "wait"}])
def test_a_budget_in_money_is_overspent_by_the_runs_under_way_at_most(goal, workers):
    selector, costs = rs.Selector(STAFF, 30_050.0, budget_in="cost", **goal), []
    while trials := selector.ask_batch(workers):
        assert sum(costs) < 30_050
        for trial in trials:
            selector.tell(trial, result := ward(trial.alternative, trial.seed))
            costs.append(result["cost"])
    assert 30_050 <= selector.spent == sum(costs) < 30_050 + 800 * workers
    assert "of the budget of 30050 in cost" in selector.verdict().notes[-1]


def test_a_budget_in_seconds_counts_the_time_of_runs():
    def slow(k, seed):
        time.sleep(0.004)
        return k + NOISE.item(seed % len(NOISE), k)

    assert rs.select_best(slow, range(3), 0.1, budget_in="seconds").sample_counts.sum() <= 25
    selector = rs.Selector(range(3), 0.1, budget_in="seconds")
    assert len(finish(selector, slow)) <= 25 and selector.spent >= 0.1
    stated = rs.select_best(
        lambda k, s: {"value": k, "seconds": 0.1}, range(3), 1, budget_in="seconds"
    )
    assert stated.sample_counts.sum() == 10


def test_money_that_ends_early_or_never_is_reported():
    for goal in (CHEAPEST, {"objective": "wait"}):
        verdict = rs.select_best(ward, STAFF, 900, budget_in="cost", **goal)
        assert "have no result" in str(verdict) and np.isfinite(verdict.probability_best).all()
    with pytest.raises(rs.InputError, match="cost of 0"):
        rs.select_best(
            lambda k, s: ward(k, s) | {"cost": 0}, STAFF, 1, budget_in="cost", **CHEAPEST
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"choose": 2, "method": "halving"}, "method='halving' does not work with choose"),
        ({"budget_in": "cost", "method": "paired"}, "does not work with budget_in"),
        ({"choose": 2, "features": np.arange(8.0)[:, None]}, "features does not work"),
        (CHEAPEST | {"guarantee": True}, "guarantee is for .* subject_to"),
        ({"objective": ["a", "b"], "loss": 1}, "loss is for .* several objectives"),
        ({"choose": 2, "cost": 1}, "cost is for"),
        ({"choose": 2, "value_range": (0, 1)}, "value_range is for"),
        ({"choose": 8}, "at most 7"),
        ({"budget_in": 3}, "budget_in must be"),
        ({"subject_to": ["a < 1", "a > 2"]}, "contradict"),
    ],
)
def test_what_is_not_supported_is_refused_before_any_run(options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.select_best(pytest.fail, STAFF, 100, **options)


def test_one_output_of_a_mapping_makes_the_runs_that_the_number_would():
    plain, named = logged(lambda k, seed: ward(k, seed)["wait"]), logged(ward)
    one = rs.select_best(plain, STAFF, 120, minimize=True)
    other = rs.select_best(named, STAFF, 120, minimize=True, objective="wait")
    assert plain.calls == named.calls and other.outputs["cost"][2] == 300
    np.testing.assert_array_equal(one.probability_best, other.probability_best)


def test_means_far_apart_keep_their_precision():
    means = 1e7 * np.arange(9) ** 2.0
    runs = [
        (k, means[k] + NOISE[s, k] + 3 * NOISE[s, 0], s) for k in range(9) for s in range(5 + 9 * k)
    ]
    verdict = rs.Selector(range(9), 0, observations=runs, choose=2).verdict()
    np.testing.assert_allclose(verdict.mean, means, rtol=0, atol=1.5)
