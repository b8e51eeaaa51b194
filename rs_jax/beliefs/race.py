"""What a race knows: the table of its results, and the standings after its last round."""

from dataclasses import replace

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from rs_jax.beliefs.base import AbstractPrior, Facts, MeansLaw, StudentBelief, Tile
from rs_jax.beliefs.cells import Cells
from rs_jax.beliefs.field import FieldPrior
from rs_jax.beliefs.independent import FEWEST_DOF


class RaceBelief(StudentBelief):
    """The table grows with every run. The rest is brought up to date after each round."""

    mean: Float[Array, " K"]
    gap_variance: Float[Array, " K"]  # of each mean less the leader's
    gap_dof: Float[Array, " K"]
    leader: Int[Array, ""]
    table: Cells
    pilot: Int[Array, ""]

    @property
    def count(self) -> Array:
        return self.table.count

    def _law(self) -> MeansLaw:
        """From each alternative's own scatter. Only `gap_uncertainty` knows of shared noise."""
        variance, dof = self.table.mean_variances()
        # One result shows no scatter, so it is given that of the whole field.
        variance = jnp.where(dof > 0, variance, jnp.ptp(self.mean) ** 2)
        return MeansLaw(self.mean, variance, jnp.where(dof > 0, dof, FEWEST_DOF))

    def gap_uncertainty(self, leader: Array) -> tuple[Array, Array]:
        """For another leader than its own, as if the two gaps to its own were independent."""
        return self.gap_variance + self.gap_variance[leader], self.gap_dof


class RacePrior(AbstractPrior):
    def __call__(self, values: Array, facts: Facts, design: Array | None) -> RaceBelief:
        field = FieldPrior()(values, facts, design)
        variance, dof = field.gap_uncertainty(field.leader)
        estimates = field.mean, variance.at[field.leader].set(0), dof, field.leader
        return RaceBelief(*estimates, Cells.from_pilot(values, field.list_length), field.pilot)


def race_update(belief: RaceBelief, tile: Tile) -> RaceBelief:
    table = belief.table.with_tile(tile._replace(positions=belief.pilot + tile.positions))
    return replace(belief, table=table)


def race_leader(belief: RaceBelief) -> Array:
    return belief.leader
