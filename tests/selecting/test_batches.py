"""Vectorized simulators. A selection of one run at a time is the reference."""

import collections
import gc
import json
import re
import weakref
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rs_jax as rs
from rs_jax.errors import InputError

NOISE = np.random.default_rng(0).normal(size=10_007)
MEANS = np.random.default_rng(1).normal(size=40) / 4

LATER_SEED = rs.Selector([0, 1], 20, pilot=4).ask_batch(8)[-1].seed  # the fourth on the list


def simulator(k, seed):
    """It takes numbers or arrays."""
    return MEANS[k] + NOISE[seed % 10_007] + NOISE[(seed + 911 * k + 1) % 10_007]


def with_cost(k, seed):
    return {"score": simulator(k, seed), "cost": 1 + k / 40 + NOISE[(seed + k) % 10_007] / 20}


def runs_in(path):
    """Each finished run's alternative, seed and results, from the file alone."""
    asked, runs = {}, []
    for event in map(json.loads, path.read_text().splitlines()[1:]):
        if event["event"] in ("ask", "ask_many"):
            pairs = zip(np.ravel(event["alternative"]), np.ravel(event["seed"]), strict=True)
            asked |= dict(enumerate(pairs, event["trial"]))
        elif event["event"] in ("tell", "tell_many"):
            outputs = map(np.ravel, event.get("outputs", {"": event.get("value")}).values())
            rows = zip(np.ravel(event["trial"]), *outputs, strict=True)
            runs += [(*asked[trial], *results) for trial, *results in rows]
    return runs


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (simulator, {}),
        (simulator, {"probability": 0.9, "delta": 0.15}),
        (simulator, {"method": "halving", "minimize": True, "pilot": 2}),
        (simulator, {"guarantee": True, "delta": 1.0}),
        (simulator, {"instances": range(1000, 1200)}),
        (
            simulator,
            {"observations": [(k, 3.0, s) for k in range(9) for s in (7, 8, 9) if s != 6 + k]},
        ),
        (simulator, {"observations": [(k, 0.1, LATER_SEED) for k in range(40)]}),
        (simulator, {"observations": [(0, -9.0, LATER_SEED)]}),
        (simulator, {"observations": rs.read_table({"0": NOISE[:5], "1": NOISE[5:10]})}),
        (with_cost, {"objective": "score", "subject_to": "cost <= 1.5"}),
        (with_cost, {"objective": "score", "choose": 3, "probability": 0.5}),
    ],
    ids=lambda each: "-".join(each) if isinstance(each, dict) else "",
)
def test_batches_make_the_same_runs_in_the_same_order(function, options, tmp_path):
    paths, calls = (tmp_path / "single.jsonl", tmp_path / "batched.jsonl"), []

    def batched(k, seeds):
        calls.append(len(k))
        return function(k, seeds)

    single = rs.select_best(function, range(40), 3000, checkpoint=paths[0], **options)
    many = rs.select_best(batched, range(40), 3000, checkpoint=paths[1], vectorized=True, **options)
    assert runs_in(paths[0]) == runs_in(paths[1]) and str(single) == str(many)
    assert set(calls) <= {16, 64, 256, 1024} and len(calls) < many.sample_counts.sum() / 10
    assert str(rs.Selector.load(paths[1]).verdict()) == str(many)
    assert rs.compare(paths[1]).error_probability == pytest.approx(many.error_probability)


def test_a_round_goes_out_whole_and_padding_is_not_counted():
    calls = []

    def batched(k, seeds):
        calls.append(list(zip(k.tolist(), seeds.tolist(), strict=True)))
        values = simulator(k, seeds)
        values[len(set(calls[-1])) :] = np.nan
        return values

    verdict = rs.select_best(batched, range(40), 500, vectorized=True)
    assert {k for k, _ in calls[0]} == set(range(40)) and len(calls[0]) == 64
    distinct = collections.Counter(k for k, _ in {run for call in calls for run in call})
    assert verdict.sample_counts.tolist() == [distinct[k] for k in range(40)]
    assert verdict.sample_counts.sum() == 500


Design = collections.namedtuple("Design", "mean spread")


