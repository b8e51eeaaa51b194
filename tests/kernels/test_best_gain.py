import functools

import jax
import numpy as np
import pytest
from reference_values import assert_logs_agree

import rs_jax as rs
from rs_jax.compiling import forms
from rs_jax.kernels import best_gain, few_rows
from rs_jax.kernels.gain_bounds import log_gain_bounds
from rs_jax.numerics.envelope import log_gains

USUAL = forms.default_setting()


def hard_problems(size, count, dtype):
    """Random covariances of every rank and scale, with ties, twins and constant alternatives."""
    generator = np.random.default_rng(size)
    for index in range(count):
        factor = generator.normal(size=(size, generator.integers(1, 2 * size)))
        factor += generator.choice([0, 10]) * generator.normal(size=factor.shape[1])
        factor *= generator.lognormal(0, generator.choice([0, 0.3, 3]), (size, 1))
        mean = generator.normal(size=size) * 10 ** generator.uniform(-3, 3)
        match index % 8:
            case 1:
                mean[:] = 7
            case 2:
                mean[generator.integers(size, size=2)] = mean.max()
            case 3:
                mean[:2], factor[1] = mean.max(), factor[0]
            case 4:
                factor[generator.integers(size, size=2)] = 0
            case 5:
                mean[0] = -1e12
        unit = 10.0 ** generator.choice(
            [0, 0, 0, -30, -19, -14, 14, 19, 30] if dtype == np.float64 else [0, -5, 5]
        )
        matrix = factor @ factor.T * unit**2
        dof = generator.choice([1.05, 2, 7, 27, 5000, np.inf], size if index % 2 else 1)
        yield [
            np.asarray(x, dtype)
            for x in (mean * unit, matrix, np.diag(matrix), np.resize(dof, size))
        ]


@pytest.mark.parametrize(
    ("size", "dtype", "tolerance", "setting"),
    [
        (2, np.float64, 1e-8, USUAL),
        (21, np.float64, 1e-8, USUAL),
        (21, np.float64, 1e-8, "unhinted"),
        (9, np.float32, 1e-3, USUAL),
        (9, np.float64, 1e-8, "gpu"),
        (9, np.float32, 1e-3, "gpu"),
        (21, np.float64, 1e-8, "gpu"),
    ],
)
def test_the_fast_choice_has_the_best_full_score(size, dtype, tolerance, setting):
    mean, matrix, variances, dof = map(
        np.array, zip(*hard_problems(size, 2400, dtype), strict=True)
    )
    with forms.setting(setting):
        chosen = np.asarray(jax.jit(jax.vmap(best_gain))(mean, matrix, variances, dof))
    full = np.asarray(jax.vmap(log_gains)(mean, matrix, variances, dof))
    assert not np.isnan(full).any()
    some = np.isfinite(full.max(axis=1))
    assert some.mean() > 0.8
    assert_logs_agree(full[np.arange(len(full)), chosen][some], full.max(axis=1)[some], tolerance)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-3)])
def test_a_few_rows_of_a_covariance_give_the_best_full_score(dtype, tolerance, monkeypatch):
    monkeypatch.setattr(few_rows, "FEWEST_ALTERNATIVES", 100)
    problems = list(hard_problems(131, 160, dtype))
    with forms.setting(USUAL):
        choose = functools.partial(best_gain, is_covariance=True)
        # Alone, as the engine runs them, and side by side.
        run = jax.jit(choose) if dtype == np.float64 else jax.jit(jax.vmap(choose))
        batches = problems if dtype == np.float64 else [map(np.array, zip(*problems, strict=True))]
        chosen = np.ravel([run(*batch) for batch in batches])
    full = np.array([log_gains(*problem) for problem in problems])
    some = np.isfinite(full.max(axis=1))
    assert some.mean() > 0.8
    assert_logs_agree(full[np.arange(len(full)), chosen][some], full.max(axis=1)[some], tolerance)


def test_bounds_enclose_the_gain_at_any_scale_and_are_tight_for_two_lines():
    generator = np.random.default_rng(1)
    count = 40_000
    unit = 10 ** np.where(np.arange(count) < count / 2, 0, generator.uniform(-40, 40, count))
    gaps = np.vstack([np.zeros(count), 10 ** generator.uniform(-6, 0, (2, count))]) * unit
    rises = generator.normal(size=(3, count)) * 10 ** generator.uniform(-5, 1, count) * unit
    rises[0], rises[2, ::2], gaps[1, ::7] = 0, 0, 0
    dof = np.where(generator.random(count) < 0.1, np.inf, 1 + generator.lognormal(1, 3, count))
    exact = jax.jit(jax.vmap(rs.log_expected_gain, (1, 1, 0)))(-gaps, rises, dof)
    (bounds,) = jax.jit(log_gain_bounds)(
        gaps, gaps[1:].min(0), (rises * unit)[None], 0 * unit[None], unit[None] ** 2, dof[None]
    )
    assert np.all((bounds.real <= exact) & (exact <= bounds.imag))
    two_lines = (rises[2] == 0) & (exact > -100) & (abs(np.log10(unit)) < 10) & (gaps[1] > 0)
    assert np.max((bounds.imag - bounds.real)[two_lines]) < 0.01


def test_one_large_matrix_alone_gives_the_choices_of_a_block():
    problem, sizes = rs.problems.correlated_normal(201), {"steps": 30, "replications": 4}
    alone, together = (
        rs.simulate(problem, "moment", key=jax.random.key(0), block_size=size, **sizes)
        for size in (None, 4)
    )
    np.testing.assert_array_equal(alone.sample_counts, together.sample_counts)
