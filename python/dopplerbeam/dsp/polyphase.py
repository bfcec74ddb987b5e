"""Tunes and resamples a stretch of samples that has no gap, at one ratio."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from .._native import resampler as kernels

# Of the lower rate: this much is always passed flat, and the filter's edge is never narrower than that.
FLAT_BAND = 0.9
_NARROWEST_EDGE = 0.025
_STOP_DB = 70.0  # about the range of a 12-bit converter; the passband's ripple is as small
# Rows for each sample of the lower rate. Blending two errs by (π / 2 / rows)² / 2 at most: -82 dB.
_PHASES = 128
_PHASOR_BLOCK = 4096


@lru_cache(maxsize=8)
def filter_bank(ratio: Fraction, band: float) -> np.ndarray:
    """(phases + 1, taps) float32 of a Kaiser-windowed sinc, for `ratio` inputs an output.

    Row p is centred p / phases after tap taps/2 - 1. The share `band` of the output's rate is
    passed flat, and what would alias into it is stopped, as far as the narrowest edge allows.
    """
    if ratio == 1:
        return np.eye(2, kernels.TAP_MULTIPLE, kernels.TAP_MULTIPLE // 2 - 1, np.float32)
    lower = min(1.0, float(1 / ratio))  # Frequencies are in cycles an input sample.
    flat = min(max(band / ratio, FLAT_BAND * lower), lower) / 2
    edge = max(lower - 2 * flat, _NARROWEST_EDGE * lower)
    # Kaiser's formulas for the window's length and shape.
    length, beta = (_STOP_DB - 7.95) / (2.285 * 2 * np.pi * edge), 0.1102 * (_STOP_DB - 8.7)
    reach = math.ceil(length / kernels.TAP_MULTIPLE) * kernels.TAP_MULTIPLE // 2
    phases = math.ceil(_PHASES * lower)
    phases = ratio.denominator if ratio.denominator <= phases else phases  # Then no rows are blended.
    distances = np.arange(1 - reach, reach + 1) - np.linspace(0, 1, phases + 1)[:, None]
    window = np.i0(beta * np.sqrt(1 - (distances / reach) ** 2)) / np.i0(beta)
    width = 2 * flat + edge
    return (width * np.sinc(width * distances) * window).astype(np.float32)


class Polyphase:
    """Output k is the input at `first + k·ratio` samples, after mixing with exp(j2π·shift·n).

    There is no delay: the filter looks ahead, so outputs come late but keep their place. Zeros lie
    before the first sample and after the last.

    Args:
        ratio: input samples for each output, with a denominator below 2³².
        shift: in cycles an input sample.
        band: as for `filter_bank`.
        first: a whole multiple of 1 / `ratio.denominator`, and not negative.
    """

    def __init__(self, channels: int, ratio: Fraction, shift: Fraction, band: float, first: Fraction) -> None:
        self._ratio, self._shift = ratio, shift
        self._weights = filter_bank(ratio, band)
        self._reach = self._weights.shape[1] // 2
        self._held = np.zeros((self._reach - 1, channels), np.complex64)
        self._held_from = 1 - self._reach
        self._next = first
        self._turns = np.exp(2j * np.pi * float(shift) * np.arange(_PHASOR_BLOCK)).astype(np.complex64)

    def process(self, samples: np.ndarray) -> np.ndarray:
        """The (outputs, channels) complex64 that the next (samples, channels) complete."""
        window = np.concatenate([self._held, samples], dtype=np.complex64)
        place = self._next - (self._held_from + self._reach - 1)
        count = max(math.ceil((len(window) - 2 * self._reach + 1 - place) / self._ratio), 0)
        out = np.empty((count, window.shape[1]), np.complex64)
        step, unit = self._ratio.as_integer_ratio()
        phasors = self._phasors(len(window)) if self._shift and count else None
        kernels.resample(
            np.ascontiguousarray(window), phasors, self._weights, int(place * unit), step, unit, out
        )
        self._next += count * self._ratio
        used = min(math.floor(place + count * self._ratio), len(window))
        self._held, self._held_from = window[used:].copy(), self._held_from + used
        return out

    def flush(self) -> np.ndarray:
        """The outputs that lie before the input's end and are still owed. Nothing may follow."""
        return self.process(np.zeros((self._reach, self._held.shape[1]), np.complex64))

    def _phasors(self, count: int) -> np.ndarray:
        """The oscillator from the first held sample on, in fixed blocks so that cuts do not round it."""
        first, skip = divmod(self._held_from, _PHASOR_BLOCK)
        blocks = range(first, first + (skip + count - 1) // _PHASOR_BLOCK + 1)
        step, unit = (self._shift * _PHASOR_BLOCK).as_integer_ratio()
        starts = [np.complex64(np.exp(2j * np.pi * (block * step % unit / unit))) for block in blocks]
        return np.concatenate([start * self._turns for start in starts])[skip : skip + count]