@pytest.mark.parametrize(
    ("alternatives", "mean_of"),
    [
        ([0.0, 2.0, 1.0], lambda x: x),
        ([(0, 1.0), (2, 1.0), (1, 1.0)], lambda x: x[0]),
        (jnp.array([[0.0, 1], [2, 1], [1, 1]]), lambda x: x[0]),
        ([{"a": {"mean": m}, "b": [1, 2]} for m in (0.0, 2.0, 1.0)], lambda x: x["a"]["mean"]),
        ([Design(m, 1.0) for m in (0.0, 2.0, 1.0)], lambda x: x.mean),
    ],
    ids=["numbers", "tuples", "rows", "dicts", "named tuples"],
)
def test_a_jax_simulator_is_vmapped_and_compiled_a_few_times(alternatives, mean_of):
    traces = []

    @jax.jit
    @jax.vmap
    def batched(design, seed):
        traces.append(jax.default_device.value)
        return mean_of(design) + jax.random.normal(jax.random.key(seed), dtype=jnp.bfloat16)

    verdict = rs.select_best(batched, alternatives, 200, vectorized=True)
    assert verdict.ranking[0] == 1 and verdict.mean[1] == pytest.approx(2, abs=0.5)
    assert traces in ([None], [None, None])  # and no device was forced on it


@pytest.mark.parametrize("alternatives", [["a", "bb"], [("a", 1), ("bb", 2)], [1, "b"], [min, max]])
def test_other_alternatives_arrive_unchanged(alternatives):
    seen = []

    def batched(names, seeds):
        seen.extend(names)
        return [(name == alternatives[1]) + seed % 3 / 9 for name, seed in zip(names, seeds)]  # noqa: B905

    assert rs.select_best(batched, alternatives, 12, vectorized=True).best == alternatives[1]
    assert set(seen) == set(alternatives)


def test_batches_shrink_until_they_fit_the_memory():
    lengths, refused = [], []

    def batched(k, seeds):
        if len(k) > 100:
            refused.append(len(k))
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 GB")
        lengths.append(len(k))
        return simulator(k, seeds)

    verdict = rs.select_best(batched, range(40), 3000, vectorized=True)
    assert max(lengths) == 64 and str(verdict) == str(rs.select_best(simulator, range(40), 3000))
    assert len(refused) == 1
    lengths.clear()
    rs.select_best(batched, range(40), 3000, vectorized=True, batch_size=20)
    assert set(lengths) == {1, 5, 20}


def is_bad(k, seeds):
    return (k == 7) | (k == 23)


def not_a_number(k, seeds):
    return np.where(is_bad(k, seeds), np.nan, simulator(k, seeds))


def ragged(k, seeds):
    pairs = zip(is_bad(k, seeds), simulator(k, seeds), strict=True)
    return [np.ones(2) if bad else value for bad, value in pairs]


def too_short(k, seeds):
    return simulator(k, seeds)[~is_bad(k, seeds)]


def masked(k, seeds):
    return np.ma.masked_array(simulator(k, seeds), is_bad(k, seeds))


def raising(k, seeds):
    if is_bad(k, seeds).any():
        raise InputError("The solver diverged.")
    return simulator(k, seeds)


FAULTS = pytest.mark.parametrize("faulty", [not_a_number, ragged, too_short, masked, raising])


@FAULTS
def test_a_fault_names_its_run_and_keeps_the_rest(faulty, tmp_path):
    path = tmp_path / "runs.jsonl"
    with pytest.raises(InputError) as caught:
        rs.select_best(faulty, range(40), 600, vectorized=True, checkpoint=path)
    seeds = {seed for _, seed, _ in runs_in(path)}
    assert re.search(rf"run of (7|23) with seed {min(seeds)}\.", caught.value.__notes__[0])
    assert sorted(k for k, _, _ in runs_in(path)) == sorted({*range(40)} - {7, 23})
    mended = rs.select_best(simulator, range(40), 600, vectorized=True, checkpoint=path)
    assert str(mended) == str(rs.select_best(simulator, range(40), 600))


@FAULTS
def test_skipped_faults_drop_only_their_alternatives(faulty):
    verdict = rs.select_best(faulty, range(40), 600, vectorized=True, on_error="skip")
    assert sorted(verdict.dropped) == [7, 23] and not verdict.failure_counts.any()
    assert verdict.sample_counts.sum() == 600


