"""Rough scores must never decide what exact ones would decide otherwise."""

import jax
import numpy as np
import pytest

from rs_jax import kernels
from rs_jax.compiling import forms
from rs_jax.kernels import screening
from rs_jax.policies import bandits, independent

LANES, SIZE = 3000, 13
SCORES = {
    "independent_kg": (independent._log_gain, "gaps noise count"),
    "ll": (independent._LOG_NEED[True], "gaps noise count leader"),
    "zero_one": (independent._LOG_NEED[False], "gaps noise count leader"),
    "improvement": (bandits._log_improvement, "gaps noise"),
    "improvement over": (bandits._log_improvement_over, "signed noise leader"),
}
pytestmark = pytest.mark.parametrize("name", SCORES)


def arguments(name):
    """At any scale and distance, with twins, twins but for the 7th to 10th digit, and no noise."""
    generator = np.random.default_rng(0)

    def powers(low, high, *shape):
        return 10 ** generator.uniform(low, high, (LANES, *shape))

    scale = np.where(np.arange(LANES)[:, None] % 4, powers(-3, 3, 1), powers(-30, 30, 1))
    noise = powers(-1, 1, SIZE) * scale**2 * (generator.random((LANES, SIZE)) > 0.02)
    count = np.round(2 + powers(-1, 1, SIZE) * powers(0, 4, 1))
    gaps = powers(-2, 0, SIZE) * powers(-3, 4, 1) * scale
    for array in (gaps, noise, count):
        array[::2, 7:] = array[::2, 1:7]
    noise[::4] *= 1 + powers(-10, -7, 1)[::4] * generator.normal(size=noise[::4].shape)
    gaps[:, 0], signs = 0, generator.choice([-1, 1], (LANES, 1))
    known = {"gaps": gaps, "noise": noise, "count": count, "signed": gaps * signs}
    return [known.get(each, np.zeros(LANES, np.int32)) for each in SCORES[name][1].split()]


def exact_scores(name):
    score = jax.vmap(lambda *arrays: SCORES[name][0](*arrays, rough=False))
    return np.asarray(jax.jit(score)(*arguments(name)))


def test_a_rough_score_is_within_a_quarter_of_the_margin(name):
    score = jax.vmap(lambda *arrays: screening._rough(*arrays, score=SCORES[name][0]))
    rough, exact = np.asarray(jax.jit(score)(*arguments(name))), exact_scores(name)
    # Any NaN hands the whole replication to the exact scores.
    trusted = (rough < np.inf).all(axis=1)
    assert trusted.mean() > 0.5
    limits = screening.RELATIVE_MARGIN / 4, screening.MARGIN / 4
    np.testing.assert_allclose(rough[trusted], exact[trusted], *limits)


def test_the_choice_has_the_best_exact_score(name):
    exact = exact_scores(name)
    for setting in {forms.default_setting(), "unhinted"}:
        with forms.setting(setting):
            choose = jax.vmap(lambda *arrays: kernels.best_score(SCORES[name][0], *arrays))
            choices = np.asarray(jax.jit(choose)(*arguments(name)))
        np.testing.assert_allclose(
            exact[np.arange(LANES), choices], exact.max(axis=1), 1e-13, 1e-12
        )
        assert (choices[2::4] < 7).all(), "the first of two twins"
