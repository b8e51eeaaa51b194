"""Economic stopping, of a belief and of a live selection."""

import jax
import numpy as np
import pytest
from plain_methods import tail_loss
from samples import sample_of
from scipy import stats

import rs_jax as rs
from rs_jax.beliefs.base import Facts
from rs_jax.beliefs.independent import IndependentBelief
from rs_jax.beliefs.kalman import KalmanBelief
from rs_jax.engine import driving
from rs_jax.methods import METHODS
from rs_jax.verdicts.field import true_leads
from rs_jax.verdicts.gaps import leading_gaps
from rs_jax.verdicts.odds import losses, rival_odds
from rs_jax.verdicts.stopping import batch_returns

stops = jax.jit(lambda rule, belief: rule(belief))


def break_even(mean, noise, count):
    """The highest price that any numbers of runs of the leader and of one rival would repay."""
    a, b = np.meshgrid(np.arange(300), np.arange(300))
    a, b, prices = a.ravel()[1:], b.ravel()[1:], []
    for j in range(1, len(mean)):
        fall = noise[0] * (1 / count[0] - 1 / (count[0] + a))
        move = np.sqrt(fall + noise[j] * (1 / count[j] - 1 / (count[j] + b)))
        prices.append(np.max(move * tail_loss((mean[0] - mean[j]) / move, np.inf) / (a + b)))
    return max(prices)


@pytest.mark.parametrize(
    ("mean", "noise", "count"),
    [
        ([0.8, 0, -9], [1, 1, 1], [10, 10, 10]),  # one run is all but worthless, and a batch is not
        ([0.5, 0, -9], [1, 4, 1], [400, 10, 10]),  # only the rival is worth running
        ([0.5, 0, -9], [4, 1, 1], [10, 400, 10]),  # only the leader
        ([0.01, 0, -9], [1, 2, 1], [20, 20, 20]),  # one run is the best buy
    ],
)
def test_it_stops_at_the_price_that_the_best_batch_would_just_repay(mean, noise, count):
    mean, noise, count = np.array([mean, noise, count], float)
    belief = KalmanBelief(mean, np.diag(noise / count), noise, np.full(3, np.inf))
    price = break_even(mean, noise, count)
    assert stops(rs.stopping.sampling_cost(1.001 * price), belief)
    assert not stops(rs.stopping.sampling_cost(0.95 * price), belief)


def test_rivals_share_the_price_of_the_leaders_runs():
    mean, noise, count = np.array([[0.8, 0, 0], [1, 1, 1], [10, 10, 10.0]])
    belief = KalmanBelief(mean, np.diag(noise / count), noise, np.full(3, np.inf))
    price = break_even(mean, noise, count) * 2 * 2 / 3  # two comparisons for three alternatives
    assert stops(rs.stopping.sampling_cost(1.001 * price), belief)
    assert not stops(rs.stopping.sampling_cost(0.95 * price), belief)


def test_every_methods_belief_can_be_priced():
    for name, build in METHODS.items():
        if name in ("kernel", "linear") or name.startswith(("kl", "moment_")):
            continue  # these have the belief of kalman or of moment

        def first_answer(pilot, method=build()):  # noqa: B008
            belief = driving.first_belief(method, pilot, Facts(3, None, lambda: pilot, 9), None)
            return rs.stopping.sampling_cost(0.1)(belief)

        assert jax.eval_shape(first_answer, np.eye(3)).shape == ()


def test_certainty_stops_and_a_belief_without_a_count_is_named():
    class Bare(rs.AbstractBelief):
        mean: jax.Array

        def gap_uncertainty(self, leader):
            return self.mean, np.inf

    rule = rs.stopping.sampling_cost(1e-9)
    assert stops(rule, IndependentBelief(np.zeros(3), np.zeros(3), np.full(3, 5.0)))
    with pytest.raises(rs.InputError, match="`count`"):
        stops(rule, Bare(np.ones(2)))
    for bad in (0, -1, None, np.nan):
        with pytest.raises(rs.InputError, match="cost"):
            rs.stopping.sampling_cost(bad)


def test_the_return_on_a_tables_next_batch_is_the_integral_over_its_outcomes():
    table = np.random.default_rng(0).normal(size=(60, 2))
    table += [0.2, 0] - table.mean(axis=0)
    runs = sample_of(table)
    gaps, cost = leading_gaps(runs), runs.margin(1e-5)
    leads, t = true_leads(runs, gaps), np.linspace(0, 20, 20_001)
    error, pdf = stats.sem(table[:, 0] - table[:, 1]) / runs.unit, stats.t.pdf(t, 59)

    def gain(revealed):
        return np.trapezoid(np.maximum(np.sqrt(revealed) * error * t - 0.2 / runs.unit, 0) * pdf, t)

    assert losses(runs, gaps, leads, rival_odds(runs, gaps, leads))[1] == pytest.approx(
        gain(1), 0.02
    )
    best = max(gain(n / (60 + n)) / (2 * n * cost) for n in range(10, 200, 10))
    assert batch_returns(runs, gaps, leads, cost)[0] == pytest.approx(best, 0.03)


def test_a_selection_buys_more_runs_the_cheaper_they_are(tmp_path):
    def simulator(k, seed):
        return 0.3 * k + np.random.default_rng(seed).normal(size=3)[k]

    def spent(cost, **options):
        options |= {"method": "halving", "cost": cost}
        return rs.select_best(simulator, range(3), 3000, **options).sample_counts.sum()

    dear, cheap = (np.mean([spent(cost, seed=s) for s in range(5)]) for cost in (1e-2, 1e-5))
    assert dear < 60 and 3 * dear < cheap < 2000
    path = tmp_path / "runs.jsonl"
    assert spent(1e-2, checkpoint=path) < spent(1e-6, checkpoint=path)
    with pytest.raises(rs.InputError, match="Leave out `cost`"):
        spent(0.1, guarantee=True)
