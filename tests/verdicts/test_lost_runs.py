"""Runs that fail, time out or stay pending keep a choice from being claimed, if they matter."""

import numpy as np
import pytest

import rs_jax as rs
from rs_jax.runs.events import apply, opening
from rs_jax.runs.table import Conditions, Runs
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.judge import judge

TIMES = np.random.default_rng(0).normal([0.5, 1.0], 0.1, (60, 2))


def verdict(ends, guarantee=False, times=TIMES, **declared):
    """`ends` has the rest of the event for a (row, column) with no result; None if pending."""
    runs = Runs("ab", Conditions(np.zeros(2, bool), are_adaptive=True, **declared))
    for trial, (cell, value) in enumerate(np.ndenumerate(times)):
        apply(runs, opening("ask", trial, cell[1], cell[0], None))
        if cell not in ends:
            apply(runs, {"event": "tell", "trial": trial, "value": value})
        elif ends[cell] is not None:
            apply(runs, {"event": "fail", "trial": trial, **ends[cell]})
    return judge(runs, Goal(minimize=True, guarantee=guarantee))


def every(step, column, end):
    return {(row, column): end for row in range(0, 55, step)}


@pytest.mark.parametrize(
    "ends", [every(8, 0, {}), every(8, 0, None), {(3, 0): {"timed_out": True}}]
)
def test_a_leader_that_alone_loses_runs_is_neither_claimed_nor_guaranteed(ends):
    found = verdict(ends, guarantee=True)
    assert found.best == "a" and found.error_probability == pytest.approx(0.5)
    assert not found.guaranteed and found.guaranteed_delta == np.inf
    assert "gave no result" in str(found) and found.best_set == ("a", "b")


@pytest.mark.parametrize(
    "ends",
    [
        every(8, 1, {}),
        every(8, 0, {}) | every(9, 1, {}),
        every(8, 0, {"timed_out": True}) | every(8, 1, {"timed_out": True}),
        {(row, 0): None for row in range(45, 60)},  # asked last, and so not overdue
    ],
)
def test_losses_that_cannot_overturn_the_choice_leave_the_claim(ends):
    found = verdict(ends, guarantee=True)
    assert found.error_probability < 1e-6 and found.guaranteed and found.warnings


def test_a_rival_whose_lost_runs_could_close_the_gap_stays_open():
    close = TIMES - [0, 0.4]
    assert verdict({}, times=close[1::2]).error_probability < 0.01
    found = verdict(every(2, 1, {}), times=close)
    assert found.best == "a" and found.error_probability > 0.05


def test_a_time_out_of_a_timed_run_counts_as_the_time_it_was_given():
    found = verdict(every(8, 0, {"timed_out": True, "seconds": 20.0}), are_seconds=True)
    times = np.where((np.arange(60) % 8 == 0) & (np.arange(60) < 55), 20, TIMES[:, 0])
    assert found.best == "b" and found.mean[0] == pytest.approx(times.mean())
    assert found.sample_counts.tolist() == [53, 60] and "7 time-outs" in str(found)


def test_a_range_says_how_bad_the_lost_runs_can_have_been():
    assert verdict(every(8, 0, {}), True, value_range=(0, 1.5)).guaranteed
    assert verdict(every(2, 0, {}), True, value_range=(0, 1.5)).error_probability > 0.3


def test_a_selection_does_not_stop_on_a_leader_whose_slow_runs_time_out():
    def seconds(name, seed):
        rng = np.random.default_rng([seed, name == "spiky"])
        if name == "spiky" and rng.random() < 0.3:
            raise TimeoutError
        return rng.normal(0.2 if name == "spiky" else 1.0, 0.1)

    options = {"minimize": True, "on_error": "skip", "probability": 0.95}
    found = rs.select_best(seconds, ["steady", "spiky"], 100, **options)
    assert found.error_probability >= 0.5 and found.sample_counts.sum() == 100


@pytest.mark.parametrize("target", [{"probability": 0.95}, {"guarantee": True}])
def test_two_that_always_pass_are_not_called_identical(target):
    found = rs.select_best(lambda name, seed: 1.0, ["a", "b"], 400, **target)
    assert not found.tied and not found.guaranteed and found.sample_counts.sum() == 400
