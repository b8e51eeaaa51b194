import numpy as np
import pandas as pd
import pytest

import rs_jax as rs


def test_the_rows_of_two_wide_tables_are_matched_by_their_labels():
    values = np.random.default_rng(0).normal(size=(2, 20, 3))
    values[:, :5, 0] = np.nan
    score, cost = (pd.DataFrame(x, [f"q{n}" for n in range(20)], [*"abc"]) for x in values)
    goal = {"objective": "score", "subject_to": "cost <= 0"}
    expected = rs.compare({"score": score, "cost": cost}, **goal)
    found = rs.compare({"score": score, "cost": cost[::-1]}, **goal)
    assert found.probability_best == pytest.approx(expected.probability_best)
    assert found.sample_counts.tolist() == [15, 20, 20]
