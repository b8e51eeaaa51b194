import numpy as np
import pytest
from scipy import stats

from rs_jax.runs.seeds import Seeds


def drawn(seed, count):
    seeds = Seeds(seed)
    listed = [seeds.on_list(0, position, 0) for position in range(count)]
    return np.array(listed), np.array([seeds.unless_tried(0, None, n) for n in range(count)])


def test_no_seed_comes_twice_where_random_ones_would():
    seeds = np.concatenate(drawn(0, 100_000))  # some 9 random pairs would be equal
    assert len(set(seeds.tolist())) == 200_000 and seeds.min() >= 1 and seeds.max() <= 2**31 - 2


@pytest.mark.parametrize("seed", [0, 1, 2**63 - 1])
def test_remainders_bits_and_hashes_are_uniform_singly_and_in_pairs(seed):
    p_values = []
    for seeds in drawn(seed, 6000):
        picks = [(seeds % n, n) for n in (*range(2, 33), 64, 353, 700)]
        picks += [(seeds >> shift & 7, 8) for shift in range(29)]
        picks += [(seeds * a % m % 13, 13) for a, m in ((16807, 2**31 - 1), (2654435761, 2**32))]
        picks += [(x[::2] * n + x[1::2], n * n) for x, n in picks if n < 17]
        p_values += [stats.chisquare(np.bincount(x, minlength=n)).pvalue for x, n in picks]
    # Too even a spread is a pattern too.
    assert min(p_values) > 1e-5 and max(p_values) < 1 - 1e-5


def test_neighbouring_selections_share_no_seeds():
    assert len({int(x) for seed in range(30) for x in np.concatenate(drawn(seed, 30))}) == 1800
