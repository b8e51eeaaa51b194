"""The joint posterior of all the alternatives' means of one output, for a goal to be applied to.

A result is its alternative's mean, the luck of its draw, and noise of its own. In a selection the
means have a normal prior that is fitted to the field. See docs/reference/verdicts.md.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from rs_jax.verdicts.luck import LuckFit
from rs_jax.verdicts.sample import Sample

_BORROWED_DOF = 6
_WILD = 10  # times the median variance, beyond which one alternative does not speak for the field
_FEWEST_FOR_A_PRIOR = 4
_REFITS = 3


class Means(NamedTuple):
    """For each alternative, in the results' own units."""

    mean: np.ndarray
    noise: np.ndarray  # of one run
    own_noise: np.ndarray  # what is left of that without the draw's luck
    runs: np.ndarray  # its own, and as many as the prior is worth
    dof: np.ndarray
    is_proportional: bool  # the noise grows with the mean, which cannot pass zero
    shared_errors: np.ndarray  # [batches, K]: what each batch of draws adds to the mean's error
    lone_error: np.ndarray  # the rest of it, which the runs are too few to relate to the others'

    @property
    def error(self) -> np.ndarray:
        return np.hypot(np.hypot.reduce(np.abs(self.shared_errors)), self.lone_error)

    def gap_error(self, k: int) -> np.ndarray:
        """The standard error of each mean less the k-th."""
        shared = np.hypot.reduce(np.abs(self.shared_errors - self.shared_errors[:, [k]]))
        lone = np.hypot(self.lone_error, self.lone_error[k])
        return np.hypot(shared, lone) * (np.arange(len(lone)) != k)

    def draws(
        self, weights: np.ndarray, doubt: np.ndarray, generator: np.random.Generator, spread: float
    ) -> np.ndarray:
        """As [draws, K]. Outputs keep their correlation by sharing the batches' `weights`.

        `doubt` is a normal variable for each draw, which Wilson and Hilferty's cube makes into the
        chi-squared of a t's unknown variance. `spread` widens the posterior.
        """
        ninth = 2 / (9 * self.dof)
        root = np.maximum(1 - ninth + doubt[:, None] * np.sqrt(ninth), 0.05)
        lone = generator.standard_normal((len(weights), len(self.mean))) * self.lone_error
        errors = spread * (weights @ self.shared_errors + lone) / (root * np.sqrt(root))
        if not self.is_proportional:
            return self.mean + errors
        is_zero = self.mean == 0
        factors = np.exp((errors / np.where(is_zero, 1, self.mean)).clip(-20, 20))
        return np.where(is_zero, np.abs(errors) * np.sign(self.mean.sum()), self.mean * factors)


def _grows(size: np.ndarray, variance: np.ndarray, dof: np.ndarray) -> bool:
    """Whether variances clearly rise with the means, and more nearly as their square than not."""
    weights = 1 / (5 / dof.clip(min=1) + 0.5)  # about the precision of a variance's logarithm
    x = np.log(size) - np.average(np.log(size), weights=weights)
    information, rise = weights @ x**2, weights @ (x * np.log(variance.clip(min=1e-300)))
    return bool(rise > max(information, 2 * information**0.5, 1e-6))


