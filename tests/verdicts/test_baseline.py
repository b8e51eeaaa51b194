import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rs_jax as rs
from rs_jax.errors import InputError

MEANS = {"today": 0.0, "good": 1.0, "level": 0.0, "bad": -1.0, "worse": -3.0}
NAMES = list(MEANS)


def simulator(name, seed):
    shared, own = (np.random.default_rng([seed, *more]).normal() for more in ([], [ord(name[0])]))
    return MEANS[name] + 3 * shared + own


def priced(name, seed):
    return {"score": simulator(name, seed), "cost": 2 * (name == "good") + seed % 3 / 10}


def table(rows=40):
    return {name: np.array([simulator(name, seed) for seed in range(rows)]) for name in NAMES}


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("delta", [None, 0.1])
def test_two_alternatives_give_the_paired_t_test(minimize, delta):
    old, new = table(12)["today"], table(12)["level"]
    asked = {"baseline": "old", "minimize": minimize, "delta": delta}
    verdict = rs.compare({"new": new, "old": old}, **asked)
    gains = (old - new) if minimize else (new - old)
    expected = stats.ttest_1samp(gains, delta or 0, alternative="less").pvalue
    assert 0.12 < expected < 0.88
    assert verdict.probability_beats_baseline == pytest.approx([expected, 0])
    assert verdict.gap == pytest.approx([-gains.mean(), 0]) and verdict.worth_switching is None


@pytest.mark.parametrize("model", [None, "normal", "bootstrap"])
def test_every_gap_is_to_the_baseline(model):
    results = table()
    verdict = rs.compare(results, baseline="bad", model=model)
    gaps = [np.mean(results["bad"] - results[name]) for name in NAMES]
    assert verdict.baseline == "bad" and verdict.gap == pytest.approx(gaps)
    assert verdict.gap_interval[3].tolist() == [0, 0]
    for k in (0, 1, 2, 4):
        low, high = stats.ttest_rel(results["bad"], results[NAMES[k]]).confidence_interval()
        assert verdict.gap_interval[k] == pytest.approx([low, high], abs=0.3)
    assert verdict.probability_beats_baseline.round(1).tolist() == [1, 1, 1, 0, 0]


@pytest.mark.parametrize("model", [None, "normal", "bootstrap"])
@pytest.mark.parametrize(
    ("delta", "worth", "words"),
    [
        (0.2, True, "Switching from today is worth it: good beats it by more than 0.2"),
        (1.0, None, "not yet clear whether to switch from today: good beats it"),
        (2.0, False, "Keep today: with probability"),
    ],
)
def test_delta_decides_whether_to_switch(model, delta, worth, words):
    verdict = rs.compare(table(), baseline="today", delta=delta, model=model)
    assert verdict.worth_switching is worth
    assert all(words in text for text in (str(verdict), repr(verdict), verdict._repr_html_()))
    assert ("no more runs are needed" in str(verdict)) == (worth is not None)


@pytest.mark.parametrize("model", ["binomial", "poisson"])
def test_rates_agree_with_quadrature(model):
    results = {"new": [1] * 14 + [0] * 6, "old": [1] * 10 + [0] * 10}
    verdict = rs.compare(results, baseline="old", model=model)
    assert verdict.probability_beats_baseline[0] == pytest.approx(verdict.probability_best[0], 0.01)
    assert rs.compare(results, baseline="old", model=model, delta=2).worth_switching is False


@pytest.mark.parametrize("choose", [None, 2])
def test_the_luckiest_of_many_equals_is_seldom_believed(choose):
    tables = np.random.default_rng(0).normal(size=(100, 30, 60))
    lucky = [
        stats.ttest_rel(t[:, 1:], t[:, :1], alternative="greater").pvalue.min() for t in tables
    ]
    switches = [
        rs.compare(each, baseline=0, choose=choose, draws=500).worth_switching for each in tables
    ]
    assert np.mean(np.less(lucky, 0.02)) > 0.2 and switches.count(True) <= 8


def test_a_copy_of_the_baseline_does_not_beat_it():
    results = table() | {"good": table()["today"]}
    verdict = rs.compare(
        {name: results[name] for name in ("good", "today", "bad")}, baseline="today"
    )
    assert verdict.probability_beats_baseline[0] < 0.03 and verdict.worth_switching is False


