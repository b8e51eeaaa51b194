import itertools

import jax
import numpy as np
import pytest
from reference_values import assert_logs_agree, cases, dof_of
from scipy import integrate, stats

import rs_jax as rs
from rs_jax.numerics.best_gain import best_gain
from rs_jax.numerics.envelope import log_gains
from rs_jax.numerics.gain_bounds import log_gain_bounds

LINES = 11


def padded(values):
    """Repeating a line changes nothing, and one length means one compilation."""
    return np.resize(np.array(values, float), LINES)


def test_matches_reference_values():
    known = cases("expected_gain")
    values = [
        rs.log_expected_gain(padded(c["intercepts"]), padded(c["slopes"]), dof_of(c)) for c in known
    ]
    assert_logs_agree(values, [case["log_gain"] for case in known])


@pytest.mark.parametrize("seed", range(4))
def test_matches_quadrature(seed):
    generator = np.random.default_rng(seed)
    (a, b), dof = generator.normal(size=(2, LINES)), generator.uniform(3, 30)
    crossings = sorted((a[i] - a[j]) / (b[j] - b[i]) for i in range(LINES) for j in range(i))
    edges, density = [-np.inf, *crossings, np.inf], stats.t(dof).pdf
    pieces = itertools.pairwise(edges)
    total = sum(
        integrate.quad(lambda t: np.max(a + b * t) * density(t), *ends)[0] for ends in pieces
    )
    assert float(rs.log_expected_gain(a, b, dof)) == pytest.approx(
        np.log(total - a.max()), abs=1e-6
    )


def test_gradient_matches_differences_and_is_finite_without_gain():
    gradient = jax.jit(jax.grad(rs.log_expected_gain, (0, 1, 2)))
    (a, b, da, db), step = np.random.default_rng(0).normal(size=(4, LINES)), 1e-6
    ahead, behind = (rs.log_expected_gain(a + h * da, b + h * db, 5 + h) for h in (step, -step))
    by_a, by_b, by_dof = gradient(a, b, 5.0)
    assert by_a @ da + by_b @ db + by_dof == pytest.approx(
        float(ahead - behind) / (2 * step), rel=1e-5
    )

    assert rs.log_expected_gain(a, np.ones(LINES), 5.0) == -np.inf
    for lines in ((a, np.ones(LINES), 5.0), (np.zeros(LINES), b, 5.0), (a, b / 100, np.inf)):
        assert all(np.isfinite(part).all() for part in gradient(*lines))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [1, 2], 1.0), "dof"),
        (([0, np.nan], [1, 2], 3), r"intercepts\[1\] is NaN"),
        (([0, 1], [1, 2, 3], 3), "2 intercepts and 3 slopes"),
    ],
)
def test_bad_lines_are_refused(arguments, message):
    with pytest.raises(rs.InputError, match=message):
        rs.log_expected_gain(*arguments)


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
    ("size", "dtype", "tolerance", "backend"),
    [
        (2, np.float64, 1e-8, "cpu"),
        (21, np.float64, 1e-8, "cpu"),
        (9, np.float32, 1e-3, "cpu"),
        (9, np.float64, 1e-8, "gpu"),
    ],
)
def test_the_fast_choice_has_the_best_full_score(size, dtype, tolerance, backend, monkeypatch):
    mean, matrix, variances, dof = map(
        np.array, zip(*hard_problems(size, 2400, dtype), strict=True)
    )
    with monkeypatch.context() as patch:  # the code that a GPU would get, run here
        patch.setattr(jax, "default_backend", lambda: backend)
        chosen = np.asarray(jax.jit(jax.vmap(best_gain))(mean, matrix, variances, dof))
    weights = 1 / np.sqrt(np.where(variances > 0, variances, np.inf))

    def scores(mean, matrix, weights, dof):
        return log_gains(mean, (matrix - matrix[mean.argmax()][None]) * weights[None], dof)

    full = np.asarray(jax.jit(jax.vmap(scores))(mean, matrix, weights, dof))
    assert not np.isnan(full).any()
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
