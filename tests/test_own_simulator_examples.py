import runpy

import numpy as np
from shared_data import ROOT


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_the_help_desk_verdict_agrees_with_brute_force():
    module = example("simpy_queue")
    costs = [
        np.mean([module["hourly_cost"](agents, seed) for seed in range(150)])
        for agents in (4, 5, 6)
    ]
    assert module["main"]().best == 4 + np.argmin(costs)


def test_the_borehole_is_calibrated_to_the_nearest_head():
    assert example("calibrate_borehole")["main"]().best["head"] == 410


def test_a_model_within_delta_of_the_best_is_found_from_a_fifth_of_the_answers():
    module = example("best_model")
    scores = [sum(module["score"](m, q) for q in module["questions"]) for m in module["models"]]
    chosen = scores[module["models"].index(module["main"]().best)]
    assert max(scores) - chosen <= 0.01 * len(module["questions"]) < chosen - np.median(scores)


def test_a_users_scan_learns():
    costs = example("own_scan")["main"]()
    assert costs[-1] < costs[0] / 2


def test_the_flow_line_in_batches_agrees_with_its_exact_throughput():
    module = example("flow_line")
    verdict, truth = module["main"](budget=10_000), np.asarray(module["line"].mean)
    first = verdict.ranking[0]
    assert truth[first] > truth.max() - 0.1 and not verdict.worth_switching
    assert abs(verdict.mean[first] - truth[first]) < 0.25  # 50 jobs over their time run a bit high
