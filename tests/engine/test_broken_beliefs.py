"""A broken belief ends the run, and the message says where."""

import functools
import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rs_jax as rs
from rs_jax.beliefs import rules
from rs_jax.compiling import forms

PROBLEM, KEY = rs.problems.correlated_normal(4), jax.random.key(0)
SIZES = {"key": KEY, "steps": 30, "pilot": 6}


def breaking(field, value, K, count, dof, variance, surprise):
    """`moment`, but for one field at the seventh step, when a pilot of 6 has grown by 6 / K."""
    change = rules.moment(K, count, dof, variance, surprise)
    is_now = jnp.abs(count - 7.5) < 0.01
    return change._replace(**{field: jnp.where(is_now, value, getattr(change, field))})


def method(field, value):
    return rs.Method.from_rule(functools.partial(breaking, field, value))


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("variance", -1.0, "got a negative variance in `scale`"),
        ("dof", 2.0, "got too few degrees of freedom in `dof`"),
        ("damping", 0.0, "became NaN or infinite in `mean`"),
        ("residual", np.inf, "became NaN or infinite in `scale`"),
    ],
)
def test_the_message_names_the_replication_the_step_and_the_field(field, value, words):
    with pytest.raises(rs.InputError, match=f"replication 3, the belief {words}.* at step 7"):
        rs.simulate(PROBLEM, method(field, value), replications=4, first_replication=3, **SIZES)


@pytest.mark.parametrize("form", ["cpu", "gpu"])
def test_a_fault_in_one_replication_is_caught_though_the_next_step_heals_it(form):
    def spiking(limit, K, count, dof, variance, surprise):
        change = rules.moment(K, count, 10.0, variance, surprise)
        return change._replace(dof=jnp.where(surprise > limit, 1.0, 10.0))

    def surprises(replication):
        sound = rs.Method.from_rule(functools.partial(spiking, np.inf))
        trace = rs.rollout(
            PROBLEM, sound, replication=replication, record=lambda b: b.mean, **SIZES
        )
        return trace.values - trace.records[jnp.arange(30), trace.alternatives]

    seen = np.asarray(jax.vmap(surprises)(jnp.arange(16)))
    limit = float(np.sort(seen, axis=None)[-2:].mean())
    ((replication, step),) = np.argwhere(seen > limit)
    assert replication > 0 and step < 28
    spiky = rs.Method.from_rule(functools.partial(spiking, limit))
    where = rf"replication {replication}, .*`dof`.* at step {step + 1}\b"
    with forms.setting(form), pytest.raises(rs.InputError, match=where):
        rs.simulate(PROBLEM, spiky, replications=16, **SIZES)


def test_a_broken_prior_is_named_even_with_no_steps():
    def prior(pilot):
        belief = rs.NormalInverseWishart.from_samples(pilot)
        return eqx.tree_at(lambda b: b.scale, belief, -belief.scale)

    broken = rs.Method.named("moment").replace(prior=prior)
    with pytest.raises(rs.InputError, match="negative variance in `scale` at step 0, in the prior"):
        rs.simulate(PROBLEM, broken, key=KEY, steps=0, replications=2)


def test_a_rollout_and_a_stepper_end_with_a_status():
    broken = method("variance", -1.0)
    trace = rs.rollout(PROBLEM, broken, **SIZES)
    assert trace.status == rs.Status.BAD_BELIEF and trace.sample_counts.sum() == 7

    stepper, table = rs.Stepper(broken), np.random.default_rng(0).normal(size=(40, 4))
    state = stepper.init(table[:6], key=KEY, steps=30)
    while not (asked := stepper.choose(state)).done:
        state = stepper.learn(state, asked, table[asked.draw, asked.alternative])
    assert state.status == rs.Status.BAD_BELIEF and state.progress.sample_counts.sum() == 7


def test_a_live_selection_names_the_field():
    def simulator(alternative, seed):
        return np.random.default_rng([seed, alternative]).normal()

    with pytest.raises(rs.InputError, match=re.escape("negative variance in `scale` by step 7")):
        rs.select_best(simulator, range(4), 60, pilot=6, method=method("variance", -1.0))


def test_twins_constants_and_a_short_pilot_raise_no_false_alarm():
    table = np.random.default_rng(1).normal(size=(50, 3)).astype(np.float32) * [1e-3, 1, 1e3]
    problem = rs.problems.replay(np.column_stack([table, table[:, 2], np.ones(50)]))
    for rule in (rules.kl, rules.moment, rules.moment_kl):
        own = rs.Method.from_rule(functools.partial(lambda rule, *x: rule(*x), rule))
        result = rs.simulate(problem, own, key=KEY, steps=300, pilot=2, replications=32)
        assert (result.samples_used == 300).all()
