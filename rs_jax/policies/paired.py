"""The knowledge gradient over observations on common random numbers.

Alternative j can be observed in three ways: alone on a new draw, on a new draw after the leader,
or on the current draw. Each j takes the way that says most about its gap to the leader, and the
knowledge gradient then chooses among the K. Where sharing a draw does not help, as with
independent or negatively correlated noise, this falls back to observing alone.
"""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, PRNGKeyArray

from rs_jax.beliefs.paired import MEMORY, PairedBelief
from rs_jax.kernels import best_gain, diagonal
from rs_jax.numerics.linalg import safe_divide, sum_of_products
from rs_jax.numerics.ties import tied_at
from rs_jax.policies.base import AbstractPolicy, Choice, Progress
from rs_jax.policies.lookahead import batch_size


class PairedLookahead(AbstractPolicy):
    """`Lookahead` for a belief that can share draws. The letters are those of `PairedBelief`."""

    lookahead: ArrayLike
    shares_draws: ClassVar[bool] = True
    _fewest_dof: ClassVar[float] = 1

    @jax.jit
    def __call__(self, belief: PairedBelief, progress: Progress, key: PRNGKeyArray) -> Choice:
        draw, per_batch = belief.draw, 1 / batch_size(self.lookahead, progress, belief.mean)
        M, V, F = draw.on_means, draw.on_values, draw.on_noise
        leader = jnp.argmax(tied_at(belief.mean[jnp.argmax(belief.mean)], belief.mean))
        is_leader = jnp.arange(len(belief.mean), dtype=leader.dtype) == leader
        runner_up = jnp.argmax(jnp.where(is_leader, -jnp.inf, belief.mean))
        own, lead = diagonal(belief.covariance), belief.covariance[leader]
        noise, lead_noise = diagonal(belief.noise), belief.noise[leader]

        # For each way, the variance of a batch's surprise, and its covariance with j's gap to the
        # leader or the leader's to the runner-up.
        alone = own + noise * per_batch
        alone_gap = own - jnp.where(is_leader, lead[runner_up], lead)

        # A pair observes y[j] - beta y[leader]. It costs two, so its batch is half as long.
        beta, lead_own = safe_divide(lead_noise, lead_noise[leader]), lead[leader]
        pair = own - 2 * beta * lead + beta**2 * lead_own
        pair += 2 * (noise - beta * lead_noise) * per_batch
        pair_gap = own - lead - beta * (lead - lead_own)

        same = own + noise + sum_of_products(M, M) - sum_of_products(V, V)
        same -= (noise - sum_of_products(F, F)) * (1 - per_batch)
        rival = jnp.where(is_leader[None], M[:, runner_up][:, None], M[:, leader][:, None])
        same_gap = alone_gap - sum_of_products(M - rival, V - M)

        # Each j takes the way that says most. A draw that holds only the leader is already the
        # first half of every pair.
        alone_worth, is_open = safe_divide(alone_gap**2, alone), draw.size <= MEMORY
        joins = is_open & ~progress.on_draw & (safe_divide(same_gap**2, same) >= alone_worth)
        may_pair = (progress.remaining > 1) & ((draw.size > 1) | ~progress.on_draw[leader])
        pairs = may_pair & ~is_leader & ~joins & (safe_divide(pair_gap**2, pair) > alone_worth)

        with_means = belief.covariance - jnp.outer(jnp.where(pairs, beta, 0), lead)
        with_means -= sum_of_products(jnp.where(joins[None], V - M, 0)[:, :, None], M[:, None])
        # Doubling a pair's variance charges it for its second observation, which lets a draw grow.
        variance = jnp.where(joins, same, jnp.where(pairs, 2 * pair, alone))
        inflation, dof = (
            jnp.where(joins | pairs, rows[1], rows[0])
            for rows in (belief.inflation, belief.inflation_dof)
        )
        best = best_gain(belief.mean, with_means, safe_divide(variance, inflation), dof)
        return Choice(jnp.where(pairs[best], leader, best), joins[best])
