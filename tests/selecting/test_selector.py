import dataclasses
import itertools
import json
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest
from compilations import count_compilations

import rs_jax as rs
from rs_jax.engine.streams import key_at, streams_from
from rs_jax.runs.seeds import Seeds
from rs_jax.selecting.pilot import Cells

NAMES, MEANS = ["a", "b", "c"], {"a": 0.0, "b": 0.3, "c": 0.1}
OPTIONS = {"budget": 40, "pilot": 3, "seed": 5, "method": "paired"}


def simulator(name, seed):
    shared, own = (np.random.default_rng([seed, *extra]).normal() for extra in ([], [ord(name)]))
    return MEANS[name] + shared + 0.3 * own


def run(selector, count=10**6):
    made = []
    while len(made) < count and not selector.done:
        made.append(trial := selector.ask())
        selector.tell(trial, simulator(trial.alternative, trial.seed))
    return made


def assert_same(first, second):
    np.testing.assert_array_equal(first.sample_counts, second.sample_counts)
    np.testing.assert_array_equal(first.mean, second.mean)
    np.testing.assert_array_equal(first.probability_best, second.probability_best)


@pytest.fixture(scope="module")
def straight():
    return rs.select_best(simulator, NAMES, **OPTIONS)


def test_finds_the_best_and_spends_the_budget_on_shared_seeds(straight):
    assert straight.best == "b" and straight.sample_counts.sum() == 40
    seeds = [trial.seed for trial in run(rs.Selector(NAMES, **OPTIONS))]
    assert len(set(seeds)) < 22 and all(
        type(seed) is int and 0 < seed < 2**31 - 1 for seed in seeds
    )


def test_minimising_mirrors_maximising(straight):
    mirrored = rs.select_best(lambda *run: -simulator(*run), NAMES, minimize=True, **OPTIONS)
    assert mirrored.best == "b"
    np.testing.assert_array_equal(mirrored.mean, -straight.mean)


def test_ten_saved_and_ten_more_equal_twenty_without_recompiling(straight, tmp_path):
    with count_compilations() as compilations:
        selector = rs.Selector(NAMES, **OPTIONS)
        first = run(selector, 10)
        selector.save(tmp_path / "state.jsonl")
        assert first + run(rs.Selector.load(tmp_path / "state.jsonl"), 10) == run(
            rs.Selector(NAMES, **OPTIONS), 20
        )
    assert not compilations


KILLED = """
import os, signal, sys
import rs_jax as rs
calls = []
def simulator(name, seed):
    calls.append(name)
    if len(calls) == 14:
        os.kill(os.getpid(), signal.SIGKILL)
    return seed % 97 / 10 + ord(name)
rs.select_best(simulator, list("abc"), 20, method="equal", checkpoint=sys.argv[1])
"""


def test_a_killed_process_resumes_even_with_a_torn_last_line(tmp_path):
    path, calls = tmp_path / "runs.jsonl", []
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == -signal.SIGKILL
    with path.open("a") as file:
        file.write('{"event": "tell", "tri')

    def counted(name, seed):
        calls.append(name)
        return seed % 97 / 10 + ord(name)

    resumed = rs.select_best(counted, NAMES, 20, method="equal", checkpoint=path)
    assert len(calls) == 20 - 13
    assert_same(resumed, rs.select_best(counted, NAMES, 20, method="equal"))
    assert_same(resumed, rs.Selector.load(path).verdict())


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_an_error_keeps_the_finished_runs_even_without_a_checkpoint(
    straight, error, tmp_path, monkeypatch
):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    calls = []

    def fragile(name, seed):
        calls.append(name)
        if len(calls) == 15:
            raise error
        return simulator(name, seed)

    with pytest.raises(error) as caught:
        rs.select_best(fragile, NAMES, **OPTIONS)
    path = re.search("checkpoint='(.*)'", caught.value.__notes__[-1])[1]
    assert_same(rs.select_best(fragile, NAMES, checkpoint=path, **OPTIONS), straight)
    assert len(calls) == 41


