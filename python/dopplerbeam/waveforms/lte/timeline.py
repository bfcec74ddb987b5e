"""When a cell's subframes arrive, by the receiver's clock. Times are in ticks."""

import numpy as np

from .cell import SUBFRAME_TICKS

# What is known at first: the time to a PSS's main lobe, and the clock to 100 ppm.
_FIRST_ERRORS = (2.0, 100e-6 * SUBFRAME_TICKS)
# The random walks in a subframe: of the mean delay as echoes come and go, and of the clock rate. The
# latter is 1 ppm in a second, which covers a warming crystal and a train that passes its mast.
_WALKS = (0.01, 1e-6 * SUBFRAME_TICKS / np.sqrt(1000))


class Timeline:
    """A Kalman filter of the echoes' mean time of arrival and its rate. It may be fed in either direction."""

    def __init__(self, index: float, time: float) -> None:
        self._index = index
        self._state = np.array([time, SUBFRAME_TICKS], float)
        self._covariance = np.diag(np.square(_FIRST_ERRORS))

    @property
    def period(self) -> float:
        return float(self._state[1])

    def at(self, index: np.ndarray | float) -> np.ndarray:
        """When subframe `index` begins."""
        return self._state[0] + (index - self._index) * self._state[1]

    def correct(self, index: float, error: float, variance: float) -> None:
        """Takes a measurement: subframe `index` came `error` later than `at` says."""
        elapsed, self._index = index - self._index, index
        step = np.array([[1, elapsed], [0, 1]])
        covariance = step @ self._covariance @ step.T + abs(elapsed) * np.diag(np.square(_WALKS))
        gain = covariance[0] / (covariance[0, 0] + variance)
        self._state = step @ self._state + gain * error
        self._covariance = covariance - np.outer(gain, covariance[0])
