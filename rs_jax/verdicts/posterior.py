"""A goal applied to the posterior of all its outputs: the answer, its margins and its chances."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from rs_jax.goals.best_few import BestFew
from rs_jax.goals.constraints import are_met
from rs_jax.goals.kinds import Kind
from rs_jax.goals.pareto import Pareto
from rs_jax.runs.table import Runs
from rs_jax.verdicts.gaps import gaps_to
from rs_jax.verdicts.goal import Goal
from rs_jax.verdicts.lost_runs import sample_with_losses
from rs_jax.verdicts.means import Means, fit_means
from rs_jax.verdicts.odds import in_tail, tail_of
from rs_jax.verdicts.sample import Sample

_MOST_BATCHES, _FEWEST_BATCHES = 256, 16
_USUAL_DRAWS, _FEWEST_DRAWS = 4000, 200
_VALUES_AT_ONCE, _USUAL_VALUES = 500_000, 5_000_000  # draws times alternatives
# With fewer wrong draws, the chance of error is measured on a widened posterior and scaled back.
_FEWEST_WRONG, _SPREADS = 10, (1.0, 1.5, 2.25, 3.5, 6.0)


def kind_of(goal: Goal) -> Kind:
    return Pareto() if len(goal.objectives) > 1 else BestFew(goal.choose or 1)


class Chances(NamedTuple):
    """Of each alternative, from `len(is_in)` posterior draws."""

    chosen: np.ndarray  # of being in the true answer
    near: np.ndarray  # or within delta of that
    feasible: np.ndarray
    shortfall: np.ndarray  # its mean, in the first objective
    is_in: np.ndarray  # [draws, K]


class Posterior:
    """From all the runs of the alternatives `among`, or from the `first` results."""

    def __init__(
        self, runs: Runs, among: np.ndarray, goal: Goal, first: int | None = None, seed: int = 0
    ):
        self.goal, self.size, self._kind, self._seed = goal, len(among), kind_of(goal), seed
        self._signs = np.array([1 - 2 * goal.is_lowered(name) for name in goal.objectives])
        self._baseline = runs.baseline_among(among)
        self.samples = {
            name: sample_with_losses(
                runs, among, Goal(objective=name, minimize=goal.is_lowered(name)), first
            )
            for name in goal.outputs
        }
        self.counts = np.min([each.own.count for each in self.samples.values()], axis=0)
        self.known = np.all([each.known for each in self.samples.values()], axis=0)
        self.fits = {name: fit_means(each) for name, each in self.samples.items()}
        self.means = {name: self._mean_of(name) for name in goal.outputs}
        self.feasible = are_met(goal.constraints, self.means) & (self.counts > 0)
        self.chosen = self._kind.answer(self._gains(self.means), self.feasible)

    def _gains(self, means: dict[str, np.ndarray]) -> np.ndarray:
        pairs = zip(self._signs, self.goal.objectives, strict=True)
        return np.array([sign * means[name] for sign, name in pairs])

    def _on_bound(self, name: str) -> np.ndarray:
        """Who has always given exactly a bound, as under "errors <= 0". A smooth posterior would
        give that no chance."""
        sample, bounds = (
            self.samples[name],
            [c.bound for c in self.goal.constraints if c.output == name],
        )
        return (sample.own.squares == 0) & np.isin(sample.own.mean * sample.unit, bounds)

    def _long_tail(self, name: str) -> np.ndarray:
        """What one more result far out on a skewed output's long side would add to a mean. Short
        runs mostly miss such results, and so seem to meet a bound that they do not."""
        sample, own = self.samples[name], self.samples[name].own
        unseen = (1 - own.count / sample.list_length) / (self.fits[name].runs + 1)
        return (own.high + own.low - 2 * own.mean) * unseen * sample.unit

    def _mean_of(self, name: str) -> np.ndarray:
        sample = self.samples[name]
        is_own = self._on_bound(name) & (sample.own.count > 0)
        return np.where(is_own, sample.own.mean * sample.unit + 0.0, self.fits[name].mean)

    def _slack(self, noises: dict[str, np.ndarray]) -> np.ndarray:
        """The distance to the nearest bound in units of noise; negative, to all that are broken."""
        inside, outside = np.full(self.size, np.inf), np.zeros(self.size)
        for each in self.goal.constraints:
            mean, noise = self.means[each.output], noises[each.output]
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                apart = each.slack(mean)
                if self._is_by_ratio(each.output) and each.bound * mean[0] > 0:
                    apart = mean * np.log(each.bound / mean)
                distance = np.where(noise > 0, np.abs(apart) / noise, np.inf)
            inside = np.minimum(inside, distance)
            outside = np.hypot(outside, np.where(each.holds(mean), 0, distance))
        return np.where(self.feasible, inside, -outside)

    def _is_by_ratio(self, name: str) -> bool:
        """Where noise is in proportion to the mean, distances are between logarithms."""
        return self.fits[name].is_proportional and bool(self.means[name].all())

    def margins(self) -> np.ndarray:
        """How far each one's means must move to change the answer, in units of one run's noise."""
        slack = self._slack({name: fit.noise for name, fit in self.fits.items()})
        gains = self._gains(self.means)
        noise = np.array([self.fits[name].own_noise for name in self.goal.objectives])
        # No objective needs to be known more finely than to its delta.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            enough = np.where(noise > 0, self.goal.deltas[:, None] / noise / 2**0.5, np.inf).min(0)
        for row in np.flatnonzero([self._is_by_ratio(name) for name in self.goal.objectives]):
            noise[row] /= np.abs(gains[row])
            gains[row] = np.sign(gains[row]) * np.log(np.abs(gains[row]))
        margins = self._kind.margins(gains, noise, slack, self.chosen)
        margins = np.maximum(margins, np.minimum(enough, np.abs(slack)))
        return margins if self._baseline is None else np.minimum(margins, self._to_switch(slack))

    def _to_switch(self, slack: np.ndarray) -> np.ndarray:
        """The margins of whether anything beats the baseline. One clear winner settles that."""
        name, baseline = self.goal.objectives[0], self._baseline
        if len(self.goal.objectives) > 1 or not self.feasible[baseline]:
            return np.full(self.size, np.inf)  # the goal's own margins are about the same
        gain, noise = self.goal.sign * self.means[name], self.fits[name].own_noise
        apart = np.hypot(noise, noise[baseline]).clip(min=1e-200)
        leads = np.minimum((gain - gain[baseline] - self.goal.deltas[0]) / apart, slack)
        leads[baseline] = -np.inf
        return np.where((leads == leads.max()) | (leads.max() < 0), np.abs(leads), np.inf)

    def violations(self) -> np.ndarray:
        """How far each is from feasible, with each output in units of its typical size."""
        parts = (
            (-each.slack(mean)).clip(min=0) / (np.median(np.abs(mean - each.bound)) or 1)
            for each in self.goal.constraints
            for mean in [self.means[each.output]]
        )
        return sum(parts, np.zeros(self.size))

    @functools.cached_property
    def joint(self) -> dict[str, Means]:
        """The fits with their correlations, which cost more than `fits`."""
        draws = max(each.draw.max() for each in self.samples.values()) + 1
        batches = int(np.clip(_USUAL_VALUES // self.size, _FEWEST_BATCHES, _MOST_BATCHES))
        batch_of_draw = np.random.default_rng(0).permutation(draws) % batches
        return {
            name: _with_losses(fit_means(sample, batch_of_draw), sample)
            for name, sample in self.samples.items()
        }

    def draw_count(self) -> int:
        return int(np.clip(_USUAL_VALUES // self.size, _FEWEST_DRAWS, _USUAL_DRAWS))

    def draws(self, count: int, spread: float = 1.0) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The objectives' gains and who is feasible, some draws at a time."""
        generator, piece = np.random.default_rng(self._seed), _VALUES_AT_ONCE // self.size + 1
        batches = max(len(fit.shared_errors) for fit in self.joint.values())
        for start in range(0, count, piece):
            size = min(piece, count - start)
            # Exponential weights, as in the Bayesian bootstrap, keep the results' skew.
            weights = generator.standard_exponential((size, batches)) - 1
            doubt, means = generator.standard_normal(size), {}
            for name, fit in self.joint.items():
                drawn = fit.draws(weights[:, : len(fit.shared_errors)], doubt, generator, spread)
                if name not in self.goal.objectives:
                    drawn += (
                        spread * self._long_tail(name) * generator.standard_exponential((size, 1))
                    )
                if (on_bound := self._on_bound(name)).any():
                    stays = generator.random(drawn.shape) > spread / (self.counts + 1)
                    drawn = np.where(on_bound & stays, self.means[name], drawn)
                means[name] = drawn
            yield self._gains(means), are_met(self.goal.constraints, means)

    @functools.cached_property
    def _tail(self) -> tuple[float, float]:
        """The single best's allowance for rare results and for stopping, by the worst output."""
        most = int(self.counts.argmax())
        tails = [tail_of(each, gaps_to(each, most)) for each in self.samples.values()]
        return max(float(times[most]) for times, _ in tails), tails[0][1]

    def _unvaried_error(self) -> float:
        """An output that has never varied is taken as exact, but the next run might differ."""
        repeats = [
            (sample.own.count - 1).clip(min=0).sum()
            for sample in self.samples.values()
            if not sample.own.squares.any() and not sample.known.all()
        ]
        return 1 / (2 + min(repeats)) if repeats else 0.0

    def wrong_share(self, count: int, delta: np.ndarray, spread: float = 1.0) -> float:
        draws = self.draws(count, spread)
        return (
            1 - sum(self._kind.is_right(*each, self.chosen, delta).sum() for each in draws) / count
        )

    def error(self, count: int, delta: np.ndarray) -> float:
        """The chance that `chosen` is not the answer, nor within `delta` of it."""
        if not any(fit.error.any() for fit in self.joint.values()):
            return self._unvaried_error()
        for spread in _SPREADS:
            if (wrong := self.wrong_share(count, delta, spread)) * count >= _FEWEST_WRONG:
                break
        if spread > 1:
            dof = min(float(np.median(fit.dof)) for fit in self.joint.values())
            score = scipy.special.stdtrit(dof, np.clip(wrong, 1 / count, 0.5))
            wrong = min(scipy.special.stdtr(dof, spread * score), _FEWEST_WRONG / count)
        return float(np.clip(in_tail(wrong, *self._tail), max(self._unvaried_error(), 1e-300), 1))

    def chances(self, count: int) -> Chances:
        totals, masks = np.zeros((4, self.size)), []
        for gains, feasible in self.draws(count):
            share, is_near, shortfall = self._kind.standing(gains, feasible, self.goal.deltas)
            totals += [each.sum(0) for each in (share, is_near, feasible, shortfall)]
            masks.append(share > 0)
        chosen, near, feasible, shortfall = totals / count
        return Chances(chosen, near, self._feasible(feasible, count), shortfall, np.vstack(masks))

    def _feasible(self, share: np.ndarray, count: int) -> np.ndarray:
        """The share of draws, with a t's tail where they cannot resolve it, and the allowance."""
        scores = np.abs(self._slack({name: fit.error for name, fit in self.joint.items()}))
        dof = np.min([fit.dof for fit in self.joint.values()], axis=0)
        least = scipy.special.stdtr(dof, -scores).clip(max=0.5 / count)
        doubt = self.with_allowance(np.maximum(np.minimum(share, 1 - share), least))
        return np.where(share > 0.5, 1 - doubt, doubt)

    def with_allowance(self, error: np.ndarray) -> np.ndarray:
        return in_tail(error, *self._tail)


def _with_losses(fit: Means, sample: Sample) -> Means:
    """Runs that one alternative lost more often than the others could lie anywhere in its range."""
    if sample.lost is None:
        return fit
    share = sample.lost.missing / np.maximum(sample.own.count + sample.lost.missing, 1)
    reach = np.maximum((sample.own.high - sample.own.low) * abs(sample.unit), 2 * fit.noise)
    return fit._replace(lone_error=np.hypot(fit.lone_error, (share - share.min()) * reach / 2))
