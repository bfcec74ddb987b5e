"""Tunes and resamples a stretch of samples that has no gap, at one ratio."""

import cmath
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
        return np.eye(2, dtype=np.float32)
    lower = min(1.0, float(1 / ratio))  # Frequencies are in cycles an input sample.
    flat = min(max(band / ratio, FLAT_BAND * lower), lower) / 2
    edge = max(lower - 2 * flat, _NARROWEST_EDGE * lower)
    # Kaiser's formulas for the window's length and shape.
    length, beta = (_STOP_DB - 7.95) / (2.285 * 2 * np.pi * edge), 0.1102 * (_STOP_DB - 8.7)
    phases = math.ceil(_PHASES * lower)
    phases = ratio.denominator if ratio.denominator <= phases else phases  # Then no rows are blended.
    multiple = 2 if phases == ratio.denominator else kernels.TAP_MULTIPLE
    reach = math.ceil(length / multiple) * multiple // 2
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
        (self._step, self._unit), self._shift = ratio.as_integer_ratio(), shift
        self._weights = filter_bank(ratio, band)
        self._reach = self._weights.shape[1] // 2
        self._held = np.zeros((self._reach - 1, channels), np.complex64)
        self._held_from = 1 - self._reach
        self._next = int(first * self._unit)  # the next output's place, in units
        self._turns = np.exp(2j * np.pi * float(shift) * np.arange(_PHASOR_BLOCK)).astype(np.complex64)

    def process(self, samples: np.ndarray) -> np.ndarray:
        """The (outputs, channels) complex64 that the next (samples, channels) complete."""
        samples, held, taps = np.ascontiguousarray(samples, np.complex64), self._held, 2 * self._reach
        start = self._held_from + len(held)
        out = np.empty((self._ready(start + len(samples)), samples.shape[1]), np.complex64)
        # Only the outputs that reach back into what is held need a joined copy.
        joined = np.concatenate([held, samples[: taps - 1]])
        early = self._ready(self._held_from + len(joined))
        self._filter(joined, self._held_from, out[:early])
        self._filter(samples, start, out[early:])
        needed = min(self._next // self._unit - self._reach + 1, start + len(samples))
        kept = joined[needed - self._held_from :] if needed < start else samples[needed - start :]
        self._held, self._held_from = kept.copy(), needed
        return out

    def flush(self) -> np.ndarray:
        """The outputs that lie before the input's end and are still owed. Nothing may follow."""
        return self.process(np.zeros((self._reach, self._held.shape[1]), np.complex64))

    def _ready(self, end: int) -> int:
        """How many more outputs the samples before `end` complete."""
        return max(-((self._next - (end - self._reach) * self._unit) // self._step), 0)

    def _filter(self, window: np.ndarray, start: int, out: np.ndarray) -> None:
        """Make the next outputs from a `window` that begins at sample `start`."""
        if len(out):
            phasors = self._phasors(start, len(window)) if self._shift else None
            place = self._next - (start + self._reach - 1) * self._unit
            kernels.resample(window, phasors, self._weights, place, self._step, self._unit, out)
            self._next += len(out) * self._step

    def _phasors(self, start: int, count: int) -> np.ndarray:
        """The oscillator from sample `start` on, in fixed blocks so that cuts do not round it."""
        out = np.empty(count, np.complex64)
        step, unit = self._shift.as_integer_ratio()
        for block in range(start - start % _PHASOR_BLOCK, start + count, _PHASOR_BLOCK):
            whole = np.complex64(cmath.exp(2j * math.pi * (block * step % unit / unit))) * self._turns
            first, end = max(block, start), min(block + _PHASOR_BLOCK, start + count)
            out[first - start : end - start] = whole[first - block : end - block]
        return out
