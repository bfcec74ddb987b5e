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
    """Each tap's signal, from frames that are added ahead of time.

    Args:
        delays: (taps,) in samples.
        clock: the receiver's samples in one of the transmitter's.
    """

    def __init__(self, format: FrameFormat, delays: np.ndarray, clock: float) -> None:
        self._format, self._delays, self._clock = format, delays, clock
        self._ahead = np.zeros((len(delays), 0), np.complex64)

    def take(self, count: int, grids: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The next (taps, count) samples, in which frames of whole `grids` begin at `times`."""
        reach = count + int(self._format.samples * self._clock + self._delays.max()) + 2
        signals = np.zeros((len(self._delays), reach), np.complex64)
        signals[:, : self._ahead.shape[1]] = self._ahead
        if len(grids) and self._clock == 1:
            self._place_steady(signals, grids, times)
        elif len(grids):
            for signal, delay in zip(signals, self._delays, strict=True):
                self._place_drifting(signal, grids, times + delay)
        self._ahead = signals[:, count:]
        return signals[:, :count]

    def _place_steady(self, signals: np.ndarray, grids: np.ndarray, times: np.ndarray) -> None:
        """With equal clocks, every symbol of a tap falls between the samples in the same way."""
        starts = first_sample(times) - first_sample(times[0])
        places = (starts[:, None] + np.arange(self._format.samples)).ravel()
        waveforms: dict[float, np.ndarray] = {}
        for signal, delay in zip(signals, self._delays, strict=True):
            first = int(first_sample(times[0] + delay))
            late = round(first - times[0] - delay, 6)
            if late not in waveforms:
                waveforms[late] = np.zeros(places[-1] + 1, np.complex64)
                waveforms[late][places] = self._frames(grids, late).ravel()
            signal[first : first + places[-1] + 1] += waveforms[late]

    def _place_drifting(self, signal: np.ndarray, grids: np.ndarray, times: np.ndarray) -> None:
        format = self._format
        begins = times[:, None] + format.starts * self._clock
        firsts = first_sample(begins)
        steps = np.arange(int(np.diff(firsts).max()))
        # Sample i of a symbol is taken at the transmitter's time i + late + slip[i].
        middle = steps.mean() * (1 / self._clock - 1)
        slip = steps * (1 / self._clock - 1) - middle
        late = (firsts - begins)[:, :-1, None] / self._clock + middle
        slopes = 2j * np.pi * subcarrier_numbers(format.subcarriers) / format.subcarriers
        spectra = grids * np.exp(slopes * late)
        values = np.zeros((*grids.shape[:2], len(steps)), complex)
        rows, columns = (
            np.arange(format.symbols)[:, None],
            (steps - format.prefixes[:, None]) % format.subcarriers,
        )
        factors, order = np.ones(len(steps)), 0
        while np.abs(factors).max() * np.pi**order > SERIES_TOLERANCE:
            values += factors * np.fft.ifft(spectra, norm="ortho")[:, rows, columns]
            order += 1
            spectra, factors = spectra * slopes, factors * slip / order
        inside = steps < np.diff(firsts)[..., None]
        signal[(firsts[:, :-1, None] + steps)[inside]] += values[inside]

    def _frames(self, grids: np.ndarray, late: float) -> np.ndarray:
        """(frames, samples), each sample taken `late` samples after its time."""
        count = self._format.subcarriers
        if late:
            grids = grids * np.exp(2j * np.pi * subcarrier_numbers(count) * late / count)
        return self._format.add_prefixes(np.fft.ifft(grids, norm="ortho"))
