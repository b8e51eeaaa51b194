"""Update rules, the paper's and the user's alike, as checked functions of (belief, k, y)."""

import functools
import inspect
from collections.abc import Hashable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from rs_jax import checks
from rs_jax.beliefs import rules
from rs_jax.beliefs.niw import NormalInverseWishart
from rs_jax.errors import InputError, unknown_name
from rs_jax.kernels import on_any_mesh

_NAMED = {"kl": rules.kl, "moment": rules.moment, "moment_kl": rules.moment_kl}
_CLOSED_FORMS = (*_NAMED.values(), rules.moment_kl_corrected)
_ARGUMENTS = "(K, count, dof, variance, surprise)"


class TracedRule(eqx.Module):
    """A closed-form rule held as a number, so that methods that differ in it compile once."""

    number: np.ndarray

    def __call__(self, K: int, *scalars: Array) -> rules.Change:
        options = zip(*(rule(K, *scalars) for rule in _CLOSED_FORMS), strict=True)
        return rules.Change._make(lax.select_n(self.number, *each) for each in options)


class CheckedRule(eqx.Module):
    """Any other rule, whose answer is checked and given the belief's floating type."""

    function: Any

    def __call__(self, K: int, *scalars: Array) -> rules.Change:
        try:
            change = self.function(K, *scalars)
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
            raise InputError(
                "A rule is given traced numbers, so write it with jax.numpy, and jnp.where in "
                f"place of `if`. Calling it gave: {str(error).splitlines()[0]}"
            ) from error
        if not isinstance(change, rules.Change):
            raise InputError(f"A rule must return an rs.Change, not a {type(change).__name__}.")
        for field, value in change._asdict().items():
            if not eqx.is_array_like(value) or jnp.shape(value) != ():
                raise InputError(f"A rule's {field} must be one number, not {value!r:.60}.")
        return rules.Change._make(jnp.asarray(value, scalars[0].dtype) for value in change)


def as_rule(rule: Any) -> rules.Rule:
    """From a function, or the name of one of the paper's."""
    if isinstance(rule, TracedRule | CheckedRule):
        return rule
    if not callable(rule):
        if not isinstance(rule, str) or rule not in _NAMED:
            raise unknown_name("rule", rule, _NAMED)
        rule = _NAMED[rule]
    if rule in _CLOSED_FORMS:
        return TracedRule(np.array(_CLOSED_FORMS.index(rule), np.int32))
    try:
        inspect.signature(rule).bind(*range(5))
    except TypeError:
        raise InputError(
            f"A rule takes {_ARGUMENTS}, not {inspect.signature(rule)}. Bind further options "
            'with functools.partial, and name the paper\'s rules as in "moment".'
        ) from None
    # `jit` must hash a plain callable, and a dataclass that is not frozen has no hash.
    return CheckedRule(rule if isinstance(rule, Hashable) else functools.partial(rule))


def damping(rule: rules.Rule, K: int, count: Array, dof: Array, variance: Array) -> Array:
    """The rule's damping, which must be known before the observation is."""
    is_traced = False

    def answer(surprise: Array) -> Array:
        nonlocal is_traced
        change, is_traced = rule(K, count, dof, variance, surprise), True
        return change.damping

    try:
        # With out_axes=None, JAX refuses a result that was computed from the mapped argument.
        return jax.vmap(answer, out_axes=None)(jnp.zeros(1, count.dtype))
    except ValueError:
        if not is_traced:
            raise
    raise InputError(
        "This rule's damping depends on the observation (its `surprise`), so the new mean is not "
        "linear in it, and the knowledge gradient has no closed form. Compute damping from K, "
        "count, dof and variance alone, or choose by another rule's gradient, as in "
        'Method.from_rule(rule, scored_as="moment").'
    )


@on_any_mesh
def update(
    rule: rules.Rule, belief: NormalInverseWishart, k: ArrayLike, y: ArrayLike
) -> NormalInverseWishart:
    checks.one_belief(belief, NormalInverseWishart)
    k, y = checks.observation(k, y, belief.mean)
    # A traced index cannot be refused, so it must at least not give a plausible belief.
    return rules.apply(rule, belief, k, jnp.where((k >= 0) & (k < len(belief.mean)), y, jnp.nan))


class RuleUpdate(eqx.Module):
    """A method's update by `rule`. Its knowledge gradient has the damping of `scored_as`."""

    rule: rules.Rule
    scored_as: rules.Rule

    def __call__(
        self, belief: NormalInverseWishart, k: ArrayLike, y: ArrayLike
    ) -> NormalInverseWishart:
        return update(self.rule, belief, k, y)


def scoring_rule(function: Any) -> rules.Rule | None:
    """The rule whose knowledge gradient goes with an update, if that is known."""
    if isinstance(function, RuleUpdate):
        return function.scored_as
    while isinstance(function, functools.partial) and not function.args:
        function = function.func  # an option, such as `exact`, changes no score
    public = {"kl": kl_update, "moment": moment_update, "moment_kl": moment_kl_update}
    return next((as_rule(name) for name, each in public.items() if each is function), None)


def kl_update(
    belief: NormalInverseWishart, k: ArrayLike, y: ArrayLike, *, exact: bool = False
) -> NormalInverseWishart:
    """The belief closest in Kullback-Leibler divergence after observing `y` of alternative `k`.

    `dof` grows by 1 / K, or with `exact` by the amount in [0, 1] that minimises the divergence.
    """
    return update(rules.kl_exact if exact else rules.kl, belief, k, y)


def moment_update(belief: NormalInverseWishart, k: ArrayLike, y: ArrayLike) -> NormalInverseWishart:
    """The belief that matches the posterior's moments after observing `y` of alternative `k`.

    It needs dof + 1 / K > K + 1, which every prior from a pilot meets.

    >>> belief = NormalInverseWishart([0.0, 0.0], [[2.0, 1.0], [1.0, 2.0]], count=3, dof=6)
    >>> moment_update(belief, 0, 4.0).mean.tolist()
    [1.0, 0.5]
    """
    checks.one_belief(belief, NormalInverseWishart)
    size = len(belief.mean)
    checks.number_in("For the moment rule, dof", belief.dof, size + 1 - 1 / size)
    return update(rules.moment, belief, k, y)


def moment_kl_update(
    belief: NormalInverseWishart, k: ArrayLike, y: ArrayLike, *, corrected: bool = False
) -> NormalInverseWishart:
    """Match the mean's moment and minimise the divergence for the covariance.

    The default is the paper's Proposition 3 as printed. Its derivation drops a trace term, so it
    is not the minimiser; `corrected` restores the term.
    """
    return update(rules.moment_kl_corrected if corrected else rules.moment_kl, belief, k, y)