def test_a_declared_range_gives_evidence_both_ways():
    wins = np.random.default_rng(0).random((400, 3)) < [0.5, 0.8, 0.2]
    verdict = rs.compare(wins, baseline=0, value_range=(0, 1), delta=0.1)
    assert verdict.probability_beats_baseline.round(2).tolist() == [0, 1, 0]


def test_the_baseline_is_shown_however_low_it_ranks(tmp_path):
    verdict = rs.compare(np.random.default_rng(0).normal(range(20), size=(9, 20)), baseline=0)
    lines = str(verdict).splitlines()
    assert lines[9].split()[0] == "0" and "baseline" in lines[9] and lines[10] == "... and 13 more"
    assert float(lines[3].split()[3]) == pytest.approx(-verdict.gap[19], abs=0.1)
    assert "better than the baseline" in verdict.plot().axes[0].get_xlabel()
    assert "than that of 0" in verdict.report(tmp_path / "page.html").read_text()


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("options", [{}, {"method": "halving"}, {"choose": 2}], ids=str)
def test_a_hopeless_baseline_meets_every_draw(options, vectorized):
    seeds = {name: set() for name in NAMES}

    def noting(name, seed):
        seeds[name].add(seed)
        return simulator(name, seed)

    function = np.vectorize(noting) if vectorized else noting
    verdict = rs.select_best(
        function, NAMES, 300, baseline="worse", vectorized=vectorized, **options
    )
    assert len(set().union(*seeds.values()) - seeds["worse"]) <= 1 and verdict.worth_switching
    assert verdict.sample_counts[4] > 2 * rs.select_best(simulator, NAMES, 300).sample_counts[4]
    assert verdict.sample_counts.sum() == 300 and verdict.gap[1] == pytest.approx(-4, abs=0.5)


def test_a_method_of_single_steps_keeps_it_too():
    counts = rs.select_best(simulator, NAMES, 150, baseline="worse", method="paired").sample_counts
    assert counts[4] >= counts.max() - 1


def test_a_deterministic_baseline_needs_two_runs():
    def run(name, seed):
        return -9.0 if name == "today" else simulator(name, seed)

    verdict = rs.select_best(run, NAMES, 300, baseline="today", deterministic=["today"])
    assert verdict.sample_counts[0] < verdict.sample_counts.max() / 2


@pytest.mark.parametrize("goal", [{}, {"choose": 3}], ids=str)
def test_a_stop_waits_until_the_switch_is_settled(goal):
    options = {"probability": 0.95, "delta": 0.8} | goal
    plain = rs.select_best(simulator, NAMES, 5000, **options)
    verdict = rs.select_best(simulator, NAMES, 5000, baseline="today", **options)
    assert verdict.worth_switching is True
    assert 2 * plain.sample_counts.sum() < verdict.sample_counts.sum() < 5000


def test_it_is_never_dropped(tmp_path):
    def failing(name, seed):
        return simulator(name, seed) / (name not in ("today", "bad"))

    options = {"baseline": "today", "on_error": "skip", "checkpoint": tmp_path / "runs.jsonl"}
    with pytest.raises(InputError, match=r"baseline today keeps failing.*ZeroDivisionError"):
        rs.select_best(failing, NAMES, 200, **options)
    assert rs.select_best(simulator, NAMES, 200, **options).worth_switching
    with pytest.raises(InputError, match="is the baseline"):
        rs.Selector(NAMES, 50, baseline="bad").drop("bad")


def test_a_checkpoint_remembers_it_and_a_resume_may_change_it(tmp_path):
    path = tmp_path / "runs.jsonl"
    selector = rs.Selector(NAMES, 100, checkpoint=path)
    selector.drop("level")
    verdict = rs.select_best(simulator, NAMES, 200, baseline="level", checkpoint=path)
    assert not verdict.dropped and str(rs.compare(path)) == str(verdict)
    assert rs.Selector.load(path, alternatives=NAMES[1:] + NAMES[:1]).verdict().baseline == "level"
    assert rs.compare(path, baseline="bad").gap[3] == 0
    assert rs.compare(rs.read_table(path, ignore="today")).baseline == "level"
    assert rs.compare(rs.read_table(path, ignore="level")).baseline is None


def test_under_a_constraint_only_the_feasible_beat_it():
    goal = {"objective": "score", "subject_to": "cost <= 1", "delta": 0.6}
    assert rs.select_best(priced, NAMES, 400, baseline="today", **goal).worth_switching is False
    verdict = rs.select_best(priced, NAMES, 400, baseline="good", **goal)
    assert verdict.worth_switching and verdict.probability_beats_baseline[0] > 0.99
    assert "better by" in str(verdict)


