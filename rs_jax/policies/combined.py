"""Screen on the pilot, then give the survivors Rinott's second stage.

This is the combined procedure of Nelson, Swann, Goldsman and Song (2001). Each stage may lose the
best with half of the error allowed.
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, PRNGKeyArray

from rs_jax.beliefs.base import MeansLaw, StudentBelief
from rs_jax.beliefs.independent import IndependentBelief
from rs_jax.numerics.critical_values import rinott, screening_quantile
from rs_jax.numerics.linalg import safe_divide, safe_sqrt
from rs_jax.policies.base import Choice, Progress
from rs_jax.policies.independent import PlannedBelief, follow_plan, planned_update

_MOST_RUNS = 2**30


class CombinedBelief(StudentBelief):
    stages: PlannedBelief
    survivors: Bool[Array, " K"]

    @property
    def mean(self) -> Array:
        return self.stages.mean

    @property
    def count(self) -> Array:
        return self.stages.count

    def _law(self) -> MeansLaw:
        return self.stages._law()

    def gap_uncertainty(self, leader: Array) -> tuple[Array, Array]:
        return self.stages.gap_uncertainty(leader)


def combined_prior(pilot: Array, probability: ArrayLike, delta: ArrayLike | None) -> CombinedBelief:
    belief, (rows, size) = IndependentBelief.from_samples(pilot), pilot.shape
    mean, noise = belief.mean, belief.noise_variance
    if delta is None:
        delta = safe_sqrt(belief.gap_uncertainty(jnp.argmax(mean))[0].sum() / (size - 1))
    delta = jnp.asarray(delta, pilot.dtype)
    alpha = jnp.asarray((1 - probability) / 2, pilot.dtype)

    width = screening_quantile(size, rows - 1, alpha) * safe_sqrt(
        (noise[:, None] + noise[None]) / rows
    )
    survivors = (mean[:, None] >= mean[None] - (width - delta).clip(min=0)).all(axis=1)
    total = jnp.ceil(safe_divide(rinott(size, rows - 1, alpha) * safe_sqrt(noise), delta) ** 2)
    more = jnp.where(survivors & (survivors.sum() > 1), (total - rows).clip(0, _MOST_RUNS), 0)
    return CombinedBelief(PlannedBelief(belief, more.astype(jnp.int32)), survivors)


def combined_update(belief: CombinedBelief, k: Array, y: Array) -> CombinedBelief:
    return CombinedBelief(planned_update(belief.stages, k, y), belief.survivors)


def second_stage(belief: CombinedBelief, progress: Progress, key: PRNGKeyArray) -> Choice:
    is_done = (progress.sample_counts >= belief.stages.plan).all()
    return Choice(follow_plan(belief.stages, progress, key), done=is_done)


def best_survivor(belief: CombinedBelief) -> Array:
    return jnp.argmax(jnp.where(belief.survivors, belief.mean, -jnp.inf))
