"""The table of runs, against a plain model of what the events mean."""

import json
import random
from collections import Counter

import numpy as np
import pytest
from samples import observed

from rs_jax.runs.events import apply, history, opening
from rs_jax.runs.table import Conditions, Runs, RunState
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.judge import judge


def random_events(seed, count=300):
    rng, trials, pending = random.Random(seed), 0, []
    for _ in range(count):
        kind = rng.choice(["ask", "ask", "observe", *["tell", "tell", "fail"] * bool(pending)])
        if kind in ("ask", "observe"):
            seed, slot = rng.choice([None, -1, 5, 6, 2**62]), rng.choice([None, 0, 3])
            event, trials = opening(kind, trials, rng.randrange(4), seed, slot), trials + 1
            pending += [event["trial"]] * (kind == "ask")
        else:
            event = {"event": kind, "trial": pending.pop(rng.randrange(len(pending)))}
        if kind == "fail":
            event |= {"reason": "x", "timed_out": rng.random() < 0.5}
        elif kind != "ask":
            several = {"outputs": {"wait": rng.random(), "use": rng.random()}}
            event |= rng.choice([{"value": rng.random()}, several])
            event |= rng.choice([{}, {"seconds": rng.random()}])
        yield event


def table_of(events):
    runs = Runs(range(4), Conditions(np.zeros(4, bool), are_adaptive=True))
    for event in events:
        apply(runs, event)
    return runs


@pytest.mark.parametrize("seed", range(5))
def test_the_columns_and_tallies_are_what_the_events_say_and_give_them_back(seed):
    runs, rows = table_of(events := list(random_events(seed))), {}
    for event in events:
        rows[event["trial"]] = rows.get(event["trial"], {}) | event
    states = {"ask": "PENDING", "tell": "DONE", "observe": "DONE", "fail": "FAILED"}
    for number, row in rows.items():
        state = "TIMED_OUT" if row.get("timed_out") else states[row["event"]]
        outputs = row.get("outputs", {"value": row["value"]} if "value" in row else {})
        assert (RunState(runs.state[number]).name, runs.outputs_of(number)) == (state, outputs)
        np.testing.assert_equal(runs.seconds[number], row.get("seconds", np.nan))
    tally = Counter((states[row["event"]], row["alternative"]) for row in rows.values())
    for state, column in {"DONE": runs.finished, "FAILED": runs.failures}.items():
        assert column.tolist() == [tally[state, k] for k in range(4)]
    assert runs.spent == sum(row["event"] in ("ask", "tell") for row in rows.values())
    assert json.loads(json.dumps(list(history(runs)))) == events


def test_any_output_can_be_judged():
    runs, rng = table_of([]), np.random.default_rng(0)
    for trial, k in enumerate([0, 1, 2, 3] * 20):
        outputs = {"wait": k + rng.normal(), "use": rng.normal() - k}
        apply(runs, opening("observe", trial, k, trial // 4, None) | {"outputs": outputs})
    assert [judge(runs, Goal(objective=name)).best for name in ("wait", "use")] == [3, 0]


@pytest.mark.parametrize("seed", range(20))
def test_runs_share_a_draw_exactly_when_they_are_the_same_repeat_of_one_seed(seed):
    rng = np.random.default_rng(seed)
    k, values = rng.integers(3, size=30).tolist(), rng.integers(2, size=30).tolist()
    on_list = [100 - k[:n].count(k[n]) for n in range(30)]
    seeds = on_list if seed % 2 else rng.choice([None, 3, 9, -1], 30).tolist()
    among = np.array([0, 2] if seed % 3 else [0, 1, 2])
    results = observed(3, k, seeds, values).results(among)
    runs = [run for run in zip(k, seeds, values, strict=True) if run[0] in among]
    earlier = [[x for x in runs[:n] if x[:2] == run[:2]] for n, run in enumerate(runs)]
    keys = [(run[1], len(before)) for run, before in zip(runs, earlier, strict=True)]
    assert results.draw.tolist() == [list(dict.fromkeys(keys)).index(key) for key in keys]
    copies = [run[1] is not None and e[:1] == [run] for run, e in zip(runs, earlier, strict=True)]
    assert results.is_copy.tolist() == copies