def test_on_a_pareto_set_to_beat_is_to_dominate():
    costs = np.random.default_rng(0).normal([1, 2, 0, 0, 2], 0.1, (40, 5))
    results = {"score": table(), "cost": dict(zip(NAMES, costs.T, strict=True))}
    verdict = rs.compare(results, objective=["score", "cost"], minimize="cost", baseline="worse")
    assert verdict.probability_beats_baseline[[0, 2, 3, 4]].round(2).tolist() == [1, 1, 1, 0]
    verdict = rs.compare(results, objective=["score", "cost"], minimize="cost", baseline="good")
    assert verdict.worth_switching is False


def test_a_leader_that_loses_its_bad_runs_is_not_switched_to():
    def censored(name, seed):
        value = MEANS[name] + np.random.default_rng([seed, ord(name[0])]).normal()
        return np.nan if name == "level" and value < 0 else value

    options = {"baseline": "today", "on_error": "skip"}
    verdict = rs.select_best(censored, ["today", "level"], 600, **options)
    assert verdict.best == "level" and verdict.worth_switching is None


def test_an_unknown_baseline_is_refused():
    with pytest.raises(InputError, match=r"baseline.*'todya'.*today"):
        rs.compare(table(), baseline="todya")
    with pytest.raises(InputError, match="baseline"):
        rs.Selector([1.0, 2.0], 10, baseline=3)
    assert rs.Selector([1.0, 2.0], 10, baseline=2)._runs.conditions.baseline == 1
    assert rs.Selector(np.eye(3), 10, baseline=[0, 0, 1])._runs.conditions.baseline == 2


def test_the_command(cli, tmp_path):
    path = tmp_path / "results.csv"
    np.savetxt(
        path, np.transpose([*table().values()]), "%g", ",", header=",".join(NAMES), comments=""
    )
    found = json.loads(
        cli("compare", str(path), "--baseline", "today", "--delta", "0.2", "--json").stdout
    )
    assert (found["baseline"], found["worth_switching"]) == ("today", True)
    assert (
        found["alternatives"][0]["probability_beats_baseline"]
        > 0.95
        > 0
        > found["alternatives"][0]["gap"]
    )


def test_one_poor_run_is_not_said_to_beat_it_because_the_field_does():
    runs = np.random.default_rng(0).normal([0] + [3] * 14, 1, (30, 15))
    earlier = [(k, x, seed) for (seed, k), x in np.ndenumerate(runs)] + [(15, runs[0, 0] - 1, 0)]
    earlier += [(k, 3.0 + k / 100, 0) for k in range(16, 36)]
    selector = rs.Selector(range(36), 0, observations=earlier, baseline=0)
    assert selector.verdict().probability_beats_baseline[15] <= 0.5


def wards(limit, **options):
    """Today's wait is 10. "lean" is cheapest of the rest, and waits 0.1 under a limit of 5."""
    noise = np.random.default_rng(0).normal(size=(30, 3))
    waits = pd.DataFrame(noise - noise.mean(0), columns=["today", "lean", "lavish"])
    waits += [10, 4.9, 1]
    tables = {"cost": waits * 0 + [1, 2, 9], "wait": waits}
    asked = {"objective": "cost", "minimize": True, "subject_to": [f"wait <= {limit}"]}
    return rs.compare(tables, baseline="today", **asked | options)


def test_advice_to_switch_names_the_choice_even_if_another_is_surer_to_beat_the_baseline():
    verdict = wards(5)
    assert verdict.best == "lean" and verdict.worth_switching
    assert verdict.probability_beats_baseline[1] < 0.95 < verdict.probability_beats_baseline[2]
    advice = str(verdict).splitlines()[-1]
    assert "today seems to break the constraints" in advice
    assert advice.index("lean beats it") < advice.index("lavish")


def test_a_baseline_that_breaks_the_constraints_is_not_recommended():
    verdict = wards(-5)
    assert verdict.worth_switching is False and "Keep" not in str(verdict)
    assert "Keep today" in str(wards(20)) and "break" not in str(wards(20))


def test_a_win_in_one_of_two_objectives_is_not_worded_as_a_win_in_both():
    asked = {"objective": ["cost", "wait"], "subject_to": None, "delta": {"cost": 1, "wait": 2}}
    assert "by more than 1 in cost or 2 in wait, and is no worse in any" in str(wards(0, **asked))
