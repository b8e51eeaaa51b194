"""Procedures that screen alternatives out, and run the rest in rounds on common random numbers."""

from dataclasses import replace
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from rs_jax.beliefs.base import AbstractPrior, Facts, MeansLaw, StudentBelief, difference_variances
from rs_jax.beliefs.independent import FEWEST_DOF
from rs_jax.beliefs.niw import PartialRow
from rs_jax.beliefs.shrinkage import summarise_pilot
from rs_jax.numerics.linalg import centre, gram, product, safe_divide, safe_sqrt
from rs_jax.numerics.tail import log_tail_loss
from rs_jax.policies.base import AbstractPolicy, Choice, Progress
from rs_jax.policies.rounds import next_in_round


def _pair_variances(covariance: Array) -> Array:
    own = jnp.diagonal(covariance)
    return (own[:, None] + own[None] - 2 * covariance).clip(min=0)


class ScreenedBelief(StudentBelief):
    """The second stage observes only `members`. The others' means follow by regression on them."""

    mean: Float[Array, " K"]
    members: Bool[Array, " K"]
    regression: Float[Array, "K K"]
    explained: Float[Array, "K K"]  # the noise covariance that the members account for
    unexplained: Float[Array, "K K"]  # what stays uncertain about the others' means
    count: Float[Array, ""]
    dof: Float[Array, " K"]
    round: PartialRow

    def _law(self) -> MeansLaw:
        return MeansLaw(self.mean, self.explained / self.count + self.unexplained, self.dof)

    def gap_uncertainty(self, leader: Array) -> tuple[Array, Array]:
        return difference_variances(self._law().scale, leader), self.dof


class ScreeningPrior(AbstractPrior):
    """Keep the leader and the rivals whose second stage would lower the expected loss most."""

    def __call__(self, values: Array, facts: Facts, design: Array | None) -> ScreenedBelief:
        (rows, size), dtype = values.shape, values.dtype
        mean, noise, dof = summarise_pilot(values)
        leader, index = jnp.argmax(mean), jnp.arange(size)
        variance = difference_variances(noise, leader)

        # Row s of `worth` values each comparison when s + 1 alternatives share the budget.
        rounds = jnp.floor(facts.steps / (index + 1)).astype(dtype)[:, None]
        move = safe_sqrt(variance[None] * rounds / (rows * (rows + rounds)))
        worth = jnp.log(move) + log_tail_loss(
            safe_divide((mean[leader] - mean)[None], move), dof[0]
        )
        order = jnp.argsort(jnp.where(index == leader, -jnp.inf, -worth[1].clip(min=-1e30)))
        rank = jnp.argsort(order)
        totals = jnp.where(
            rank[None] <= index[:, None], jnp.exp(worth - worth.max().clip(min=-1e30)), 0
        ).sum(axis=1)
        members = rank <= jnp.argmax(totals[1:]) + 1

        inside = members[:, None] & members[None]
        idle = jnp.diag((~members | (jnp.diagonal(noise) == 0)).astype(dtype))
        regression = jnp.linalg.solve(
            jnp.where(inside, noise, 0) + idle, jnp.where(members[:, None], noise, 0)
        ).T
        regression = jnp.where(members[:, None], jnp.eye(size, dtype=dtype), regression)
        explained = product(regression, noise)
        count = jnp.asarray(rows, dtype)
        return ScreenedBelief(
            mean,
            members,
            regression,
            explained,
            (noise - explained) / rows,
            count,
            dof,
            PartialRow.empty(mean),
        )


def screened_update(belief: ScreenedBelief, k: Array, y: Array, same_draw: Array) -> ScreenedBelief:
    current, complete = belief.round.add(k, y, same_draw, belief.members)
    count = belief.count + complete
    surprise = jnp.where(belief.members & complete, current.values - belief.mean, 0)
    mean = belief.mean + (belief.regression * surprise[None]).sum(axis=1) / count
    fixed = belief.members, belief.regression, belief.explained, belief.unexplained
    return ScreenedBelief(mean, *fixed, count, belief.dof, current)