def test_parallel_runs_overlap_and_survive_a_neighbours_error(tmp_path):
    together, path = threading.Barrier(3, timeout=60), tmp_path / "runs.jsonl"

    calls = []

    def one_fails(name, seed):
        calls.append(name)
        if len(calls) <= 3:
            together.wait()
        if name == "a":
            raise RuntimeError("licence expired")
        return simulator(name, seed)

    with ThreadPoolExecutor(3) as pool:
        with pytest.raises(RuntimeError, match="licence"):
            rs.select_best(
                one_fails,
                NAMES,
                **OPTIONS | {"budget": 9},
                checkpoint=path,
                executor=pool,
                observations=[(name, 0.1 * row) for row in range(2) for name in NAMES],
            )
        assert path.read_text().count('"tell"') >= 2
        verdict = rs.select_best(simulator, NAMES, **OPTIONS, checkpoint=path, executor=pool)
    assert verdict.sample_counts.sum() == 46


def test_the_order_of_answers_does_not_matter():
    verdicts = []
    for order in (1, -1):
        selector = rs.Selector(NAMES, **OPTIONS)
        while batch := selector.ask_batch(7):
            assert selector.pending == batch
            for trial in batch[::order]:
                selector.tell(trial, simulator(trial.alternative, trial.seed))
        verdicts.append(selector.verdict())
    assert_same(*verdicts)
    assert verdicts[0].sample_counts.sum() == 40


def test_failed_trials_are_retried_on_a_new_seed_and_not_charged():
    selector = rs.Selector(NAMES, **OPTIONS)
    for done in (1, 12):
        run(selector, done)
        selector.fail(failed := selector.ask())
        retry = run(selector, 1)[0]
        assert (retry.alternative, retry.seed) != (failed.alternative, failed.seed)
    run(selector)
    assert selector.verdict().sample_counts.sum() == 40


def test_a_warm_start_replaces_the_pilot_and_unasked_runs_count_as_evidence():
    earlier = [(name, simulator(name, seed), seed) for name in NAMES for seed in (7, 8, 9)]
    selector = rs.Selector(NAMES, budget=1, observations=earlier)
    means = np.reshape([value for _, value, _ in earlier], (3, 3)).mean(axis=1)
    np.testing.assert_allclose(selector.verdict().mean, means)
    selector.observe("a", 50.0)
    assert selector.verdict().sample_counts.tolist() == [4, 3, 3] and selector.spent == 0
    selector.observe("b", 0.0)
    selector.observe("c", 0.0)
    assert selector.verdict().mean[0] > means[0] + 5


def test_a_table_warm_starts_as_its_seeded_runs_do_and_no_run_is_repeated(tmp_path):
    earlier = [(name, simulator(name, seed), seed) for name in NAMES for seed in range(1, 9)]
    earlier = [run for run in earlier if run[0] != "b" or run[2] not in (3, 4)]
    lines = [f"{name},{value},{seed}" for name, value, seed in earlier]
    (tmp_path / "runs.csv").write_text("\n".join(["name,value,seed", *lines]))
    seeded, tabled = (
        rs.Selector(NAMES, 12, observations=given) for given in (earlier, tmp_path / "runs.csv")
    )
    assert_same(seeded.verdict(), tabled.verdict())
    for selector in (seeded, tabled):
        made = [(trial.alternative, trial.seed) for trial in run(selector)]
        assert min(seed for _, seed in made) > 0
        assert len({*made, *((name, seed) for name, _, seed in earlier)}) == 12 + len(earlier)


def test_a_file_outlives_changes_to_a_composed_method_and_to_the_pilots_layout(tmp_path):
    method = rs.Method.named("paired")
    selector = rs.Selector(NAMES, **OPTIONS | {"method": method})
    run(selector, 12)
    selector.save(tmp_path / "runs")
    wrapped = method.replace(select=lambda belief: belief.mean.argmax())
    loaded = rs.Selector.load(tmp_path / "runs", method=wrapped)
    # It is compiled apart, perhaps at another level of optimisation.
    np.testing.assert_allclose(loaded.verdict().mean, selector.verdict().mean, rtol=1e-12)

    pilot = Cells(Seeds(0), 3, 2, scattered=[0, 1])
    pilot.note_open(trial=0, place=2, seed=None, position=0, slot=0)
    assert pilot.scattered == [2, 1]


