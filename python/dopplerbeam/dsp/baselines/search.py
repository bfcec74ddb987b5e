"""The one-dimensional frequency search that the baselines share."""

import numpy as np

_ZOOM = 8
_ZOOMS = 4


class PeakSearch:
    """Finds the f that maximises Σ weights·exp(−j·rates·f): on an even grid, then on finer ones."""

    def __init__(self, rates: np.ndarray, grid: np.ndarray) -> None:
        steps = (grid[1] - grid[0]) / _ZOOM ** np.arange(1, _ZOOMS + 1)
        self._grids = [grid, *(step * np.arange(-_ZOOM, _ZOOM + 1) for step in steps)]
        self._waves = [np.exp(-1j * np.outer(points, rates)) for points in self._grids]

    def __call__(self, weights: np.ndarray, *, any_phase: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The frequency and the complex sum there, each (rows,), from (rows, rates) `weights`.

        The sum's real part is maximised, or with `any_phase` its magnitude.
        """
        frequency = np.zeros(len(weights))
        for points, waves in zip(self._grids, self._waves, strict=True):
            sums = weights @ waves.T
            best = np.argmax(np.abs(sums) if any_phase else sums.real, axis=1)
            frequency += points[best]
            weights = weights * waves[best]
        return frequency, weights.sum(axis=1)
