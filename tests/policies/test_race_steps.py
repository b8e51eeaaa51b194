"""A race's table and its choice, against the rows that its runs met."""

import jax
import numpy as np
import pytest
from listed_draws import KEY, TABLE, draws_of

import rs_jax as rs

PILOT, STEPS = 3, 150


@pytest.fixture(scope="module")
def races():
    def race(replication):
        sizes = {"steps": STEPS, "pilot": PILOT, "replication": replication}
        trace = rs.rollout(rs.problems.replay(TABLE), "race", key=KEY, **sizes)
        return jax.device_get(trace), draws_of(replication, PILOT)

    return [race(replication) for replication in range(12)]


def test_each_alternative_runs_the_list_from_its_start(races):
    for trace, rows in races:
        table = trace.belief.table
        counts = PILOT + np.bincount(trace.alternatives, minlength=TABLE.shape[1])
        assert table.count.tolist() == counts.tolist()
        for k, count in enumerate(counts):
            up_to_edges = [(rows[: min(edge, count), k] - rows[0, k]).sum() for edge in table.edges]
            np.testing.assert_allclose(table.sums[:, k], np.diff(up_to_edges), atol=1e-9)


def test_the_choice_has_the_best_mean_on_the_draws_that_the_most_run_share(races):
    for trace, rows in races:
        table = trace.belief.table
        front = table.edges[table.edges <= np.sort(table.count)[-2]].max()
        means = np.where(table.count >= front, rows[:front].mean(axis=0), -np.inf)
        assert trace.selected == means.argmax()


def test_one_that_was_left_behind_comes_back(races):
    def has_comeback(trace):
        counts = PILOT + np.eye(7)[trace.alternatives].cumsum(axis=0)
        was_behind = (counts < 0.7 * counts.max(axis=1, keepdims=True)).any(axis=0)
        return (was_behind & (counts[-1] > 0.95 * counts.max())).any()

    assert any(has_comeback(trace) for trace, _ in races)
