import jax
import jax.numpy as jnp
import numpy as np
import pytest
from samples import sample_of
from scipy import stats

import rs_jax as rs
from rs_jax.verdicts.gaps import gaps_to
from rs_jax.verdicts.stopping import open_rivals


class Known(rs.AbstractBelief):
    """The leader's own entry is not zero, as it would not be in a user's first attempt."""

    mean: jax.Array
    variance: jax.Array

    def gap_uncertainty(self, leader):
        return self.variance + self.variance[leader], jnp.inf


def test_two_normal_means_stop_exactly_at_their_probability_and_loss():
    belief = Known(jnp.array([0.0, 2.0]), jnp.array([0.5, 0.5]))
    chance, loss = stats.norm.cdf(2), stats.norm.pdf(2) - 2 * stats.norm.sf(2)
    for slack, is_sure in ((1e-6, True), (-1e-6, False)):
        assert rs.stopping.correct_selection(chance - slack)(belief) == is_sure
        assert rs.stopping.correct_selection(stats.norm.cdf(2.5) - slack, 0.5)(belief) == is_sure
        assert rs.stopping.opportunity_cost(loss + slack)(belief) == is_sure


@pytest.mark.parametrize("variance", [-1.0, jnp.nan])
def test_an_impossible_variance_is_not_certainty(variance):
    belief = Known(jnp.array([0.0, 2.0]), jnp.full(2, variance, float))
    assert not rs.stopping.correct_selection(0.9)(belief)
    assert not rs.stopping.opportunity_cost(0.1)(belief)


@pytest.mark.parametrize("value_range", [None, (0, 1)])
def test_the_running_record_opens_the_same_rivals_as_the_live_test(value_range):
    rng, stop = np.random.default_rng(0), rs.stopping.guaranteed(0.9, 0.05, value_range=value_range)

    @jax.jit
    def open_after_each_row(table):
        def add(record, step):
            row, k = table[step // 4], step % 4
            record = stop.add(record, k, row[k], row, jnp.arange(4) < k)
            return record, stop._open_rivals(record, 0)

        return jax.lax.scan(add, stop.start(table[:3], 60), jnp.arange(12, 240))[1][3::4]

    table = rng.beta([6, 5, 3, 1], 3, (60, 4))
    table[:, 3] = 0.1
    found = np.asarray(open_after_each_row(table))
    for rows in range(4, 61):
        runs = sample_of(table[:rows], value_range=value_range, list_length=60)
        expected = open_rivals(runs, gaps_to(runs, 0), 0.1, runs.margin(0.05))
        assert found[rows - 4].tolist() == expected.tolist()
    assert found[0, 1:].all() and not found[-1].any() and len(set(found.sum(axis=0))) == 4


def test_a_guarantee_revisits_dropped_rivals_and_refuses_an_observation_out_of_range():
    table = np.random.default_rng(0).random((500, 4)) < [0.3, 0.6, 0.45, 0.5]
    problem, gaps = rs.problems.replay(1.0 * table), table.mean(0).max() - table.mean(0)

    def run(**options):
        stop = rs.stopping.guaranteed(0.9, 0.02, **options)
        sizes = {"steps": 20_000, "replications": 16, "pilot": 1, "keep_curves": False}
        return rs.simulate(problem, "halving", key=jax.random.key(0), stop=stop, **sizes)

    result = run(value_range=(0, 1))
    assert result.samples_used.max() < 20_000 and np.mean(gaps[result.selected] > 0.02) <= 0.1
    assert np.mean(result.sample_counts[:, 0]) < np.mean(result.sample_counts[:, 3]) / 2
    with pytest.raises(rs.InputError, match="observation"):
        run(value_range=(0, 0.5))
