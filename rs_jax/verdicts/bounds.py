"""What `bounds=True` adds to a verdict from the runs: p-values, and two classical bounds."""

import numpy as np
import scipy

_MOST_FOR_SLEPIAN = 5000  # its condition is about every two alternatives


def bounds_from(
    odds: np.ndarray, values: np.ndarray, best: int, paired: bool
) -> tuple[float, float | None]:
    """Bonferroni's bound, and Slepian's if no two differences are negatively correlated."""
    errors, slepian_holds = odds / (1 + odds), not paired
    if paired and len(odds) <= _MOST_FOR_SLEPIAN:
        differences = np.ma.masked_invalid(values - values[:, [best]])
        centred = (differences - differences.mean(axis=0)).filled(0)
        centred /= np.abs(centred).max() or 1
        shared = centred.T @ centred
        slepian_holds = shared.min() >= -1e-12 * shared.max()
    return max(1 - float(errors.sum()), 0.0), float(np.prod(1 - errors)) if slepian_holds else None


def p_values(
    values: np.ndarray, best: int, paired: bool, sign: int, overlap: float
) -> np.ma.MaskedArray:
    """One-sided paired or Welch t-tests of "this mean is at least as good as the best's".

    Masked where there is no test: for the best itself, without scatter, and on too few runs.
    """
    samples = np.ma.masked_invalid(values[:, [best]] - values if paired else values)
    counts, means = samples.count(axis=0), samples.mean(axis=0).filled(np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance, dof = samples.var(axis=0).filled(np.nan) / (counts - 1), counts - 1
        variance *= 1 + counts * overlap
        if not paired:
            parts = variance**2 / dof
            means, variance = means[best] - means, variance + variance[best]
            dof = np.where(variance > 0, variance**2 / (parts + parts[best]), 1)
        tests = scipy.special.stdtr(dof, -sign * means / np.sqrt(variance))
    tests[(variance == 0) | (np.arange(len(tests)) == best)] = np.nan
    return np.ma.masked_invalid(tests)