def _typical_variances(sample: Sample, dof: np.ndarray) -> tuple[np.ndarray, bool]:
    """What the field suggests for each one's variance, and whether that grows with the mean.

    A score is about as noisy for one alternative as for another, but a cost's noise is in
    proportion to it. Whichever fits is used.
    """
    own, value = sample.own, sample.value
    if not (has_varied := own.squares > 0).any():
        if np.isin(value * sample.unit, (0, 1)).all():  # an event that has yet to happen
            return np.full(sample.size, sample.unit**-2 / (2 + own.count.max())), False
        return np.full(sample.size, 0.0 if dof.any() else value.var()), False
    # One that has given only zeros is credited with the smallest result that is not zero.
    least = np.abs(value[value != 0]).min() / (own.count + 1)
    size = np.where(own.count > 0, np.maximum(np.abs(own.mean), least), np.abs(own.mean).max())
    has_zeros = (value[has_varied[sample.alternative]] == 0).mean() > 0.05  # as no product has
    is_proportional = bool(
        (value.min() >= 0 or value.max() <= 0)
        and not has_zeros
        and _grows(size[has_varied], own.variance[has_varied], dof[has_varied])
    )
    shape = size.clip(min=1e-50) ** (2 * is_proportional)
    ratios = own.variance / shape
    wild = _WILD * np.sort(ratios[has_varied])[(has_varied.sum() - 1) // 2]
    return shape * np.average(ratios.clip(max=wild), weights=dof.clip(max=10)), is_proportional


def _prior_variances(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The true means' variance, from estimates with these variances.

    One that is over two standard deviations from the rest gets a wider prior, and stays an outlier.
    """
    grid = (mean.var() + variance.mean()) * np.geomspace(1e-3, 10, 24)
    weights = 1 / (grid[:, None] + variance)
    centres = (weights @ mean) / weights.sum(1)
    misfit = (weights * (mean - centres[:, None]) ** 2 - np.log(weights)).sum(1)
    log_chances = (np.log(grid / weights.sum(1)) - misfit) / 2
    field, centre = np.average([grid, centres], 1, np.exp(log_chances - log_chances.max()))
    return np.maximum(field, (mean - centre) ** 2 / 4 - variance)


def fit_means(sample: Sample, batch_of_draw: np.ndarray | None = None) -> Means:
    """Only posterior draws need `shared_errors`, which need each draw's batch."""
    own, size, k, draw = sample.own, sample.size, sample.alternative, sample.draw
    is_random, is_seen = ~sample.deterministic, own.count > 0
    count, dof = own.count.clip(min=1), (own.count - 1).clip(min=0) * is_random
    typical, is_proportional = _typical_variances(sample, dof)
    borrowed = np.clip(dof.sum() - dof, 1, _BORROWED_DOF)
    if not typical.any():
        none = np.zeros(size)
        mean = np.where(is_seen, own.mean, own.mean[is_seen].min()) * sample.unit + 0.0
        return Means(mean, none, none, count, dof + borrowed, False, np.zeros((1, size)), none)

    # From here on, each alternative's results are in units of its typical noise.
    scale = np.sqrt(typical)
    own_mean, own_squares = own.mean / scale, own.squares / typical
    # One that stays steady over many runs is not like the rest, and borrows no larger variance.
    most = own_squares / dof.clip(min=1) * (1 + (30 / dof.clip(min=1)) ** 2)
    lent = np.where((dof > 2) & (own_squares > 0), most.clip(max=1), 1)
    variance = (own_squares + borrowed * lent) / (dof + borrowed) * is_random
    loading = np.minimum(1.5 * np.sqrt(variance), 1)  # luck cannot move a steady one much
    heed = 1 / np.maximum(variance / 2, 1)  # a wild one says little about luck
    loadings = scipy.sparse.coo_array((loading[k], (draw, k)), shape=(draw.max() + 1, size))
    is_drawn_in = (
        is_seen & is_random & ~sample.is_new & (sample.is_adaptive and not is_proportional)
    )
    is_drawn_in &= is_drawn_in.sum() >= _FEWEST_FOR_A_PRIOR
    results, plain = (sample.value - own.mean[k]) / scale[k], np.zeros(size)  # less the averages

    luck_variance, rest_variance, rest, prior_runs = 0.5, 0.5, variance / 2, np.zeros(size)
    for _ in range(_REFITS):
        if is_drawn_in.any():
            field = _prior_variances((own_mean + plain)[is_drawn_in], (rest / count)[is_drawn_in])
            prior_runs[is_drawn_in] = rest[is_drawn_in] / field
        fit = LuckFit(loadings, heed, rest_variance / luck_variance, prior_runs)
        correction = fit.corrections(results, own_mean)
        luck = fit.luck(results - correction[k])
        plain = np.bincount(k, unlucky := results - loading[k] * luck[draw], size) / count
        residuals = unlucky - plain[k]
        squares = np.bincount(k, residuals**2, size)
        free = np.bincount(k, 1 - (heed * loading**2)[k] * fit.weight[draw], size) * dof / count
        luck_squares = luck**2 + rest_variance * fit.weight
        luck_variance = max(np.average(luck_squares, weights=fit.witnesses + 1e-9), 1e-6)
        rest_variance = max((squares @ heed + 1e-6) / (free.sum() + 1e-6), 1e-7)
        # One of the borrowed draws shares no luck: a few runs may all have met one kind of draw.
        lent_squares = lent * (borrowed * rest_variance + max(1 - rest_variance, 0))
        rest = (squares + lent_squares) / (free + borrowed) * is_random

    # On a finite list the results seen are a part of the mean, and only the others are estimated.
    seen = own.count / sample.list_length
    luck_to_come = (luck.sum() - np.bincount(k, luck[draw], size)) / sample.list_length
    mean = own_mean + (1 - seen) * correction + loading * luck_to_come
    is_plain = sample.known | ((own.count == own.count.max()).all() and not is_drawn_in.any())
    mean = np.where(is_plain, own.mean, (mean * scale).clip(sample.value.min(), sample.value.max()))

    unknown = (1 - seen) * (1 + count * sample.overlap) * ~sample.known
    kept = count / (count + prior_runs)
    # The share of an error that follows the residuals: none from one, and nearly all from ten.
    related = (squares > 1e-12) * (1 - 1 / (1 + (dof / 3) ** 6))
    lone = np.sqrt(rest / count * unknown * kept * (1 - kept * related)) * scale
    shared = np.zeros((1, size))
    if batch_of_draw is not None:
        wanted = rest * free * count / dof.clip(min=1) * related * unknown
        noise = residuals * np.sqrt(wanted / squares.clip(min=1e-12))[k]
        most = own.count.max()
        unmet = unknown[own.count.argmax()] * most / max(most - 1, 1)
        noise += loading[k] * luck[draw] * np.sqrt(unmet)
        shared = fit.effects(noise, batch_of_draw[draw]).T * scale * ~sample.known
    if not is_seen.all():
        mean[~is_seen] = np.median(mean[is_seen])
        lone[~is_seen] = max(mean[is_seen].std(), scale.max())
    unit = abs(sample.unit)
    return Means(
        mean * sample.unit + 0.0,
        np.sqrt(variance) * scale * unit,
        np.sqrt(rest) * scale * unit,
        count + prior_runs,
        (dof + borrowed) / kept**2,  # what the prior settles does not hang on the runs' scatter
        is_proportional,
        shared * sample.unit,
        lone * unit,
    )
