"""The means of paired runs when some cells are missing.

Column averages would compare alternatives on different rows and so keep the noise that pairing
cancels. Both estimates here are generalised least squares, which adjusts for the rows that each
alternative missed. They assume that a cell is not missing because of its own value.
"""

import numpy as np
from scipy import special

StudentParts = tuple[np.ndarray, np.ndarray, int | np.ndarray]  # the mean, scale matrix and dof


def by_learned_covariance(values: np.ndarray) -> StudentParts | None:
    """Weight every row by the complete rows' covariance; None if they cannot estimate it."""
    present = ~np.isnan(values)
    complete, size = values[present.all(axis=1)], values.shape[1]
    if len(complete) < 2 * size + 2 or not np.ptp(complete, axis=0).all():
        return None
    origin, dof = complete.mean(axis=0), len(complete) - size
    spread = np.sqrt(((complete - origin) ** 2).sum(axis=0) / dof)
    correlation = np.corrcoef(complete.T)
    if np.linalg.eigvalsh(correlation)[0] < 1e-12:
        return None
    inverse = np.linalg.inv(correlation)
    scores = np.where(present, (values - origin) / spread, 0)
    patterns, which, repeats = np.unique(present, axis=0, return_inverse=True, return_counts=True)
    totals = np.zeros(patterns.shape)
    np.add.at(totals, which.ravel(), scores)
    precision, pull = np.zeros((size, size)), np.zeros(size)
    for seen, total, count in zip(patterns, totals, repeats, strict=True):
        # The seen block's inverse, as a Schur complement: few cells of a row are missing.
        lost = inverse[:, ~seen]
        weight = inverse - lost @ np.linalg.solve(lost[~seen], lost.T)
        precision += count * weight
        pull += weight @ total
    scale = np.linalg.inv(precision)
    scale = (scale + scale.T) / 2
    return origin + spread * (scale @ pull), scale * np.outer(spread, spread), dof


def _runs_to_go_by(mean: np.ndarray, scale: np.ndarray, runs: np.ndarray, sign: int) -> np.ndarray:
    """The contenders all take the fewest runs among them, so that their shared noise cancels.

    A rival that is far behind keeps its own count, and does not blur the others' comparison.
    """
    leader = np.argmax(sign * mean)
    apart = np.sqrt((np.diag(scale) + scale[leader, leader] - 2 * scale[leader]).clip(min=1e-300))
    chance = special.stdtr(np.minimum(runs, runs[leader]) - 1, -abs(mean - mean[leader]) / apart)
    contends = chance >= np.delete(chance, leader).max(initial=0) / 10
    return np.minimum(runs, runs[contends].min())


def by_row_effects(values: np.ndarray, sign: int) -> StudentParts:
    """Fit mean + a random effect for each row, with a sandwich scale that allows any covariance."""
    present = ~np.isnan(values)
    seen, origin = present.astype(float), np.nanmean(values, axis=0)
    centred = np.where(present, values - origin, 0)
    in_row, in_column = seen.sum(axis=1), seen.sum(axis=0)
    noise_ratio = 1e-3  # A cell's own variance over the row effect's.
    for _ in range(3):
        share = 1 / (in_row + noise_ratio)
        information = np.diag(in_column) - seen.T @ (share[:, None] * seen)
        shift = np.linalg.solve(information, -seen.T @ (share * centred.sum(axis=1)))
        residuals = seen * (centred - shift)
        row_means = residuals.sum(axis=1) / in_row
        within = ((seen * (residuals - row_means[:, None])) ** 2).sum()
        own = within / max(seen.sum() - sum(seen.shape) + 1, 1)
        shared = np.mean(row_means**2 - own / in_row)
        noise_ratio = np.clip(own / shared, 1e-8, 1e8) if shared > 0 else 1e8
    scores = seen * (residuals - (share * residuals.sum(axis=1))[:, None])
    influence = np.linalg.solve(information, scores.T)
    mean, scale = origin + shift, influence @ influence.T
    runs = _runs_to_go_by(mean, scale, in_column, sign)
    widening = np.sqrt(runs / (runs - 1))
    return mean, scale * np.outer(widening, widening), runs - 1
