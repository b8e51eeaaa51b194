"""The standard policies for independent alternatives: sequential, and in two stages."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray

from rs_jax.beliefs.base import AbstractPrior, Facts, MeansLaw, StudentBelief
from rs_jax.beliefs.independent import FEWEST_DOF, IndependentBelief, independent_update
from rs_jax.kernels import best_score
from rs_jax.numerics.linalg import safe_divide, safe_sqrt
from rs_jax.numerics.tail import ROUGH_REACH, log_tail_loss, rough_log_tail_loss
from rs_jax.policies.allocations import gaps_to_leader, log_information, ocba_weights, two_stage
from rs_jax.policies.base import Progress


def _log_gain(gaps: Array, noise_variance: Array, count: Array, rough: bool) -> Array:
    move = safe_sqrt(noise_variance / (count * (count + 1)))
    loss = rough_log_tail_loss if rough else log_tail_loss
    return jnp.log(move) + loss(safe_divide(gaps, move), jnp.maximum(count - 1, FEWEST_DOF))


@jax.jit
def independent_knowledge_gradient(
    belief: IndependentBelief, progress: Progress, key: PRNGKeyArray
) -> Array:
    """The knowledge gradient with unknown variances, for independent alternatives."""
    leader = jnp.argmax(belief.mean)
    is_leader = jnp.arange(len(belief.mean)) == leader
    runner_up = jnp.where(is_leader, -jnp.inf, belief.mean).max()
    gaps = belief.mean[leader] - jnp.where(is_leader, runner_up, belief.mean)
    return best_score(_log_gain, gaps, belief.noise_variance, belief.count)


@jax.jit
def sequential_ocba(belief: IndependentBelief, progress: Progress, key: PRNGKeyArray) -> Array:
    """Observe the alternative that is furthest below its OCBA share."""
    weights = ocba_weights(belief)
    return jnp.argmax(weights * ((belief.count.sum() + 1) / weights.sum()) - belief.count)


def _log_need(
    linear: bool, gaps: Array, noise_variance: Array, count: Array, leader: Array, rough: bool
) -> Array:
    """The log of each weight over its count, or of 1 over it if no weight is positive."""
    belief = IndependentBelief(-gaps, noise_variance, count)
    need = log_information(belief, leader, linear) - jnp.log(count)
    if not rough:
        return need
    variance = belief.gap_uncertainty(leader)[0]
    return jnp.where((gaps > ROUGH_REACH * safe_sqrt(variance)) & (variance > 0), jnp.nan, need)


_LOG_NEED = {linear: functools.partial(_log_need, linear) for linear in (False, True)}


@jax.jit(static_argnames="linear")
def sequential_information(
    linear: bool, belief: IndependentBelief, progress: Progress, key: PRNGKeyArray
) -> Array:
    """Observe the alternative that stays in the allocation as its budget shrinks to nothing."""
    leader, gaps = gaps_to_leader(belief.mean)
    return best_score(_LOG_NEED[linear], gaps, belief.noise_variance, belief.count, leader)


class PlannedBelief(StudentBelief):
    """An independent belief, and the second stage that was planned from its pilot."""

    posterior: IndependentBelief
    plan: Int[Array, " K"]

    @property
    def mean(self) -> Array:
        return self.posterior.mean

    @property
    def count(self) -> Array:
        return self.posterior.count

    def _law(self) -> MeansLaw:
        return self.posterior._law()

    def gap_uncertainty(self, leader: Array) -> tuple[Array, Array]:
        return self.posterior.gap_uncertainty(leader)


class TwoStagePrior(AbstractPrior):
    linear: bool = eqx.field(static=True)

    def __call__(self, values: Array, facts: Facts, design: Array | None) -> PlannedBelief:
        belief = IndependentBelief.from_samples(values)
        budget, costs = jnp.asarray(facts.steps, values.dtype), jnp.ones_like(belief.mean)
        return PlannedBelief(belief, two_stage(belief, budget, costs, self.linear))


def planned_update(belief: PlannedBelief, k: Array, y: Array) -> PlannedBelief:
    return PlannedBelief(independent_update(belief.posterior, k, y), belief.plan)


def follow_plan(belief: PlannedBelief, progress: Progress, key: PRNGKeyArray) -> Array:
    """Advance all the alternatives through the plan at an even pace."""
    plan, made = (
        belief.plan.astype(belief.mean.dtype),
        progress.sample_counts.astype(belief.mean.dtype),
    )
    return jnp.argmax(plan / (made + 0.5))