@pytest.mark.parametrize("size", [3, 8])
def test_scattered_failures_in_a_long_batch_are_not_taken_for_a_run_of_them(size):
    def unlucky(k, seeds):
        return np.where((seeds + k) % 9 == 0, np.nan, simulator(k, seeds) - MEANS[k])

    verdict = rs.select_best(unlucky, range(size), 20_000, vectorized=True, on_error="skip")
    assert not verdict.dropped and verdict.sample_counts.sum() == 20_000
    assert verdict.failure_counts.sum() == pytest.approx(2500, rel=0.1)


def test_nor_are_those_in_the_pilot_of_a_method_of_single_steps():
    def unlucky(k, seeds):
        return np.where((seeds + k) % 5 == 0, np.nan, simulator(k, seeds))

    options = {"method": "equal", "pilot": 20, "vectorized": True, "on_error": "skip"}
    assert rs.select_best(unlucky, range(8), 200, **options).sample_counts.sum() == 200


@pytest.mark.parametrize("on_error", ["raise", "skip"])
@pytest.mark.parametrize(
    ("result", "words"),
    [
        (lambda k: np.ones((len(k), 2)), r"has shape \(16, 2\)"),
        (lambda k: 1.0, "is 1.0; it must have one number for each run"),
        (lambda k: None, "is None"),
        (lambda k: {"wait": k}, "Say which to judge"),
        (lambda k: np.full(len(k), np.inf), "is inf"),
        (lambda k: [str(each) for each in k], "must be one finite number"),
        (lambda k: 1 / 0, "division by zero"),
    ],
)
def test_a_simulator_that_never_works_is_soon_given_up(result, words, on_error):
    calls = []

    def broken(k, seeds):
        calls.append(len(k))
        return result(k)

    with pytest.raises((InputError, ZeroDivisionError), match=words):
        rs.select_best(broken, range(1000), 5000, vectorized=True, on_error=on_error)
    assert len(calls) < 60


def test_declarations_are_checked_in_a_batch():
    for options, words in (
        ({"value_range": (-1, 1)}, "outside the declared range"),
        ({"deterministic": [3]}, "3 was declared deterministic"),
        ({"objective": "seconds"}, "no times of their own"),
    ):
        with pytest.raises(InputError, match=words):
            rs.select_best(simulator, range(4), 100, vectorized=True, **options)


def test_a_misspelt_output_loses_no_result(tmp_path):
    options, calls = {"vectorized": True, "checkpoint": tmp_path / "runs.jsonl"}, []
    with pytest.raises(InputError, match="score"):
        rs.select_best(with_cost, range(40), 40, objective="scor", **options)
    verdict = rs.select_best(calls.append, range(40), 40, objective="score", **options)
    assert not calls and verdict.sample_counts.sum() == 40


@pytest.mark.parametrize("last_call", [1, 4, 9])
def test_ctrl_c_keeps_the_finished_batches(last_call, tmp_path):
    path, calls = tmp_path / "runs.jsonl", []

    def interrupted(k, seeds):
        calls.append(len(set(zip(k, seeds, strict=True))))
        if len(calls) > last_call:
            raise KeyboardInterrupt
        return simulator(k, seeds)

    with pytest.raises(KeyboardInterrupt):
        rs.select_best(interrupted, range(40), 900, vectorized=True, checkpoint=path)
    assert len(runs_in(path)) == sum(calls[:-1])
    resumed = rs.select_best(simulator, range(40), 900, vectorized=last_call > 1, checkpoint=path)
    assert str(resumed) == str(rs.select_best(simulator, range(40), 900))


def test_a_resume_may_reorder_and_add_alternatives(tmp_path):
    path = tmp_path / "runs.jsonl"
    before = rs.select_best(simulator, range(30), 500, vectorized=True, checkpoint=path)
    after = rs.select_best(simulator, range(39, -1, -1), 900, vectorized=True, checkpoint=path)
    assert (after.sample_counts[::-1][:30] >= before.sample_counts).all()
    runs = runs_in(path)
    assert all(value == simulator(39 - k, seed) for k, seed, value in runs)
    assert len({run[:2] for run in runs}) == 900


