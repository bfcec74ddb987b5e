"""Each channel's mean, power, peak and clipping, in one pass over the stream."""

from typing import NamedTuple

import numpy as np

from ..._native import conditioner as kernels

# A channel this far below the strongest but one, or below its own DC, carries nothing.
SILENT_POWER = 1e-6
STUCK_POWER = 2e-3
# Fewer samples than this at the rail are no sign of clipping.
CLIPPED_SHARE = 1e-3
CLIPPED_COUNT = 8

_POWER, _PEAK = 2, 3


class Reading(NamedTuple):
    """(channels,) each, on the stream's own scale.

    Attributes:
        finite: how many samples were.
        power: about the mean. NaN, like the mean, where values were too large to sum.
        peak: the largest |I| or |Q|.
        clipped: share of the samples with I or Q at the rail; zero unless that is evident.
    """

    finite: np.ndarray
    mean: np.ndarray
    power: np.ndarray
    peak: np.ndarray
    clipped: np.ndarray

    def silent(self) -> np.ndarray:
        """(channels,) bool: zero, stuck or far too weak, while some other channel is not."""
        # Rounding leaves a stuck channel some apparent power, but its peak is its mean.
        mean_peak = np.maximum(abs(self.mean.real), abs(self.mean.imag))
        stuck = (self.power <= STUCK_POWER * abs(self.mean) ** 2) & (
            self.peak <= (1 + STUCK_POWER) * mean_peak
        )
        lively = self.power[~stuck & (self.power > 0)]
        if not len(lively):
            return np.zeros(len(stuck), bool)
        return stuck | (self.power <= SILENT_POWER * np.median(lively))


class Meter:
    """Sums up a run of samples.

    Args:
        rails: (channels,) peaks seen before: the levels at which clipping is looked for.
    """

    def __init__(self, rails: np.ndarray) -> None:
        self._channels = len(rails)
        period = kernels.period(self._channels)
        # A power of two that keeps squares within single precision, whatever the stream's scale.
        level = np.median(rails[rails > 0]) if rails.any() else 1.0
        self._factor = 2.0 ** -np.clip(np.rint(np.log2(float(level))), -120, 120)
        self._rails = np.resize(np.where(rails > 0, rails, -1), period).astype(np.float32)
        self._sums = np.zeros((kernels.SUMS, period), np.float32)
        self.samples = 0
        self.non_finite = np.zeros(self._channels, np.int64)

    def add(self, samples: np.ndarray) -> bool:
        """Take the next (samples, channels) complex64. Returns whether all were finite."""
        before = self._sums.copy()
        kernels.accumulate(samples, self.samples, self._factor, self._rails, self._sums)
        all_finite = bool(np.isfinite(self._sums[_POWER]).all())
        if not all_finite:
            finite = np.isfinite(samples)
            all_finite = bool(finite.all())
            self.non_finite += len(samples) - finite.sum(axis=0)
            self._sums = before
            kernels.accumulate(np.where(finite, samples, 0), self.samples, self._factor, self._rails, before)
        self.samples += len(samples)
        return all_finite

    def read(self) -> Reading:
        """What the samples so far show."""
        folded = self._sums.reshape(kernels.SUMS, -1, self._channels)
        count = self.samples - self.non_finite
        usable = np.isfinite(folded[_POWER]).all(axis=0)
        re, im, power, _, hits = np.where(usable, folded, np.nan).sum(axis=1, dtype=float) / np.maximum(
            count, 1
        )
        mean = (re + 1j * im) / self._factor
        power = np.maximum(power / self._factor**2 - abs(mean) ** 2, 0)
        evident = (hits >= CLIPPED_SHARE) & (hits * count >= CLIPPED_COUNT)
        return Reading(count, mean, power, folded[_PEAK].max(axis=0), np.where(evident, hits, 0))


def read_block(samples: np.ndarray) -> Reading:
    """The reading of (samples, channels) complex64 that are all at hand, with no rails known."""
    rails = np.zeros(samples.shape[1], np.float32)
    for _ in ("to find the rails", "to use them"):
        meter = Meter(rails)
        meter.add(samples)
        reading = meter.read()
        rails = reading.peak
    for channel in np.flatnonzero(reading.clipped):
        # Coarse quantisation also repeats its largest value, but more rarely than the next one down.
        sizes = np.maximum(abs(samples[:, channel].real), abs(samples[:, channel].imag))
        below = sizes[sizes < rails[channel]]
        if not len(below) or (below == below.max()).sum() >= (sizes == rails[channel]).sum():
            reading.clipped[channel] = 0
    return reading
