"""A waveform through time-varying taps: tap by tap, or by FFT where there are many."""

from collections.abc import Callable
from functools import lru_cache
from itertools import islice

import numpy as np

from .._native import channel as kernels

# Gives the next samples of a waveform, for a delay in samples and a count.
Delayed = Callable[[float, int], np.ndarray]

# Chebyshev's nodes, as fractions of a segment.
KNOTS = (1 - np.cos(np.pi * (np.arange(kernels.KNOTS) + 0.5) / kernels.KNOTS)) / 2
# The longest segment that is mixed tap by tap.
MAX_SEGMENT = 1024
# From this many taps on, 2 * knots transforms cost less than the sum over taps.
MANY_TAPS = 256
# Values in one step, which bounds the memory and how long an interrupt must wait.
_STEP_VALUES = 1 << 20

_TO_SHARES = np.linalg.inv(np.vander(KNOTS))


def shares(fractions: np.ndarray) -> np.ndarray:
    """(len(fractions), knots) float32: Lagrange's weights at `fractions` of a segment."""
    return (np.vander(fractions, len(KNOTS)) @ _TO_SHARES).astype(np.float32)


class Mixer:
    """Mixes taps of (taps,) `delays`. Those whole samples apart are a family, and share one signal."""

    def __init__(self, delays: np.ndarray) -> None:
        self._delays = delays
        _, family = np.unique((delays % 1).round(9), return_inverse=True)
        families = np.split(np.argsort(family, kind="stable"), np.cumsum(np.bincount(family))[:-1])
        self._long = [taps for taps in families if len(taps) >= MANY_TAPS]
        self._short = [taps for taps in families if len(taps) < MANY_TAPS]

    @property
    def uses_fft(self) -> bool:
        return bool(self._long)

    def mix(
        self,
        knots: np.ndarray,
        gains: np.ndarray,
        edges: np.ndarray,
        delayed: Delayed,
        turns: np.ndarray,
        onto: np.ndarray | None = None,
    ) -> np.ndarray:
        """(samples, antennas) complex64. They are added `onto` such an array, if there is one.

        Args:
            knots: (segments, knots, taps, antennas) complex64.
            gains: (segments, antennas) complex64.
            edges: (segments + 1,) the segments' bounds, which may lie beyond the samples at either end.
            turns: (samples,) complex64 factors on all antennas.
        """
        count, add = len(turns), onto is not None or self.uses_fft
        out = (np.zeros if add else np.empty)((count, gains.shape[1]), np.complex64) if onto is None else onto
        if not count:
            return out
        for taps in self._long:
            signal, leads = self._signal(taps, delayed, count)
            out += _convolve(knots, taps, leads, gains, edges, signal) * turns[:, None]
        rows = (
            (tap, signal[lead : lead + count])
            for taps in self._short
            for signal, leads in [self._signal(taps, delayed, count)]
            for tap, lead in zip(taps.tolist(), leads.tolist(), strict=True)
        )
        while some := sorted(islice(rows, max(_STEP_VALUES // count, 1)), key=lambda row: row[0]):
            numbers, signals = zip(*some, strict=True)
            own = knots if len(some) == len(self._delays) else knots.take(numbers, axis=2)
            kernels.mix_taps(own, gains, edges, signals, turns, add, out)
            add = True
        return out

    def _signal(self, taps: np.ndarray, delayed: Delayed, count: int) -> tuple[np.ndarray, np.ndarray]:
        """A family's signal, and the sample of it at which each tap's `count` begin."""
        latest = self._delays[taps].max()
        leads = np.rint(latest - self._delays[taps]).astype(int)
        return np.ascontiguousarray(delayed(float(latest), count + int(leads.max())), np.complex64), leads


def _convolve(
    knots: np.ndarray,
    taps: np.ndarray,
    leads: np.ndarray,
    gains: np.ndarray,
    edges: np.ndarray,
    signal: np.ndarray,
) -> np.ndarray:
    """What `kernels.mix_taps` gives for one family: each knot is a steady filter, weighted by its share."""
    from scipy import fft  # Slow to import; unlike NumPy's, it keeps single precision.

    reach = int(leads.max())
    out = np.empty((len(signal) - reach, gains.shape[1]), np.complex64)
    within = np.clip(edges, 0, len(out))
    distinct = len(np.unique(leads)) == len(leads)
    for segment in np.flatnonzero(np.diff(within)):
        first, end = within[segment : segment + 2]
        size = fft.next_fast_len(int(end - first) + reach, real=True)
        spectrum = fft.fft(signal[first : end + reach], size)
        basis = _even_shares(int(edges[segment + 1] - edges[segment]))
        weights = np.ascontiguousarray(basis[first - edges[segment] : end - edges[segment]].T)
        for antenna, gain in enumerate(gains[segment]):
            filters, values = (
                np.zeros((len(KNOTS), size), np.complex64),
                knots[segment, ..., antenna][:, taps],
            )
            if distinct:
                filters[:, reach - leads] = values * gain
            else:
                np.add.at(filters.T, reach - leads, values.T * gain)
            filters = fft.fft(filters, overwrite_x=True)
            filters *= spectrum
            filtered = fft.ifft(filters, overwrite_x=True)[:, reach : reach + end - first]
            out[first:end, antenna] = (filtered * weights).sum(axis=0)
    return out


@lru_cache(maxsize=8)
def _even_shares(length: int) -> np.ndarray:
    return shares(np.arange(length) / length)
