import numpy as np

from rs_jax.runs.table import Conditions, Runs
from rs_jax.verdicts.gaps import leading_gaps
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.judge import chosen_gaps
from rs_jax.verdicts.lost_runs import sample_with_losses


def test_a_methods_pick_gives_way_to_one_that_is_clearly_better_though_not_the_leader():
    values = np.random.default_rng(0).normal([0, 1, 0], [1, 1, 0], (100, 3))
    values[:, 2] = 1.5 + 40 * (-1) ** np.arange(100)  # it leads, but says little
    conditions = Conditions(np.zeros(3, bool), are_adaptive=True)
    sample = sample_with_losses(Runs.from_table("abc", values, conditions), np.arange(3), Goal())
    assert leading_gaps(sample).leader == 2 and chosen_gaps(sample, Goal(), 0).leader == 1