def test_stops_at_its_target():
    sure = rs.select_best(simulator, NAMES, 5000, pilot=3, probability=0.99)
    assert sure.sample_counts.sum() < 1000 and sure.probability_best.max() > 0.985


@pytest.mark.parametrize(
    "value", [np.nan, np.inf, None, "3", [1.0, 2.0], 1j, 10**400], ids=lambda v: f"{v!r:.8}"
)
def test_a_bad_result_is_refused_by_name_and_changes_nothing(value, tmp_path):
    selector = rs.Selector(NAMES, **OPTIONS, checkpoint=tmp_path / "runs")
    trial = selector.ask()
    before = (tmp_path / "runs").read_bytes()
    with pytest.raises(rs.InputError, match=f"result for '{trial.alternative}'"):
        selector.tell(trial, value)
    assert selector.pending == [trial] and (tmp_path / "runs").read_bytes() == before
    selector.tell(trial, 1.0)
    with pytest.raises(rs.InputError, match="not pending"):
        selector.tell(trial, 1.0)


def test_foreign_changed_newer_and_damaged_files_are_refused_untouched(tmp_path):
    path = tmp_path / "runs"
    first = rs.Selector(NAMES, **OPTIONS, checkpoint=path)
    run(first, 4)
    run(rs.Selector(NAMES, **OPTIONS, checkpoint=path), 1)
    with pytest.raises(rs.InputError, match="another Selector"):
        first.ask()
    good = path.read_text()
    for content, change, message in [
        (good, {"alternatives": ["a", "b", "x"]}, "other alternatives"),
        (good, {"minimize": True}, "other minimize"),
        (good, {"observations": [("a", 1.0)]}, "other observations"),
        (good.replace('"version": 3', '"version": 4'), {}, "format version 4"),
        (good.replace('"tell"', '"tel', 1), {}, "Line 3"),
        ("a,b\n1,2\n", {}, "not a Selector's file"),
    ]:
        path.write_text(content)
        with pytest.raises(rs.InputError, match=message):
            rs.Selector(**{"alternatives": NAMES} | OPTIONS | change, checkpoint=path)
        assert path.read_text() == content
    with pytest.raises(rs.InputError, match="not a Selector's file"):
        first.save(path)


def test_a_small_budget_says_the_minimum():
    with pytest.raises(rs.InputError, match="at least 9"):
        rs.Selector(NAMES, budget=8, method="paired")
    with pytest.raises(rs.InputError, match="at least 3"):
        rs.Selector(NAMES, budget=2)


@dataclasses.dataclass
class Design:
    servers: int


@pytest.mark.parametrize(
    "options", [{}, {"method": "paired", "pilot": 200}, {"guarantee": True}, {"method": "halving"}]
)
def test_the_order_within_a_row_is_shuffled_by_the_seed(options):
    def rows(seed):
        calls = {}

        def drifting(k, seed):
            calls.setdefault(seed, []).append(k)
            return len(calls) + np.random.default_rng([seed, k]).normal()

        rs.select_best(drifting, range(2), 400, seed=seed, **options)
        return [row for row in calls.values() if len(row) == 2]

    assert (found := rows(0)) == rows(0) != rows(1)
    assert len(found) > 40 and np.mean(found, axis=0) == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize("drift", [0, 0.05, -0.05])
def test_a_drifting_machine_is_warned_of(drift):
    clock, rng = iter(range(100)), np.random.default_rng(0)
    verdict = rs.select_best(lambda k, seed: rng.normal(k + drift * next(clock)), range(3), 100)
    assert ("drift" in str(verdict)) == bool(drift)


