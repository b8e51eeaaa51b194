"""A race's table and its choice, against the rows that its runs met."""

import equinox as eqx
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


def test_one_that_has_waited_catches_up_if_it_is_in_question(races):
    plan = jax.jit(rs.Method.named("race").policy.__call__)
    for trace, _ in races:
        belief = trace.belief
        last, progress = belief.count.argmin(), rs.Progress(belief.count - PILOT, 60, None)
        lifted = belief.table.origin + 10 * (np.arange(7) == last)
        in_question = eqx.tree_at(lambda belief: belief.table.origin, belief, lifted)
        usual, runs = (plan(each, progress, KEY)[0][last] for each in (belief, in_question))
        assert runs >= usual + 10
