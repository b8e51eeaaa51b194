import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference_values import assert_logs_agree, cases
from scipy import optimize, special, stats

import rs_jax as rs

RULES = {
    "kl": rs.kl_update,
    "moment": rs.moment_update,
    "moment_kl": rs.moment_kl_update,
    "moment_kl_corrected": functools.partial(rs.moment_kl_update, corrected=True),
    "kl_exact_dof": functools.partial(rs.kl_update, exact=True),
}
FIELDS = ("mean", "scale", "count", "dof")
PILOT = np.random.default_rng(0).multivariate_normal([0, 0.3, 0.5], 0.5 + 0.5 * np.eye(3), 6)


def assert_belief_is(belief, expected):
    for field in FIELDS:
        np.testing.assert_allclose(
            getattr(belief, field), expected[field], rtol=1e-10, err_msg=field
        )


@pytest.mark.parametrize(
    "case", cases("niw_updates"), ids=lambda case: str(np.shape(case["pilot"]))
)
def test_matches_reference_values(case):
    prior = jax.jit(rs.NormalInverseWishart.from_samples)(np.array(case["pilot"]))
    assert_belief_is(prior, case["prior"])
    for name, update in RULES.items():
        assert_belief_is(
            update(prior, case["alternative"], case["observation"]), case["after"][name]
        )
    for rule, expected in case["log_knowledge_gradient"].items():
        assert_logs_agree(rs.log_knowledge_gradient(prior, rule), expected)


def test_conjugate_updates_in_sequence_give_the_joint_posterior():
    prior, rows = (
        rs.NormalInverseWishart.from_samples(PILOT),
        np.random.default_rng(1).normal(size=(5, 3)),
    )
    belief = functools.reduce(rs.conjugate_update, rows, prior)
    shift = rows.mean(axis=0) - PILOT.mean(axis=0)
    scale = 6 * np.cov(PILOT.T) + 4 * np.cov(rows.T) + 6 * 5 / 11 * np.outer(shift, shift)
    assert_belief_is(
        belief,
        {"mean": np.vstack([PILOT, rows]).mean(axis=0), "scale": scale, "count": 11, "dof": 15},
    )


def exact_posterior_draws(prior, k, y, count=400_000):
    """Covariances from the prior, their importance weights, and the means' law given each."""
    mean, q = np.asarray(prior.mean), float(prior.count)
    sigma = stats.invwishart(float(prior.dof), prior.scale).rvs(count, random_state=0)
    weights = stats.norm.pdf(y, mean[k], np.sqrt(sigma[:, k, k] * (1 + 1 / q)))
    gain = sigma[:, k] / sigma[:, k, k, None] / (q + 1)
    covariance = (sigma - gain[:, :, None] * sigma[:, None, k]) / q
    return weights / weights.sum(), mean + gain * (y - mean[k]), covariance


def test_moment_matches_importance_sampling_of_the_exact_posterior():
    prior = rs.NormalInverseWishart.from_samples(PILOT)
    weights, means, covariances = exact_posterior_draws(prior, 1, 2.0)
    belief = rs.moment_update(prior, 1, 2.0)
    np.testing.assert_allclose(belief.mean, weights @ means, atol=1e-3)
    matched = belief.scale / (belief.count * (belief.dof - 3 - 1))
    np.testing.assert_allclose(matched, np.tensordot(weights, covariances, 1), rtol=0.01)


def divergence(prior, k, y, mean, scale, dof):
    """KL(candidate || exact posterior) up to a constant, from the inverse Wishart's moments."""
    size, q, b = len(mean), float(prior.count), float(prior.dof)
    new_q, precision, move = q + 1 / size, dof * np.linalg.inv(scale), mean - np.asarray(prior.mean)
    log_scale = np.linalg.slogdet(scale)[1]
    log_sigma = log_scale - size * np.log(2) - special.digamma((dof - np.arange(size)) / 2).sum()
    own = dof * (log_scale - size * np.log(2)) / 2 - special.multigammaln(dof / 2, size)
    own -= (dof + size + 2) * log_sigma / 2 + dof * size / 2
    under_prior = (
        -(
            (b + size + 2) * log_sigma
            + np.sum(prior.scale * precision)
            + q * move @ precision @ move
        )
        / 2
    )
    marginal = dof - size + 1
    log_variance = np.log(scale[k, k] / 2) - special.digamma(marginal / 2)
    likelihood = -(log_variance + (y - mean[k]) ** 2 * marginal / scale[k, k] + 1 / new_q) / 2
    return own - under_prior - likelihood


