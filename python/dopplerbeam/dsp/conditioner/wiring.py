"""How a recorder's channels are wired wrongly, and the stream as it would be without that."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .meter import Reading


class Wiring(NamedTuple):
    """(channels,) each.

    Attributes:
        lags: whole samples by which a channel is late.
        q_lags: samples by which its Q is later still.
        mirrored: bool: it is the conjugate of what it should be.
        copies: the channel that it repeats, or -1.
        foreign: bool: it holds frames, but none that the others hold near the same time.
    """

    lags: np.ndarray
    q_lags: np.ndarray
    mirrored: np.ndarray
    copies: np.ndarray
    foreign: np.ndarray

    @classmethod
    def sound(cls, channels: int) -> "Wiring":
        zeros = np.zeros(channels, int)
        return cls(zeros, zeros.copy(), zeros != 0, zeros - 1, zeros != 0)

    @property
    def mended(self) -> np.ndarray:
        """(channels,) bool: those that are moved or mirrored back."""
        return (self.lags != 0) | (self.q_lags != 0) | self.mirrored

    @property
    def left_out(self) -> np.ndarray:
        """(channels,) bool."""
        return (self.copies >= 0) | self.foreign

    def same_as(self, other: "Wiring") -> bool:
        return self is other or all(map(np.array_equal, self, other))

    def with_more(self, more: "Wiring", alive: np.ndarray) -> "Wiring":
        """With the faults added that are left once this is `applied`.

        Lags then count from the timing that most of the `alive` channels share, or else from the earliest.
        """
        lags, counted = self.lags + more.lags, alive & ~more.foreign
        q_lags = self.q_lags + more.q_lags
        timings, counts = np.unique(lags[counted & (q_lags == 0)], return_counts=True)
        lags = np.where(counted, lags - (timings[counts.argmax()] if len(timings) else 0), 0)
        return Wiring(lags, q_lags, self.mirrored ^ more.mirrored, more.copies, more.foreign)

    def applied(self, samples: np.ndarray) -> np.ndarray:
        """(samples, channels), mended. What would come from beyond their ends is NaN."""
        if not self.mended.any():
            return samples
        out = samples.copy()
        for channel in np.flatnonzero(self.mended):
            lag, column = self.lags[channel], samples[:, channel]
            out.real[:, channel] = _advanced(column.real, lag)
            out.imag[:, channel] = _advanced(column.imag, lag + self.q_lags[channel])
            out.imag[:, channel] *= -1 if self.mirrored[channel] else 1
        return out

    def as_read(self, reading: Reading) -> Reading:
        """The reading of the mended stream, in which a channel that is left out is silent."""
        left_out = self.left_out
        if not (self.mirrored | left_out).any():
            return reading
        mean = np.where(self.mirrored, reading.mean.conj(), reading.mean)
        return replace(reading, mean=mean, power=np.where(left_out, 0, reading.power))


class Rewirer:
    """Mends a stream. While a channel is late the output lags, but each sample keeps its number."""

    def __init__(self, channels: int) -> None:
        self.wiring = Wiring.sound(channels)
        self._mends, self._ahead, self._behind = False, 0, 0
        self._kept = np.empty((0, channels), np.complex64)
        self._sent = 0  # of the samples kept

    def use(self, wiring: Wiring) -> None:
        """Mend the output in this way from here on."""
        reach = np.concatenate([[0], wiring.lags, wiring.lags + wiring.q_lags])
        self._mends, self._ahead, self._behind = bool(wiring.mended.any()), reach.max(), -reach.min()
        self.wiring = wiring

    def process(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        """The output that the next (samples, channels) complete. It may be the input itself."""
        if not (self._mends or len(self._kept)):
            return samples
        window = np.concatenate([self._kept, samples])
        end = len(window) if last else max(len(window) - self._ahead, self._sent)
        out = self.wiring.applied(window)[self._sent : end]
        first = max(end - self._behind, 0)
        self._kept, self._sent = window[first:].copy(), end - first
        return out


def _advanced(values: np.ndarray, lag: int) -> np.ndarray:
    out = np.full(len(values), np.nan, np.float32)
    count = max(len(values) - abs(lag), 0)
    out[max(-lag, 0) :][:count] = values[max(lag, 0) :][:count]
    return out
