"""What a race knows: a field of any size, and a table of the contenders that remain of it."""

from dataclasses import replace

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from rs_jax.beliefs.base import AbstractPrior, Facts, MeansLaw, StudentBelief, Tile
from rs_jax.beliefs.contenders import Contenders
from rs_jax.beliefs.field import Field, FieldPrior, field_update

MOST_CONTENDERS = 64


class RaceBelief(StudentBelief):
    """The sums grow with every run. The rest is brought up to date after each round."""

    mean: Float[Array, " K"]
    gap_variance: Float[Array, " K"]  # of each mean less the leader's
    gap_dof: Float[Array, " K"]
    leader: Int[Array, ""]
    table: Contenders
    place: Int[Array, " K"]  # in the table; MOST_CONTENDERS for an alternative that is not in it
    field: Field

    @property
    def count(self) -> Array:
        in_table = self.table.count.at[self.place].get(mode="fill", fill_value=0)
        return jnp.maximum(in_table, self.field.count)

    def _law(self) -> MeansLaw:
        """From each alternative's own scatter. Only `gap_uncertainty` knows of shared noise."""
        variance, dof = (
            each.at[self.place].get(mode="fill", fill_value=0)
            for each in self.table.mean_variances(self.field.list_length)
        )
        _, in_field, field_dof = self.field._law()
        is_known = dof > 0
        return MeansLaw(
            self.mean, jnp.where(is_known, variance, in_field), jnp.where(is_known, dof, field_dof)
        )

    def gap_uncertainty(self, leader: Array) -> tuple[Array, Array]:
        """For another leader than its own, as if the two gaps to its own were independent."""
        return self.gap_variance + self.gap_variance[leader], self.gap_dof

    def from_field(self, field: Field) -> "RaceBelief":
        variance, dof = field.gap_uncertainty(field.leader)
        estimates = field.mean, variance.at[field.leader].set(0), dof, field.leader
        return RaceBelief(*estimates, self.table, self.place, field)


class RacePrior(AbstractPrior):
    def __call__(self, values: Array, facts: Facts, design: Array | None) -> RaceBelief:
        field, steps = FieldPrior()(values, facts, design), jnp.asarray(facts.steps, jnp.int32)
        if facts.size <= MOST_CONTENDERS:
            table = Contenders.from_pilot(values, steps, field.list_length)
            place = jnp.arange(facts.size, dtype=jnp.int32)
        else:  # a table of the right shape, until the field is narrow enough to fill it
            table = Contenders.from_pilot(values[:1, :MOST_CONTENDERS], steps, field.list_length)
            place = jnp.full(facts.size, MOST_CONTENDERS, jnp.int32)
        unset = field.mean
        return RaceBelief(unset, unset, unset, field.leader, table, place, field).from_field(field)


def race_update(belief: RaceBelief, tile: Tile) -> RaceBelief:
    place = belief.place.at[tile.k].get(mode="fill", fill_value=MOST_CONTENDERS)
    draws = belief.field.pilot + tile.positions
    table = belief.table.with_tile(tile._replace(k=place, positions=draws))
    if len(belief.mean) <= MOST_CONTENDERS:
        return replace(belief, table=table)
    return replace(belief, table=table, field=field_update(belief.field, tile))


def race_leader(belief: RaceBelief) -> Array:
    return belief.leader
