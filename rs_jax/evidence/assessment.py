"""From a posterior to the probability of being best and the expected loss."""

from dataclasses import replace
from typing import TypeGuard

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from rs_jax import checks
from rs_jax.errors import InputError
from rs_jax.evidence import pairwise
from rs_jax.evidence.posteriors import AbstractPosterior, Student
from rs_jax.evidence.quadrature import integrate
from rs_jax.kernels.random import student_deviations
from rs_jax.numerics.linalg import covariance_factor


def tally(values: Float[Array, "K n"], choice: Array, delta: Array) -> tuple[Array, Array, Array]:
    """Each share of wins and of near wins, and the choice's mean shortfall. Ties share a draw."""
    top = values.max(axis=0)
    # XLA may compute `values` twice and round them differently, so that none equals `top`.
    wins = (values == top[None]) | (jnp.arange(len(values))[:, None] == values.argmax(axis=0)[None])
    prize = 1 / wins.sum(axis=0, dtype=values.dtype)
    best = jnp.where(wins, prize[None], 0).mean(axis=1)
    within = (wins | (values >= top[None] - delta)).mean(axis=1, dtype=values.dtype)
    return best, within, (top - values[choice]).mean()


def standard_error(share: Array, count: int) -> Array:
    """The spread of a Beta posterior on the share, which is not 0 when nothing was counted."""
    mean = (share * count + 1) / (count + 2)
    return jnp.sqrt(mean * (1 - mean) / (count + 3))


class Evidence(eqx.Module):
    """What a posterior says about choosing each alternative.

    `selected` has the best posterior mean, and so the least expected loss. `error_probability` is
    the chance that it is not the best, with digits that 1 - probability_best would lose.
    `standard_error` is the Monte Carlo error of `probability_best`, and 0 if nothing was sampled.
    """

    selected: Array
    probability_best: Float[Array, " K"]
    probability_within: Float[Array, " K"]
    expected_loss: Float[Array, " K"]
    error_probability: Float[Array, ""]
    standard_error: Float[Array, " K"]


def assess(
    posterior: AbstractPosterior | ArrayLike,
    *,
    minimize: bool = False,
    delta: ArrayLike = 0.0,
    key: Array | None = None,
    draws: int = 100_000,
) -> Evidence:
    """The evidence in a `Student`, `Beta` or `Gamma` posterior, or in posterior draws [n, K].

    Independent alternatives are integrated, and two correlated ones have a closed form. More than
    two are sampled `draws` times with `key`, as in section 6 of Chick (1997).

    >>> evidence = assess(Student([0.0, 1.0], [0.5, 0.5]))
    >>> int(evidence.selected), round(float(evidence.error_probability), 6)
    (1, 0.158655)
    """
    checks.number_in("delta", delta, 0, ends="[)")
    sign = -1 if minimize else 1
    if not isinstance(posterior, AbstractPosterior):
        values = checks.float_array("The posterior draws", posterior, 2)
        return assess_draws(values, sign, jnp.asarray(delta, values.dtype))
    margin = jnp.asarray(delta, posterior.mean.dtype)
    if not is_correlated(posterior):
        return _integrated(posterior, sign, margin)
    return assess_correlated(posterior, sign, margin, key, checks.whole_number("draws", draws, 1))


def is_correlated(posterior: AbstractPosterior) -> TypeGuard[Student]:
    return isinstance(posterior, Student) and posterior.scale.ndim == 2


def _leads(mean: Array, sign: int) -> tuple[Array, Array]:
    choice = jnp.argmax(sign * mean)
    return choice, sign * (mean[choice] - mean)


def _evidence(choice: Array, lead: Array, best: Array, within: Array, loss: Array) -> Evidence:
    """Complete the evidence from the rivals' probabilities, which carry the small digits."""
    is_choice = jnp.arange(len(lead)) == choice
    error = jnp.where(is_choice, 0, best).sum().clip(max=1)
    best = jnp.where(is_choice, 1 - error, best)
    within = jnp.maximum(within, best)
    return Evidence(choice, best, within, lead + loss, error, jnp.zeros_like(best))


@eqx.filter_jit
def _integrated(posterior: AbstractPosterior, sign: int, delta: Array) -> Evidence:
    choice, lead = _leads(posterior.mean, sign)
    marginals = posterior._marginals(sign)
    margins = jnp.stack([jnp.zeros_like(delta), delta])
    (best, within), (loss, _) = lax.map(lambda d: integrate(marginals, choice, d), margins)
    if isinstance(posterior, Student) and len(lead) > 1:
        # The integral is cut off, but a t on one degree of freedom has no mean.
        loss = jnp.where(((posterior.dof <= 1) & (posterior.scale > 0)).any(), jnp.inf, loss)
    return _evidence(choice, lead, best, within, loss)


