"""When a cell's subframes arrive, by the receiver's clock. Times are in ticks."""

from .cell import SUBFRAME_TICKS

# What is known at first: the time to a PSS's main lobe, and the clock to 100 ppm.
_FIRST_ERRORS = (2.0, 100e-6 * SUBFRAME_TICKS)
# The random walks in a subframe: of the mean delay as echoes come and go, and of the clock rate. The
# latter is 1 ppm in a second, which covers a warming crystal and a train that passes its mast.
_WALKS = (0.01, 1e-6 * SUBFRAME_TICKS / 1000**0.5)


class Timeline:
    """A Kalman filter of the echoes' mean time of arrival and its rate. It may be fed in either direction."""

    def __init__(self, index: float, time: float) -> None:
        self._index, self._time, self.period = index, time, float(SUBFRAME_TICKS)
        # The covariance of the two: the time's variance, their product, and the period's variance.
        self._covariance = (_FIRST_ERRORS[0] ** 2, 0.0, _FIRST_ERRORS[1] ** 2)

    def at(self, index: float) -> float:
        """When subframe `index` begins."""
        return self._time + (index - self._index) * self.period

    def correct(self, index: float, error: float, variance: float) -> None:
        """Takes a measurement: subframe `index` came `error` later than `at` says."""
        elapsed, (time, both, period) = index - self._index, self._covariance
        time += elapsed * (2 * both + elapsed * period) + abs(elapsed) * _WALKS[0] ** 2
        both += elapsed * period
        period += abs(elapsed) * _WALKS[1] ** 2
        time_gain, period_gain = time / (time + variance), both / (time + variance)
        self._index, self._time = index, self.at(index) + time_gain * error
        self.period += period_gain * error
        self._covariance = (time - time_gain * time, both - time_gain * both, period - period_gain * both)