class KimNelsonBelief(StudentBelief):
    """The running means and survivors of the KN procedure (Kim and Nelson 2001)."""

    sample_mean: Float[Array, " K"]
    members: Bool[Array, " K"]
    pair_variance: Float[Array, "K K"]
    reach: Float[Array, ""]  # h^2 / (2 delta)
    delta: Float[Array, ""]
    count: Float[Array, ""]
    dof: Float[Array, ""]
    round: PartialRow
    noise_variance: Float[Array, " K"]
    rows: Float[Array, " K"]  # that each has met: `count`, until it is eliminated

    @property
    def mean(self) -> Array:
        """An eliminated alternative is held below every survivor, so it is never selected."""
        lowest = jnp.where(self.members, self.sample_mean, jnp.inf).min()
        below = jnp.minimum(
            self.sample_mean, lowest - jnp.maximum(self.delta, jnp.abs(lowest) * 1e-6) - 1e-30
        )
        return jnp.where(self.members, self.sample_mean, below)

    def _law(self) -> MeansLaw:
        own, rows = self.noise_variance, self.rows
        noise = (own[:, None] + own[None] - self.pair_variance) / 2
        return MeansLaw(self.sample_mean, noise / jnp.maximum(rows[:, None], rows[None]), self.dof)

    def gap_uncertainty(self, leader: Array) -> tuple[Array, Array]:
        variance = jnp.where(self.members, self.pair_variance[leader] / self.count, 0)
        return variance, jnp.full_like(variance, self.dof)


def _screened(belief: KimNelsonBelief, now: Array | bool) -> KimNelsonBelief:
    mean, members = belief.sample_mean, belief.members
    allowance = (belief.pair_variance * (belief.reach / belief.count) - belief.delta / 2).clip(
        min=0
    )
    # Once the allowance is zero, the lower index wins a tie, or the procedure would never end.
    behind = mean[None] - mean[:, None] - allowance
    earlier = jnp.tri(len(mean), k=-1, dtype=bool)
    beaten = (members[None] & ((behind > 0) | (earlier & (behind == 0) & (allowance == 0)))).any(
        axis=1
    )
    return replace(belief, members=members & ~(beaten & now))


def kim_nelson_prior(
    pilot: Array, probability: ArrayLike, delta: ArrayLike | None
) -> KimNelsonBelief:
    (rows, size), dtype = pilot.shape, pilot.dtype
    mean, deviations = centre(pilot)
    noise = gram(deviations) / (rows - 1)
    pair_variance = _pair_variances(noise)
    if delta is None:
        delta = safe_sqrt(pair_variance[jnp.argmax(mean)].sum() / ((size - 1) * rows))
    delta, alpha = jnp.asarray(delta, dtype), 1 - jnp.asarray(probability, dtype)
    h_squared = (rows - 1) * ((2 * alpha / (size - 1)) ** (-2 / (rows - 1)) - 1)
    count, dof = jnp.asarray(rows, dtype), jnp.asarray(max(rows - 1, FEWEST_DOF), dtype)
    everyone, reach = jnp.ones(size, bool), safe_divide(h_squared, 2 * delta)
    fields = mean, everyone, pair_variance, reach, delta, count, dof, PartialRow.empty(mean)
    return _screened(KimNelsonBelief(*fields, jnp.diagonal(noise), jnp.full_like(mean, rows)), True)


def kim_nelson_update(
    belief: KimNelsonBelief, k: Array, y: Array, same_draw: Array
) -> KimNelsonBelief:
    current, complete = belief.round.add(k, y, same_draw, belief.members)
    count = belief.count + complete
    step = jnp.where(belief.members & complete, current.values - belief.sample_mean, 0) / count
    mean, rows = belief.sample_mean + step, jnp.where(belief.members, count, belief.rows)
    return _screened(
        replace(belief, sample_mean=mean, count=count, round=current, rows=rows), complete
    )


class MemberRounds(AbstractPolicy):
    """Observe the belief's `members` on one draw, and repeat until only one is left."""

    shares_draws: ClassVar[bool] = True

    def __call__(
        self, belief: ScreenedBelief | KimNelsonBelief, progress: Progress, key: PRNGKeyArray
    ) -> Choice:
        choice = next_in_round(belief.members, progress)
        return choice._replace(done=choice.done | (belief.members.sum() == 1))
