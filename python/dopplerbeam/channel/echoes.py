"""Delayed copies of OFDM frames, as the receiver's clock samples them.

A symbol is a sum of subcarriers, so it is known exactly between the samples too. No interpolating
filter is needed, which would blur the band's edges.
"""

import numpy as np

from ..model.frame_format import FrameFormat
from ..model.grid import subcarrier_numbers

# The series for a clock error within a symbol stops at terms of this size.
SERIES_TOLERANCE = 1e-4
# Keeps rounding errors from moving a symbol's edge by a whole sample.
_SLACK = 1e-6


def first_sample(times: np.ndarray | float) -> np.ndarray:
    """The first whole sample at or after each of `times`."""
    return np.ceil(np.asarray(times) - _SLACK).astype(np.int64)


class FrameEchoes:
    """The waveform at any delay, from the symbols that are on the air.

    Args:
        latest: the longest delay, in samples.
        clock: the receiver's samples in one of the transmitter's.
    """

    def __init__(self, format: FrameFormat, latest: float, clock: float) -> None:
        self._format, self._latest, self._clock = format, latest, clock
        self._slopes = 2j * np.pi * subcarrier_numbers(format.subcarriers) / format.subcarriers
        self._position = 0
        # Of each symbol: its cells, its prefix, and the receiver's times of its beginning and end.
        self._cells = np.empty((0, format.subcarriers), np.complex64)
        self._prefixes, self._spans = np.empty(0, np.int64), np.empty((0, 2))

    def advance(self, position: int, grids: np.ndarray, times: np.ndarray) -> None:
        """Move on to sample `position`, and add frames of whole `grids` that begin at `times`."""
        self._position = position
        if len(grids):
            kept = self._spans[:, 1] + self._latest >= position - 1
            bounds = times[:, None] + self._format.starts * self._clock
            spans = np.stack([bounds[:, :-1].ravel(), bounds[:, 1:].ravel()], axis=1)
            self._spans = np.concatenate([self._spans[kept], spans])
            self._cells = np.concatenate([self._cells[kept], *grids])
            self._prefixes = np.append(self._prefixes[kept], np.tile(self._format.prefixes, len(grids)))

    def delayed(self, delay: float, count: int) -> np.ndarray:
        """(count,) complex64: the samples from the position on, of the waveform `delay` samples late."""
        times = self._spans - self._position + delay
        bounds, signal = first_sample(times), np.zeros(count, np.complex64)
        heard = slice(np.searchsorted(bounds[:, 1], 0, "right"), np.searchsorted(bounds[:, 0], count))
        firsts, ends = bounds[heard].T
        if not len(firsts):
            return signal
        steps = np.arange((ends - firsts).max())
        values = self._symbols(self._cells[heard], self._prefixes[heard], firsts - times[heard, 0], steps)
        places = firsts[:, None] + steps
        inside = (places >= 0) & (places < np.minimum(ends, count)[:, None])
        signal[places[inside]] = values[inside]
        return signal

    def _symbols(
        self, cells: np.ndarray, prefixes: np.ndarray, late: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """(symbols, steps): each one's samples, the first of which is taken `late` after it begins."""
        size = self._format.subcarriers
        sources = (steps - prefixes[:, None]) % size + size * np.arange(len(cells))[:, None]
        if self._clock == 1:  # All then fall between the samples in the same way.
            shared = round(late[0], 6)
            return np.fft.ifft(cells * np.exp(self._slopes * shared) if shared else cells, norm="ortho").take(
                sources
            )
        # Sample i of a symbol is taken at the transmitter's time i + late + slip[i].
        middle = steps.mean() * (1 / self._clock - 1)
        slip = steps * (1 / self._clock - 1) - middle
        spectra = cells * np.exp(self._slopes * (late[:, None] / self._clock + middle))
        values, factors, order = np.zeros(sources.shape, complex), np.ones(len(steps)), 0
        while np.abs(factors).max() * np.pi**order > SERIES_TOLERANCE:
            values += factors * np.fft.ifft(spectra, norm="ortho").take(sources)
            order += 1
            spectra, factors = spectra * self._slopes, factors * slip / order
        return values