def test_a_budget_in_money_is_not_overrun_by_a_batch():
    def dear_if_good(k, seeds):
        return {"score": k + NOISE[(seeds + k) % 10_007], "cost": 1.0 + 9 * (k > 36)}

    options = {"objective": "score", "budget_in": "cost", "vectorized": True}
    for budget in (20.0, 500.0, 1000.0, 2000.0, 4000.0):
        note = rs.select_best(dear_if_good, range(40), budget, **options).notes[-1]
        assert budget <= float(note.split()[3]) <= budget + 10


@pytest.mark.parametrize("method", ["paired", "equal"])
def test_a_method_of_single_steps_gets_small_batches(method):
    lengths = []

    def batched(k, seeds):
        lengths.append(len(set(zip(k, seeds, strict=True))))
        return simulator(k, seeds) + 3 * (k == 2)

    verdict = rs.select_best(batched, range(4), 60, method=method, pilot=3, vectorized=True)
    assert verdict.best == 2 and lengths == [12, *[8] * 6]


def test_asking_and_telling_in_arrays():
    selector = rs.Selector(range(40), 900)
    while trials := selector.ask_arrays(100):
        late, early = trials[: len(trials) // 2], trials[len(trials) // 2 :][::-1]
        for part in (early, late):
            selector.tell_arrays(part, simulator(part.alternatives, part.seeds))
    assert str(selector.verdict()) == str(rs.select_best(simulator, range(40), 900))


def test_what_cannot_be_told_stays_pending():
    selector, other = rs.Selector(range(40), 900), rs.Selector(range(40), 900, seed=1)
    trials = selector.ask_arrays()
    values = not_a_number(trials.alternatives, trials.seeds)
    for wrong, results, words in (
        (trials, values[1:], r"shape \(39,\)"),
        (other.ask_arrays(), values, "another Selector's"),
        (trials[[0, 0]], values[:2], "answered already"),
        (list(trials), values, "Expected Trials"),
    ):
        with pytest.raises(InputError, match=words):
            selector.tell_arrays(wrong, results)
    assert len(selector.pending) == 40
    with pytest.raises(
        InputError, match=rf"run of (7|23) with seed {trials.seeds[0]}.* 2 of these"
    ):
        selector.tell_arrays(trials, values)
    assert selector.pending == list(trials[np.isnan(values)])


@pytest.mark.parametrize(
    "change",
    [
        ('"alternative":[', '"alternative":[99,'),
        ('"alternative":[', '"alternative":[-1,'),
        ('"seed":[', '"seed":[5,'),
        ('"trial":[0,', '"trial":[1,'),
        ('"value":[', '"value":[null,'),
        ('"pilot_rows":1', '"pilot_rows":"x"'),
    ],
)
def test_a_damaged_batch_is_refused_by_its_line(change, tmp_path):
    rs.select_best(simulator, range(40), 40, vectorized=True, checkpoint=(path := tmp_path / "r"))
    path.write_text(path.read_text().replace(*change, 1))
    with pytest.raises(InputError, match=r"Line [23] of .* is damaged"):
        rs.Selector.load(path)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vectorized": True, "workers": 2}, "one batch at a time"),
        ({"vectorized": "yes"}, "vectorized"),
        ({"batch_size": 8}, "vectorized=True"),
        ({"vectorized": True, "batch_size": 0}, "batch_size"),
    ],
)
def test_options_that_do_not_fit(options, words):
    with pytest.raises(InputError, match=words):
        rs.select_best(simulator, range(4), 50, **options)


def test_a_stored_selection_of_batches_opens_whole():
    """It has a baseline, and earlier results on a finite list."""
    selector = rs.Selector.load(Path(__file__).with_name("selector_v3_batches.jsonl"))
    while trials := selector.ask_arrays():
        selector.tell_arrays(trials, trials.alternatives + trials.instances / 4)
    verdict = selector.verdict()
    assert verdict.baseline == 0 and verdict.sample_counts.tolist() == [6, 6, 6]
    assert verdict.mean.tolist() == [0.625, 1.625, 2.625] and selector.spent == 16


def test_a_selection_frees_its_runs_without_waiting_for_the_garbage_collector():
    selector = rs.Selector(range(4), 20)
    trials = selector.ask_arrays()
    selector.tell_arrays(trials, simulator(trials.alternatives, trials.seeds))
    left = weakref.ref(selector)
    gc.disable()
    try:
        del selector, trials
        assert left() is None
    finally:
        gc.enable()
