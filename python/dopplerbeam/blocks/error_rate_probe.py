"""The Error Rate Probe block."""

from typing import Any

import numpy as np

from ..model.link import Link, require_link
from ..reception.error_rates import ErrorCounter, decibels
from ..support import values
from .base import buffer_frames, vector
from .outlet import Parcel
from .relay import Relay
from .sent_queue import SentQueue


class error_rate_probe(Relay):
    """Counts a detector's errors.

    Inputs: the detected data cells, and the sent ones. Without the second, only the EVM is known,
    against the nearest constellation points. Optional outputs, a float for each frame: the symbol
    error rate, and the EVM in dB.

    Args:
        window: the outputs are means over this many frames.
    """

    def __init__(self, link: Link, *, window: int = 200) -> None:
        window = values.whole("window", window, 1, 1_000_000)
        sent = SentQueue(require_link(link))
        super().__init__(
            "Error Rate Probe", vector(link.data_cells), [np.float32] * 2, buffer_frames(link), side=sent
        )
        self._mapping = link.format.mapping
        self._sent = sent
        self._counter = ErrorCounter(link, sent.rows)
        self._rate, self._power = _MovingMean(window), _MovingMean(window)

    def summary(self) -> dict[str, Any]:
        """Totals since the start or `reset`: frames, missed_frames, symbol_errors, ser, ber, evm_db."""
        return self._counter.summary()

    def reset(self) -> None:
        """Start the totals afresh."""
        self._counter.reset()

    def _feed(self, items: np.ndarray, tags: list[Any]) -> None:
        cells = np.nan_to_num(items)
        if self._sent.connected:
            rate, power = self._counter.update(cells)
        else:
            rate = np.full(len(cells), np.nan)
            power = (abs(cells - self._mapping.nearest(cells)) ** 2).mean(axis=1)
        self._send(Parcel.of(self._rate(rate)), Parcel.of(decibels(self._power(power))))

    def _finish(self) -> None:
        self._sent.release()


class _MovingMean:
    def __init__(self, window: int) -> None:
        self._window = window
        self._past = np.empty(0)

    def __call__(self, new: np.ndarray) -> np.ndarray:
        """The mean of the finite values in the window that ends at each of `new`; NaN without any."""
        series = np.concatenate([self._past, new])
        ends = np.arange(len(self._past), len(series)) + 1
        starts = np.maximum(ends - self._window, 0)
        self._past = series[-self._window :]
        finite = np.isfinite(series)
        sums, counts = (
            np.concatenate([[0], np.cumsum(part)]) for part in (np.where(finite, series, 0), finite)
        )
        with np.errstate(invalid="ignore"):
            return (sums[ends] - sums[starts]) / (counts[ends] - counts[starts])
