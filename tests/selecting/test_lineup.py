"""Adding and dropping alternatives, and the files that record it."""

import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from selecting.toy import METHODS, drive, options, simulator

import rs_jax as rs
from rs_jax.selecting.stepwise import split_method


def runs_of(trials):
    return [(trial.alternative, trial.seed) for trial in trials]


def assert_keeps(verdict, trials):
    counts = Counter(trial.alternative for trial in trials)
    assert verdict.sample_counts.tolist() == [counts[name] for name in verdict.names]
    assert len(set(runs_of(trials))) == len(trials)


@METHODS
def test_an_added_alternative_catches_up_on_the_seeds_and_can_win(method, tmp_path):
    given = options(method) | {"checkpoint": tmp_path / "runs"}
    before = drive(selector := rs.Selector(["a", "b"], **given), count=14)
    selector.add("d")
    after = drive(selector, count=10)
    selector = rs.Selector(["a", "b"], **given)  # the same script, run again
    selector.add("d")
    after += drive(selector)
    verdict = selector.verdict()
    assert verdict.names == ("a", "b", "d") and verdict.best == "d" and selector.spent == 60
    assert_keeps(verdict, before + after)
    assert runs_of(after)[0] == ("d", before[0].seed)
    np.testing.assert_array_equal(rs.Selector.load(tmp_path / "runs").verdict().mean, verdict.mean)


@METHODS
def test_a_resume_takes_more_alternatives_in_any_order(method, tmp_path):
    path = tmp_path / "runs"
    before = drive(rs.Selector(["a", "b"], **options(method, 20), checkpoint=path))
    content = path.read_bytes()
    for names, budget, message in [("bda", 20, "budget must be at least 2"), ("bd", 60, "'a' is")]:
        with pytest.raises(rs.InputError, match=message):
            rs.Selector(list(names), **options(method, budget), checkpoint=path)
    assert path.read_bytes() == content
    after = drive(selector := rs.Selector(list("bda"), **options(method), checkpoint=path))
    assert len(after) == 40 and selector.verdict().names == ("b", "d", "a")
    assert_keeps(selector.verdict(), before + after)
    assert selector.verdict().best == "d"
    with pytest.raises(rs.InputError, match="budget of 60 leaves too few"):
        selector.add("c")


@METHODS
def test_a_dropped_alternative_gets_no_runs_and_comes_back_with_its_own(method, tmp_path):
    given = options(method) | {"checkpoint": tmp_path / "runs"}
    made = drive(selector := rs.Selector(list("abc"), **given), count=12)
    under_way = selector.ask_batch(6)
    selector.drop("b")
    assert (
        selector.pending == [trial for trial in under_way if trial.alternative != "b"] != under_way
    )
    for trial in under_way:
        selector.tell(trial, simulator(trial.alternative, trial.seed))
    without = drive(selector := rs.Selector(["a", "c"], **given), count=15)
    assert len(without) == 15 and "b" not in {trial.alternative for trial in without}
    assert selector.verdict().names == ("a", "c") and selector.verdict().dropped == ("b",)
    selector.add("b")
    made += under_way + without + drive(selector)
    assert selector.verdict().best == "b" and len(made) == 60
    assert_keeps(selector.verdict(), made)


def test_a_drop_refunds_nothing_and_leaves_at_least_one():
    drive(selector := rs.Selector(list("abc"), **options("paired")), count=12)
    selector.drop("b")
    assert len(drive(selector)) == 48
    selector.drop("a")
    for name, message in [("c", "last alternative"), ("z", "not one of")]:
        with pytest.raises(rs.InputError, match=message):
            selector.drop(name)


def test_features_and_declarations_follow_their_alternatives(tmp_path):
    given = {"budget": 60, "method": "equal", "checkpoint": tmp_path / "runs"}
    selector = rs.Selector(["a", "b"], features=[1, 2], deterministic=["b"], **given)
    with pytest.raises(rs.InputError, match="features are 1 for each"):
        selector.add("c")
    selector.add("c", features=3)
    selector.drop("a")
    lineup = selector._current().lineup
    assert split_method(lineup, rs.Method.named("equal"))[1][0].tolist() == [[2], [3]]
    assert lineup.runs.conditions.is_deterministic[lineup.members].tolist() == [True, False]
    with pytest.raises(rs.InputError, match="other features"):
        rs.Selector(list("cba"), features=[1, 2, 3], **given)
    assert rs.Selector(list("cba"), features=[3, 2, 1], **given).ask().alternative in "bc"


@METHODS
def test_a_checkpoint_warm_starts_another_selection_on_its_seeds(method, tmp_path):
    path = tmp_path / "runs"
    before = drive(rs.Selector(list("abc"), **options(method, 30), checkpoint=path))
    before = [trial for trial in before if trial.alternative != "a"]
    after = drive(selector := rs.Selector(list("dcb"), **options(method, 30), observations=path))
    assert len(after) == 30 and selector.verdict().best == "d"
    assert_keeps(selector.verdict(), before + after)
    assert runs_of(after)[0] == ("d", before[0].seed)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_file_of_each_version_opens_whole_and_resumes(version, tmp_path):
    path = Path(shutil.copy(Path(__file__).with_name(f"selector_v{version}.jsonl"), tmp_path))
    header, *events = map(json.loads, path.read_text().splitlines())
    kinds = {"ask", "tell", "fail", "observe"}
    kinds |= {"error", "halt", "add", "drop", "restore"} if version > 1 else set()
    kinds |= {"propose"} if version > 2 else set()
    assert header["version"] == version and {event["event"] for event in events} == kinds
    loaded, table = rs.Selector.load(path), rs.read_table(path)
    verdict = loaded.verdict()
    assert table.names == tuple(map(str, verdict.names)) and len(loaded.pending) == 1
    assert np.isfinite(table.values).sum(axis=0).tolist() == verdict.sample_counts.tolist()

    calls, settings = [], header["settings"]
    same = {key: settings[key] for key in ("budget", "seed", "minimize")}
    resumed = rs.select_best(
        lambda *run: calls.append(run) or run[1] % 7, verdict.names, **same, checkpoint=path
    )
    assert (
        calls[0] == runs_of(loaded.pending)[0] and len(calls) == same["budget"] - loaded.spent + 1
    )
    assert resumed.sample_counts.sum() == verdict.sample_counts.sum() + len(calls)
    header, *rewritten = map(json.loads, path.read_text().splitlines())
    values = [event["value"] for event in events if "value" in event]
    assert (
        header["version"] == 3
        and [e["value"] for e in rewritten if "value" in e][: len(values)] == values
    )


def test_version_1_keeps_its_pilot(tmp_path):
    path = Path(__file__).with_name("selector_v1.jsonl")
    cells = [json.loads(line).get("pilot", "") for line in path.read_text().splitlines()[1:]]
    rs.Selector.load(path).save(tmp_path / "runs")
    lineup = rs.Selector.load(tmp_path / "runs")._current().lineup
    found = [lineup.pilot._cells.get(trial) for trial in range(lineup.runs.count)]
    assert found == [cell for cell in cells if cell != ""]
