"""The guarantee as a stopping rule: every pair's running differences, for `anytime.open_rivals`."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from rs_jax.evidence import anytime
from rs_jax.numerics.linalg import safe_divide
from rs_jax.policies.base import AbstractRecordingStop, Progress

_ROUND_GROWTH = 16  # a round adds a sixteenth to the draws that the contenders have met


class Moments(NamedTuple):
    """Entry [i, j] is about i less j, on the draws that both have met."""

    mean: Float[Array, "K K"]
    squares: Float[Array, "K K"]

    @staticmethod
    def of(values: Float[Array, "n K K"]) -> "Moments":
        mean = values.sum(axis=0) / max(len(values), 1)
        return Moments(mean, ((values - mean[None]) ** 2).sum(axis=0))

    def added(self, at: tuple[Any, ...], value: Array, count: Array, paired: Array) -> "Moments":
        """Welford's update of one row or column, which has `count` values so far."""
        surprise = jnp.where(paired, value - self.mean[at], 0)
        return Moments(
            self.mean.at[at].add(surprise / (count + 1)),
            self.squares.at[at].add(surprise**2 * count / (count + 1)),
        )


class Record(NamedTuple):
    count: Float[Array, " K"]  # type: ignore[assignment]  # hides the method of tuples
    low: Float[Array, " K"]
    high: Float[Array, " K"]
    differences: Moments
    gains: Moments | None  # of the bets, with a range
    leader: Int[Array, ""]
    list_length: Float[Array, ""]


class Guaranteed(AbstractRecordingStop):
    probability: Array
    delta: Array
    value_range: Any
    allocate: bool = eqx.field(static=True)

    def _gain(self, difference: Array, *earlier: Array) -> Array:
        assert self.value_range is not None
        delta, width = (
            x.astype(difference.dtype) for x in (self.delta, jnp.ptp(jnp.asarray(self.value_range)))
        )
        return anytime.gain(difference, delta, width, *earlier)

    def _checked(self, record: Record) -> Record:
        """NaN where an observation is outside the range, which may have been negated with it."""
        if self.value_range is None:
            return record
        low, high = jnp.asarray(self.value_range, record.low.dtype)
        least, most = record.low.min(), record.high.max()
        fits = ((least >= low) & (most <= high)) | ((least >= -high) & (most <= -low))
        return record._replace(low=jnp.where(fits, record.low, jnp.nan))

    def start(self, pilot: Float[Array, "n K"], list_length: int | None) -> Record:
        differences, gains = pilot[:, :, None] - pilot[:, None, :], None
        length = jnp.asarray(list_length or jnp.inf, pilot.dtype)
        if self.value_range is not None:
            places = jnp.arange(len(pilot), dtype=pilot.dtype)[:, None, None]
            earlier = differences.cumsum(axis=0) - differences
            gains = Moments.of(self._gain(differences, earlier, places, length))
        record = Record(
            jnp.full(pilot.shape[1], len(pilot), pilot.dtype),
            pilot.min(axis=0, initial=jnp.inf),
            pilot.max(axis=0, initial=-jnp.inf),
            Moments.of(differences),
            gains,
            pilot.sum(axis=0).argmax().astype(jnp.int32),
            length,
        )
        return self._checked(record)

    def add(
        self, record: Record, k: Array, y: Array, row: Float[Array, " K"], paired: Bool[Array, " K"]
    ) -> Record:
        count, differences, gains = record.count[k], record.differences, record.gains
        for at, difference in (((k, ...), y - row), ((..., k), row - y)):
            if gains is not None:
                earlier = differences.mean[at] * count, count, record.list_length
                gains = gains.added(at, self._gain(difference, *earlier), count, paired)
            differences = differences.added(at, difference, count, paired)
        leads = differences.mean[record.leader]
        record = Record(
            record.count.at[k].add(1),
            record.low.at[k].min(y),
            record.high.at[k].max(y),
            differences,
            gains,
            jnp.where(leads.min() < 0, leads.argmin().astype(jnp.int32), record.leader),
            record.list_length,
        )
        return self._checked(record)

    def _open_rivals(self, record: Record, leader: Array) -> Bool[Array, " K"]:
        dtype, length = record.count.dtype, record.list_length
        count = jnp.minimum(record.count, record.count[leader])
        lead, squares = (part[leader] for part in record.differences)
        is_constant = safe_divide(squares, count) <= jnp.finfo(dtype).eps * lead**2
        alone = jnp.where(record.low == record.high, record.count, jnp.inf)
        unvaried = jnp.where(is_constant, count, jnp.minimum(alone, alone[leader]))
        may_tie = (self.delta > 0) | (record.low < record.high)  # constants may differ rarely
        ties = is_constant & (lead == 0), may_tie & (count >= anytime.DRAWS_FOR_A_TIE)
        leads = anytime.SharedLeads(count, lead, squares, unvaried, *ties, count >= length, length)
        wealth = record.gains and anytime.log_wealth(count, *(x[leader] for x in record.gains))
        error, delta = (1 - self.probability).astype(dtype), self.delta.astype(dtype)
        return anytime.open_rivals(leads, leader, error, delta, wealth)

    def pick(self, record: Record, selected: Array) -> Array:
        return record.leader if self.allocate else selected

    def __call__(self, record: Record, selected: Array) -> Array:
        return ~self._open_rivals(record, selected).any()

    def wanted(self, record: Record, selected: Array, progress: Progress) -> Array | None:
        """The leader and its open rivals advance together, those with the fewest draws first."""
        if not self.allocate:
            return None
        is_open = self._open_rivals(record, selected)
        goes_on = is_open | (is_open.any() & (jnp.arange(len(is_open)) == selected))
        count = record.count.astype(jnp.int32)
        fewest = jnp.where(goes_on, count, count.max()).min()
        level = fewest + jnp.maximum(fewest // _ROUND_GROWTH, 1)
        return jnp.where(goes_on, (level - count).clip(min=0), 0)