def test_any_alternatives_come_back_as_they_were(tmp_path):
    plain = [{"s": 20, 3: (1.5, None)}, ("x", [1]), "é"]
    rs.Selector(plain, **OPTIONS).save(tmp_path / "plain")
    asked = [trial.alternative for trial in rs.Selector.load(tmp_path / "plain").ask_batch(3)]
    assert sorted(asked, key=plain.index) == plain

    designs = [Design(servers) for servers in (1, 2, 3)]
    verdict = rs.select_best(
        lambda d, seed: d.servers + seed % 5 / 9,
        designs,
        **OPTIONS,
        checkpoint=tmp_path / "objects",
    )
    assert verdict.best is designs[2]
    with pytest.raises(rs.InputError, match="alternatives="):
        rs.Selector.load(tmp_path / "objects")
    assert rs.Selector.load(tmp_path / "objects", alternatives=[Design(n) for n in (1, 2, 3)]).done


def test_a_stored_version_1_file_still_opens():
    path = Path(__file__).with_name("selector_v1.jsonl")
    events = [json.loads(line)["event"] for line in path.read_text().splitlines()[1:]]
    assert set(events) == {"ask", "tell", "fail", "observe"}
    selector = rs.Selector.load(path)
    assert (
        selector.verdict().sample_counts.sum()
        == events.count("tell") + events.count("observe")
        == 16
    )
    assert len(selector.pending) == 1


def test_a_version_1_file_goes_on_with_paired_when_no_method_is_named(tmp_path):
    path, calls = tmp_path / "runs", []
    path.write_bytes(Path(__file__).with_name("selector_v1.jsonl").read_bytes())

    def counted(name, seed):
        calls.append(name)
        return seed % 7 / 7

    names = ["a", {"servers": 2}, ("s", 20)]
    verdict = rs.select_best(counted, names, 30, minimize=True, checkpoint=path)
    assert calls and verdict.sample_counts.sum() == 16 + len(calls)
    assert json.loads(path.read_text().splitlines()[0])["settings"]["method"] == "paired"
    rs.Selector(names, 30).save(tmp_path / "new")
    assert '"method": "race"' in (tmp_path / "new").read_text()


def test_features_find_a_peak_among_more_alternatives_than_runs():
    points = np.linspace(0, 1, 60)

    def hill(x, seed):
        return -((x - 0.7) ** 2) + np.random.default_rng(seed).normal(0, 0.01)

    assert abs(rs.select_best(hill, list(points), 30, features=points).best - 0.7) < 0.1


def test_makes_the_engines_choices_on_the_same_observations():
    problem = rs.problems.normal([0, 0.1, 0.2], [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]])
    result = rs.simulate(
        problem, "paired", key=jax.random.key(5), steps=31, replications=1, pilot=3
    )
    streams, sample = streams_from(jax.random.key(5)), jax.jit(problem.sample.__func__)
    selector, rows, costs = rs.Selector(range(3), **OPTIONS), {}, []
    while not selector.done:
        trial = selector.ask()
        stream, index = (
            (streams.pilot, trial.number // 3)
            if trial.number < 9
            else (streams.noise, trial.number - 9)
        )
        row = rows.setdefault(trial.seed, sample(problem, key_at(stream, 0, index)))
        selector.tell(trial, row[trial.alternative])
        if trial.number >= 8:
            costs.append(0.2 - float(problem.mean[selector.verdict().best]))
    np.testing.assert_array_equal(selector.verdict().sample_counts - 3, result.sample_counts[0])
    np.testing.assert_allclose(costs, result.opportunity_cost[0])


@pytest.mark.parametrize(("slowdown", "words"), [(0, None), (0.01, None), (0.5, "about 50%")])
def test_a_machine_that_is_busy_for_a_while_is_warned_of(slowdown, words):
    rng, clock = np.random.default_rng(0), itertools.count()

    def timed(k, seed):
        return {"seconds": rng.normal(1 + k / 1000, 0.002) + slowdown * (100 < next(clock) < 200)}

    verdict = rs.select_best(timed, range(2), 300, objective="seconds", minimize=True)
    assert ("drift" in str(verdict)) == bool(words) and (words or "") in str(verdict)
