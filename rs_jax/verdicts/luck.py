"""Least squares for `result = mean + loading * luck`, where runs on one draw share its luck.

Any pattern of runs will do, and the work grows with their number and not with K x K.
"""

import numpy as np
import scipy.sparse

_MOST_STEPS, _TOLERANCE, _TINY = 50, 1e-9, 1e-300


class LuckFit:
    """`loadings` is [draws, K], with an entry for each run. `heed` weights each one's runs.

    Each prior counts as so many runs: `luck_runs` of no luck on every draw, and `prior_runs` of
    each alternative at the centre of the field, which is fitted too.
    """

    def __init__(
        self,
        loadings: scipy.sparse.coo_array,
        heed: np.ndarray,
        luck_runs: float,
        prior_runs: np.ndarray,
    ):
        (draws, size), self._draw, self._k = loadings.shape, loadings.row, loadings.col
        self._loading, self._heed, self._prior = loadings.data, heed[self._k], heed * prior_runs
        self._heeded = loadings.copy()
        self._heeded.data *= self._heed
        self._transposed, counts = self._heeded.T, np.bincount(self._k, minlength=size).clip(min=1)
        self._runs = (heed * counts)[:, None]
        self._diagonal = self._runs + self._prior[:, None]
        self.witnesses = np.bincount(self._draw, self._heeded.data * self._loading, draws)
        self.weight = 1 / (luck_runs + self.witnesses)  # of one result in its draw's luck

    def luck(self, residuals: np.ndarray) -> np.ndarray:
        """Each draw's, from the results less their means."""
        weighted = self._heeded.data * residuals
        return self.weight * np.bincount(self._draw, weighted, len(self.weight))

    def _pull(self, means: np.ndarray) -> np.ndarray:
        """The prior's part of the normal equations."""
        centre = self._prior @ means / max(self._prior.sum(), _TINY)
        return self._prior[:, None] * (means - centre)

    def _times(self, means: np.ndarray) -> np.ndarray:
        """The normal equations' matrix, with the luck eliminated, times some columns."""
        shared = self._transposed @ (self.weight[:, None] * (self._heeded @ means))
        return self._runs * means - shared + self._pull(means)

    def _sums(self, results: np.ndarray, batch: np.ndarray | int, width: int) -> np.ndarray:
        """The normal equations' right side, from each batch of runs."""
        rest = self._heed * (results - self._loading * self.luck(results)[self._draw])
        cells = self._k * np.int64(width) + batch
        return np.bincount(cells, rest, len(self._runs) * width).reshape(-1, width)

    def corrections(self, residuals: np.ndarray, averages: np.ndarray) -> np.ndarray:
        """The means less the `averages`, given the results less those. Means that lie far apart
        would otherwise swamp the solver's precision."""
        return self._solve(self._sums(residuals, 0, 1) - self._pull(averages[:, None]))[:, 0]

    def effects(self, noise: np.ndarray, batch: np.ndarray) -> np.ndarray:
        """[K, batches]: what the noise in each batch of runs adds to the means."""
        return self._solve(self._sums(noise, batch, batch.max() + 1))

    def _solve(self, right: np.ndarray) -> np.ndarray:
        """Conjugate gradients. SciPy's would take the columns one at a time."""
        means, direction = np.zeros_like(right), right / self._diagonal
        miss = first = (right * direction).sum(0)
        for _ in range(_MOST_STEPS):
            if (miss <= _TOLERANCE * first).all():
                break
            image = self._times(direction)
            step = miss / np.maximum((direction * image).sum(0), _TINY) * (miss > _TINY)
            means, right = means + step * direction, right - step * image
            miss, before = (right * right / self._diagonal).sum(0), miss
            direction = right / self._diagonal + miss / np.maximum(before, _TINY) * direction
        return means
