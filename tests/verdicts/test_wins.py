import numpy as np
import pytest
from scipy import stats

import rs_jax as rs
from rs_jax.cli.verdicts import as_dict, print_table
from rs_jax.verdicts.wins import probability_largest


@pytest.mark.parametrize(
    "concentration", [[1, 2], [7.4, 3.4, 6.9, 0.4, 0.4], [1e6, 1e6 + 900, 5], [1.02] + [0.02] * 99]
)
def test_the_chance_of_the_largest_share_is_that_of_sampling(concentration):
    draws = np.random.default_rng(0).dirichlet(concentration, 40_000)
    expected = np.bincount(draws.argmax(axis=1), minlength=len(concentration)) / len(draws)
    np.testing.assert_allclose(probability_largest(np.array(concentration)), expected, atol=0.008)


def test_chicks_system_that_wins_nine_runs_of_ten_and_has_the_worse_mean(capsys):
    table = {"steady": [10.0] * 100, "lucky": ([9.0] * 9 + [20]) * 10}
    verdict = rs.compare(table, wins=True, value_range=(0, 20))
    assert verdict.best == "lucky"
    np.testing.assert_allclose(verdict.win_rate, [91 / 102, 11 / 102])
    assert verdict.probability_most_wins[1] == pytest.approx(stats.beta.sf(0.5, 11, 91), abs=1e-13)
    assert as_dict(verdict)["alternatives"][1]["win_rate"] == pytest.approx(91 / 102)
    print_table(verdict)
    printed = capsys.readouterr().out
    assert "steady won 90 of the 100 rows" in printed and "not the same as" in printed
    assert "P(wins most)" in printed and "89.2%" in printed


def test_ties_twins_gaps_and_minimising():
    a, b = [0, 0, 0, 1, 1, 0, np.nan], [1, 1, 1, 0, 1, 0, 0]
    options = {"wins": True, "minimize": True, "value_range": (0, 1), "paired": True}
    verdict = rs.compare({"a": a, "twin": a, "b": b}, **options)
    chance = stats.beta.sf(0.5, 4 + 1, 2 + 1)  # three wins, one loss and two ties
    np.testing.assert_allclose(verdict.win_rate, [5 / 16, 5 / 16, 3 / 8])
    np.testing.assert_allclose(verdict.probability_most_wins, [chance / 2, chance / 2, 1 - chance])
    assert rs.compare({"a": a, "b": b}, **options | {"wins": False}).win_rate is None
    with pytest.raises(rs.InputError, match="a result for every alternative"):
        rs.compare({"a": [0, 1, np.nan, np.nan], "b": [np.nan, np.nan, 0, 1]}, **options)