@eqx.filter_jit
def assess_draws(values: Array, sign: int, delta: Array, mean: Array | None = None) -> Evidence:
    """The evidence in draws [n, K]. `mean` is their exact expectation, if that is known."""
    choice, lead = _leads((values - values[0, 0]).mean(axis=0) if mean is None else mean, sign)
    evidence = _evidence(choice, lead, *tally((sign * values.T), choice, delta))
    # A sample without one error does not show that there is none.
    error = evidence.error_probability.clip(min=(len(lead) > 1) / (len(values) + 2))
    spread = standard_error(evidence.probability_best, len(values))
    return replace(evidence, error_probability=error, standard_error=spread)


def _differences(posterior: Student, choice: Array) -> tuple[Array, Array]:
    """The squared scale and the degrees of freedom of the choice less each alternative."""
    variances, dofs = posterior._variances, posterior._dofs
    apart = (variances + variances[choice] - 2 * posterior.scale[choice]).clip(min=0)
    return apart, jnp.minimum(dofs, dofs[choice])


@eqx.filter_jit
def assess_correlated(
    posterior: Student,
    sign: int,
    delta: Array,
    key: Array | None,
    draws: int,
    factor: Array | None = None,
) -> Evidence:
    """The evidence in a multivariate t. `factor` is any F with F F^T = scale, if one is known."""
    choice, lead = _leads(posterior.mean, sign)
    variance, dof = _differences(posterior, choice)
    is_choice = jnp.arange(len(lead)) == choice
    is_twin = (lead == 0) & (variance == 0)
    errors = jnp.exp(pairwise.log_error_probabilities(lead, variance, dof))
    losses = jax.vmap(pairwise.expected_loss_bound)(lead, variance, dof)
    losses = jnp.where((dof <= 1) & (variance > 0), jnp.inf, losses)
    if len(lead) <= 2:
        margin = jnp.where(is_choice, -lead.max(), lead) - delta
        spread = jnp.full_like(variance, variance.max())
        within = jnp.exp(pairwise.log_error_probabilities(margin, spread, dof.min()))
        within = jnp.where((spread == 0) & (margin == 0), 1, within)
        return _evidence(choice, lead, jnp.where(is_twin, 0.5, errors), within, losses.sum())
    if key is None:
        raise InputError(
            "Over two correlated alternatives are sampled; pass key=jax.random.key(0)."
        )
    factor = covariance_factor(posterior.scale)[0] if factor is None else factor
    values = student_deviations(key, factor, posterior.dof, draws) - lead[:, None]
    values = jnp.where(is_twin[:, None], values[choice][None], values)
    best, within, loss = tally(values, choice, delta)
    # The error lies between the largest pairwise one and their sum. Where that range is narrower
    # than the sampling error, as it is far in the tail, the pairwise figures are the better ones.
    slack = errors.sum() - errors.max()
    is_tight = (slack**2 <= errors.sum() / draws) & (is_twin.sum() == 1)
    is_unseen = jnp.where(is_twin, 0, best).sum() == 0
    best = jnp.where(is_tight | (is_unseen & ~is_twin), errors, best)
    loss = jnp.where(is_tight, losses.sum(), loss.clip(losses.max(), losses.sum()))
    evidence = _evidence(choice, lead, best, within, loss)
    spread = jnp.where(is_tight, slack, standard_error(best, draws))
    return replace(evidence, standard_error=spread)


@eqx.filter_jit
def pairwise_errors(posterior: AbstractPosterior, sign: int) -> Float[Array, " K"]:
    """The probability that each alternative, taken alone, beats the choice."""
    choice, lead = _leads(posterior.mean, sign)
    if is_correlated(posterior):
        return jnp.exp(pairwise.log_error_probabilities(lead, *_differences(posterior, choice)))
    marginals = posterior._marginals(sign)

    def error(rival: Array) -> Array:
        pair = jax.tree.map(lambda leaf: leaf[jnp.stack([choice, rival])], marginals)
        return integrate(pair, jnp.zeros_like(choice), jnp.zeros((), lead.dtype))[0][1]

    rivals = jnp.arange(len(lead))
    return jnp.where(rivals == choice, 0, lax.map(error, rivals))
