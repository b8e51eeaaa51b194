"""A sweep with a budget, a pilot for each method, and measures."""

import jax
import numpy as np
import pandas as pd
import pytest
from sweeps import tiny

import rs_jax as rs

PROBLEM = {"name": "correlated_normal", "alternatives": 3}
ASKED = {"draws": "by_alternative", "delta": 0.4, "level": 0.8}
ASKED["measures"] = ["coverage", "calibration", "shares", "time"]
METHODS = [{"name": "equal", "pilot": [2, 5]}, tiny.method("own", pilot=1)]
pytestmark = pytest.mark.xdist_group("budgets")


def run(folder, **changes):
    config = {"replications": 16, "block": 8, "budget": 30, "methods": METHODS, "problem": PROBLEM}
    return rs.sweeps.run(config | ASKED | {"probability": 0.9} | changes, folder, plot=False)


def test_stored_blocks_hold_what_one_simulation_measures(tmp_path):
    run(tmp_path, replications=8)
    first = tiny.blocks(tmp_path)
    run(tmp_path)
    assert first.items() < tiny.blocks(tmp_path).items()

    stored = rs.sweeps.load(tmp_path).result("equal", method_pilot=5)
    with jax.enable_x64(True):
        sizes = {"key": jax.random.key(0), "steps": 15, "pilot": 5, "replications": 16}
        direct = rs.simulate(rs.problems.correlated_normal(3), "equal", **sizes, **ASKED)
    for name in ("coverage", "stated_probability", "shares", "mean_opportunity_cost"):
        np.testing.assert_allclose(getattr(stored, name), getattr(direct, name), atol=1e-7)
    np.testing.assert_allclose(stored.calibration(), direct.calibration())
    np.testing.assert_allclose(stored.good_selection(), direct.good_selection(0.4))

    summary = pd.read_csv(tmp_path / "summary.csv")
    assert summary[["pilot", "steps"]].values.tolist() == [[2, 24], [5, 15], [1, 27]]
    assert summary["coverage"][1] == pytest.approx(direct.coverage.value[-1])
    assert summary["coverage"].isna().tolist() == [False, False, True]  # its belief has no interval
    assert summary["runs_to_reach"][1] == direct.runs_to_reach(0.9, 0.4)
    assert (summary["seconds_per_decision"] > 0).all()
    curves = pd.read_csv(tmp_path / "curves.csv").groupby("method", sort=False)["total_runs"]
    assert curves.min().tolist() == [6, 15, 3] and (curves.max() == 30).all()
    measures = pd.read_csv(tmp_path / "measures.csv").query("pilot == 5")
    np.testing.assert_allclose(measures["stated_probability"], direct.stated_probability.value)


@pytest.mark.parametrize("change", [{"draws": "by_step"}, {"level": 0.9}, {"delta": 0.1}])
def test_blocks_of_another_question_are_not_reused(tmp_path, change):
    run(tmp_path, methods=["equal"], pilot=5)
    run(tmp_path, methods=["equal"], pilot=5, **change)
    assert len(tiny.blocks(tmp_path)) == 4


def test_a_broken_rule_fails_alone_with_its_place(tmp_path):
    with pytest.warns(RuntimeWarning, match="replication 0, .*NaN or infinite in `mean` at step 1"):
        results = tiny.run(tmp_path, methods=[tiny.method("a"), tiny.method("b", poison=np.inf)])
    assert {row["method"] for row in results.summary()} == {"a"}


def test_a_stop_on_an_overconfident_rule_is_noted_in_the_report(tmp_path):
    stop = {"name": "correct_selection", "probability": 0.9}
    with pytest.warns(UserWarning, match="overconfident"):
        run(tmp_path, methods=["kl"], pilot=5, stop=stop, measures=[])
    assert "overconfident" in rs.sweeps.report(tmp_path).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"steps": 5}, "steps or budget, not both"),
        ({"budget": 14}, r"For equal \(pilot=5\) on correlated_normal: A pilot of 5 takes 15"),
        ({"methods": [{"name": "kl", "pilot": 1}]}, "at least 2 for this method"),
        ({"problem": PROBLEM | {"steps": 9}}, "Write budget in place of steps"),
        ({"measures": ["covrage"]}, "did you mean 'coverage'"),
        ({"level": 95}, "level"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(tmp_path, change, message):
    with pytest.raises(rs.InputError, match=message):
        run(tmp_path / "out", **change)
    assert not (tmp_path / "out").exists()
