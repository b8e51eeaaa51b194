"""A rule of the user's own, through the same door as the paper's."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compilations import count_compilations
from jax.tree_util import Partial
from scipy import integrate, stats

import rs_jax as rs
from rs_jax.beliefs import rules
from rs_jax.compiling import forms

PILOT = np.random.default_rng(3).normal(size=(9, 4)) * [0.5, 1, 2, 1] + [0, 0.2, 0.1, 0.3]
SIZES = {"key": jax.random.key(0), "steps": 40, "replications": 32}
pytestmark = pytest.mark.xdist_group("own_rule")


def wary(caution, K, count, dof, variance, surprise):
    """Its damping differs between alternatives."""
    damping = count + 1 + caution * variance
    return rs.Change(damping, 1, variance + surprise**2 / K, dof + 1 / K)


def robust(K, count, dof, variance, surprise):
    change = rules.moment(K, count, dof, variance, surprise)
    return change._replace(damping=jnp.where(surprise > 1, 2, 1) * change.damping)


def counts(method):
    return rs.simulate(rs.problems.correlated_normal(4), method, **SIZES).sample_counts


def test_the_gradient_is_the_expected_rise_under_the_rules_own_update():
    belief, rule = rs.NormalInverseWishart.from_samples(PILOT), functools.partial(wary, 0.7)
    update, count, dof = rs.Method.from_rule(rule).update, belief.count, belief.marginal_dof
    expected = []
    for k in range(4):
        spread = np.sqrt(belief.scale[k, k] * (count + 1) / (count * dof))
        y = belief.mean[k] + spread * np.linspace(-60, 60, 48_001)
        best = jax.vmap(lambda y, k=k: update(belief, k, y).mean.max())(y)
        density = stats.t.pdf(y, dof, belief.mean[k], spread)
        expected.append(integrate.trapezoid((best - belief.mean.max()) * density, y))
    np.testing.assert_allclose(np.exp(rs.log_knowledge_gradient(belief, rule)), expected, rtol=2e-3)
    choice = rs.knowledge_gradient_choice(belief, rule)
    assert choice == np.argmax(expected) != rs.knowledge_gradient_choice(belief, "moment")


def test_a_copy_of_a_papers_rule_samples_as_it_does_in_the_gpu_forms_too():
    method = rs.Method.from_rule(lambda *scalars: rules.kl(*scalars))
    np.testing.assert_array_equal(counts(method), counts("kl"))
    with forms.setting("gpu"):
        on_gpu = counts(method)
    np.testing.assert_array_equal(on_gpu, counts("kl"))


def test_a_rules_arrays_are_swept_without_compiling_and_its_state_is_not_stale():
    @dataclasses.dataclass
    class Wary:
        caution: float

        def __call__(self, *scalars):
            return wary(self.caution, *scalars)

    first = counts(rs.Method.from_rule(Partial(wary, np.asarray(0.0))))
    with count_compilations() as compilations:
        second = counts(rs.Method.from_rule(Partial(wary, np.asarray(5.0))))
    assert not compilations and (first != second).any()
    method = rs.Method.from_rule(rule := Wary(0.0))
    np.testing.assert_array_equal(counts(method), first)
    rule.caution = 5.0
    np.testing.assert_array_equal(counts(method), second)


def test_a_damping_that_reads_the_observation_needs_another_rules_gradient():
    def only_with_four(K, *scalars):
        assert K == 4
        return robust(K, *scalars)

    belief = rs.NormalInverseWishart.from_samples(PILOT)
    for call in (
        lambda: rs.Method.from_rule(robust),
        lambda: rs.Method.from_rule(rules.kl_exact),
        lambda: rs.log_knowledge_gradient(belief, robust),
        lambda: rs.knowledge_gradient_choice(belief, jax.jit(robust, static_argnums=0)),
        lambda: counts(rs.Method.from_rule(only_with_four)),
    ):
        with pytest.raises(rs.InputError, match=r"damping depends on the observation.*scored_as"):
            call()
    method = rs.Method.from_rule(robust, scored_as="moment")
    assert method.policy(belief, None, None) == rs.knowledge_gradient_choice(belief, "moment")
    moved = method.update(belief, 0, belief.mean[0] + 2).mean[0] - belief.mean[0]
    assert moved == pytest.approx(2 / (2 * (9 + 1)))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("momnet", "did you mean 'moment'"),
        (rs.moment_update, r"takes \(K, count, dof, variance, surprise\)"),
        (lambda K, q, b, v, d: (q, 1, v, b), "must return an rs.Change"),
        (lambda K, q, b, v, d: rs.Change(q, jnp.ones(K), v, b), "residual must be one number"),
        (lambda K, q, b, v, d: rs.Change(q, 1, v, None), "dof must be one number"),
        (lambda K, q, b, v, d: rs.Change(q, 1, v if d > 0 else 2 * v, b), "jnp.where"),
    ],
)
def test_what_is_no_rule_is_refused(rule, message):
    with pytest.raises(rs.InputError, match=message):
        rs.Method.from_rule(rule)


def test_a_replaced_update_brings_its_own_slopes_or_a_warning():
    moment, kl = rs.Method.named("moment"), rs.Method.named("kl")
    np.testing.assert_array_equal(counts(moment.replace(update=rs.kl_update)), counts("kl"))
    for update in (kl.update, functools.partial(rs.kl_update, exact=True)):
        assert moment.replace(update=update).policy == kl.policy != moment.policy
    for name in ("moment", "kalman", "paired", "independent_kg"):
        method = rs.Method.named(name)
        with pytest.warns(UserWarning, match="slopes of the update that you replaced"):
            method.replace(update=lambda belief, k, y: belief)
        assert method.replace(update=abs, policy=method.policy).policy is method.policy
