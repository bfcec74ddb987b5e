"""Each channel's mean, power, peak and clipping, in one pass over the stream."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._native import conditioner as kernels
from .fill import FULL_SCALE, SHORTEST_RUN

# A channel this far below the strongest but one, or below its own DC, carries nothing.
SILENT_POWER = 1e-6
STUCK_POWER = 2e-3
# Fewer samples than this at the rail are no sign of clipping.
CLIPPED_SHARE = 1e-3
CLIPPED_COUNT = 8


@dataclass(frozen=True)
class Reading:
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
        return self._silent

    @cached_property
    def _silent(self) -> np.ndarray:
        # Rounding leaves a stuck channel some apparent power, but its peak is its mean.
        mean_peak = np.maximum(abs(self.mean.real), abs(self.mean.imag))
        stuck = (self.power <= STUCK_POWER * abs(self.mean) ** 2) & (
            self.peak <= (1 + STUCK_POWER) * mean_peak
        )
        lively = self.power[~stuck & (self.power > 0)]
        if not len(lively):
            return np.zeros(len(stuck), bool)
        return stuck | (self.power <= SILENT_POWER * _median(lively))


class Meter:
    """Sums up a run of samples.

    Args:
        rails: (channels,) peaks seen before: the levels at which clipping is looked for.
    """

    def __init__(self, rails: np.ndarray) -> None:
        self._channels = len(rails)
        period = kernels.period(self._channels)
        # A power of two that keeps squares within single precision, whatever the stream's scale.
        level = _median(known) if len(known := rails[rails > 0]) else 1.0
        self._factor = 2.0 ** -round(min(max(math.log2(level), -120), 120))
        self._rails = np.empty(period, np.float32)
        self._rails.reshape(-1, self._channels)[...] = np.where(rails > 0, rails, np.nan)
        self._sums = np.zeros((kernels.SUMS, period, 2), np.float32)
        self._hits = np.zeros(period, np.float32)
        self.samples = 0
        self.non_finite = np.zeros(self._channels, np.int64)

    def add(self, samples: np.ndarray) -> bool:
        """Take the next (samples, channels) complex64. Returns whether all were finite."""
        if self._try(samples, math.nan):
            return True
        finite = np.isfinite(samples)
        self.non_finite += len(samples) - finite.sum(axis=0)
        self._screen(np.where(finite, samples, 0), self._sums, self._hits, math.nan)
        self.samples += len(samples)
        return bool(finite.all())

    def add_if_plain(self, samples: np.ndarray, ceiling: float = math.inf) -> bool:
        """Take them only if they are finite, no |I| or |Q| exceeds `ceiling`, and they surely hold no run
        of a fill value nor the start of one."""
        return self._try(samples, FULL_SCALE, ceiling)

    def read(self) -> Reading:
        """What the samples so far show."""
        folded = self._sums.reshape(kernels.SUMS, -1, self._channels, 2)
        count = self.samples - self.non_finite
        share = 1 / np.maximum(count, 1)
        with np.errstate(invalid="ignore"):
            total, squares = folded[:2].sum(axis=1, dtype=float).view(complex)[..., 0]
            power = squares.real + squares.imag
            share[~np.isfinite(power)] = np.nan
            mean = total * (share / self._factor)
        power = np.maximum(power * (share / self._factor**2) - abs(mean) ** 2, 0)
        hits = self._hits.reshape(-1, self._channels).sum(axis=0, dtype=float)
        evident = (hits >= CLIPPED_COUNT) & (hits * share >= CLIPPED_SHARE)
        return Reading(count, mean, power, folded[2].max(axis=(0, 2)), np.where(evident, hits * share, 0))

    def _try(self, samples: np.ndarray, level: float, ceiling: float = math.inf) -> bool:
        sums, hits = self._sums.copy(), self._hits.copy()
        finite, suspect = self._screen(samples, sums, hits, level)
        if taken := finite and not suspect and not np.count_nonzero(sums[2] > ceiling):
            self._sums, self._hits, self.samples = sums, hits, self.samples + len(samples)
        return taken

    def _screen(
        self, samples: np.ndarray, sums: np.ndarray, hits: np.ndarray, level: float
    ) -> tuple[bool, bool]:
        return kernels.screen(
            samples, self.samples, self._factor, self._rails, sums, hits, SHORTEST_RUN, level
        )


def _median(values: np.ndarray) -> float:
    """Of a few numbers, in a tenth of NumPy's time."""
    ordered = sorted(values.tolist())
    return float(ordered[len(ordered) // 2] + ordered[~(len(ordered) // 2)]) / 2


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