@pytest.mark.parametrize(("exact", "y"), [(False, 2.0), (True, 0.6), (True, 9.0)])
def test_kl_matches_a_numerical_minimisation_of_the_divergence(exact, y):
    prior = jax.tree.map(np.asarray, rs.NormalInverseWishart.from_samples(PILOT))
    lower = np.tril_indices(3)

    def unpack(x):
        factor = np.zeros((3, 3))
        factor[lower] = x[3:9]
        return x[:3], factor @ factor.T, prior.dof + x[9]

    start = np.concatenate([prior.mean, np.linalg.cholesky(prior.scale)[lower], [1 / 3]])
    bounds = [(None, None)] * 9 + [(0, 1) if exact else (1 / 3, 1 / 3)]
    found = optimize.minimize(
        lambda x: divergence(prior, 1, y, *unpack(x)),
        start,
        method="SLSQP",
        bounds=bounds,
        tol=1e-14,
    )
    belief = rs.kl_update(prior, 1, y, exact=exact)
    for ours, theirs in zip((belief.mean, belief.scale, belief.dof), unpack(found.x), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("rule", ["moment", "kl_exact_dof"])
def test_rules_compose_with_jit_vmap_scan_and_grad(rule):
    prior, update = rs.NormalInverseWishart.from_samples(PILOT), RULES[rule]
    picks, ys = np.array([[0, 2, 2], [1, 1, 0]]), np.array([[0.1, 0.9, 0.4], [0.5, 0.2, -0.3]])

    def summary(belief):
        return belief.mean.sum() + belief.scale.sum() + belief.dof

    def scanned(picks, ys):
        return summary(jax.lax.scan(lambda b, x: (update(b, *x), None), prior, (picks, ys))[0])

    def looped(picks, ys):
        return summary(
            functools.reduce(lambda b, x: update(b, *x), zip(picks, ys, strict=True), prior)
        )

    total, gradient = jax.jit(jax.value_and_grad(lambda ys: jax.vmap(scanned)(picks, ys).sum()))(ys)
    assert total == pytest.approx(float(looped(picks[0], ys[0]) + looped(picks[1], ys[1])))
    nudge = np.array([0, 1e-5, 0])
    difference = (looped(picks[1], ys[1] + nudge) - looped(picks[1], ys[1] - nudge)) / 2e-5
    assert gradient[1, 1] == pytest.approx(float(difference), rel=1e-5)


def test_a_constant_column_stays_finite_and_learns_only_about_itself():
    pilot = np.column_stack([np.full(6, 0.1), PILOT[:, 1:]])
    prior = rs.NormalInverseWishart.from_samples(pilot)
    assert rs.log_knowledge_gradient(prior)[0] == -np.inf
    for update in RULES.values():
        belief = update(prior, 0, 3.0)
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(belief))
        assert belief.mean[0] > 0.1 and belief.scale[0, 0] > 0
        np.testing.assert_array_equal(belief.mean[1:], prior.mean[1:])
    best_score = jax.jit(
        jax.grad(lambda b: rs.log_knowledge_gradient(rs.moment_update(b, 1, 0.2)).max())
    )
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(best_score(prior)))


def test_the_choice_follows_a_permutation_when_every_value_underflows():
    mean, variance = np.array([0, -50.0, -60]), np.array([1e-6, 1, 4])
    for order in ([0, 1, 2], [2, 0, 1], [1, 2, 0], [2, 1, 0]):
        belief = rs.NormalInverseWishart(mean[order], np.diag(variance[order]) * 500, 500, 504)
        scores = rs.log_knowledge_gradient(belief)
        assert np.isfinite(scores).all() and scores.max() < -1000
        assert order[int(rs.knowledge_gradient_choice(belief))] == order[int(scores.argmax())] == 2


def test_a_traced_index_out_of_range_gives_nan_and_a_batch_is_named():
    pilots = np.random.default_rng(0).normal(size=(2, 6, 3))
    batch = jax.vmap(rs.NormalInverseWishart.from_samples)(pilots)
    means = jax.jit(jax.vmap(rs.moment_update))(batch, np.array([2, 3]), np.ones(2)).mean
    assert np.isfinite(means[0]).all() and np.isnan(means[1]).all()
    with pytest.raises(rs.InputError, match="batch of beliefs"):
        rs.knowledge_gradient_choice(batch)
    with pytest.raises(rs.InputError, match="not IndependentBelief"):
        rs.moment_update(rs.Method.named("equal").prior(pilots[0]), 0, 1.0)


def test_shrinkage_restores_full_rank():
    plain, shrunk = (rs.NormalInverseWishart.from_samples(PILOT[:2], shrinkage=s) for s in (0, 0.3))
    assert [np.linalg.matrix_rank(belief.scale) for belief in (plain, shrunk)] == [1, 3]
    np.testing.assert_allclose(shrunk.scale, plain.scale * (0.7 + 0.3 * np.eye(3)))


def test_float32_stays_float32():
    belief = rs.NormalInverseWishart.from_samples(PILOT.astype(np.float32))
    for update in RULES.values():
        shapes = jax.eval_shape(update, belief, jnp.int32(1), np.float64(0.5))
        assert {leaf.dtype for leaf in jax.tree.leaves(shapes)} == {np.dtype(np.float32)}
    assert jax.eval_shape(rs.log_knowledge_gradient, belief).dtype == np.float32


def plain(dof=6):
    return rs.NormalInverseWishart([0, 0], np.eye(2), 3, dof)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: rs.NormalInverseWishart.from_samples([[0, 1], [np.nan, 2]]),
            r"pilot\[1, 0\] is NaN",
        ),
        (lambda: rs.NormalInverseWishart.from_samples([[0, 1]]), "at least 2 rows"),
        (lambda: rs.NormalInverseWishart.from_samples(PILOT, shrinkage=2), "shrinkage"),
        (
            lambda: rs.NormalInverseWishart([0, 0], [[1, 2], [2, 1]], 3, 6),
            "scale is not positive semi-definite",
        ),
        (lambda: rs.NormalInverseWishart([0, 0], np.eye(2), 0, 6), "count"),
        (lambda: rs.moment_update(plain(), 2, 0.0), "from 0 to 1"),
        (lambda: rs.kl_update(plain(), 0, np.inf), "y is infinite"),
        (lambda: rs.moment_update(plain(2.2), 0, 0.0), "moment rule"),
        (lambda: rs.log_knowledge_gradient(plain(2)), "knowledge gradient"),
        (lambda: rs.log_knowledge_gradient(plain(), "momnet"), "did you mean 'moment'"),
        (lambda: rs.conjugate_update(plain(), [1.0]), "one for each of 2"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(rs.InputError, match=message):
        call()
