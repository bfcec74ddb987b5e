"""Cell search: the synchronisation signals in 20 ms of the stream (TS 36.211, 6.11).

Antennas and half-frames add by power, and the SSS is not compared with the PSS's phase. So the search needs
no calibration, and no channel that lasts from one symbol to the next. It only proposes: a cell is believed
once its reference signals are heard.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import fft, ndimage

from .cell import BASE_RATE, BASE_SIZE, SPACING_HZ, SUBFRAME_TICKS, Cell, frequencies
from .sequences import SYNC_SUBCARRIERS, pss, sss

HALF_FRAME = 5 * SUBFRAME_TICKS
_LOOKS = 4
WINDOW = _LOOKS * HALF_FRAME
# Half a subcarrier between trials loses at most 0.9 dB, and is well within what the prefix can then resolve.
STEP_HZ = SPACING_HZ / 2
# To ±105 kHz: a radio's ±100 kHz, and the Doppler shift.
ALL_OFFSETS = STEP_HZ * np.arange(-14, 15)
# A Zadoff-Chu sequence also peaks at some wrong offsets and times, so several peaks must be tried.
_PEAKS = 6
_MOST_CANDIDATES = 6
# In standard deviations of noise. It only saves work: what passes is still put to the test.
_LEAST_SCORE = 6.0
_BINS = frequencies(SYNC_SUBCARRIERS)
# (4, 62) nearly orthogonal echoes, from 1 µs before the PSS's peak to 2 µs after it.
_ECHOES = np.exp(2j * np.pi * np.outer(np.arange(-1, 3), _BINS) / SYNC_SUBCARRIERS).astype(np.complex64)
_KINDS = [Cell(0, duplex=duplex, extended_prefix=long) for long in (False, True) for duplex in ("fdd", "tdd")]


@dataclass(frozen=True)
class Candidate:
    """A cell of unknown width and ports, whose subframe 0 begins `start` ticks into the window."""

    cell: Cell
    start: int
    offset_hz: float
    score: float


def search(block: np.ndarray, offsets: np.ndarray = ALL_OFFSETS) -> list[Candidate]:
    """The likeliest cells, one for each PCI, in (antennas, WINDOW · oversampling) samples.

    `offsets` are the carrier offsets to try, in Hz and `STEP_HZ` apart.
    """
    spectra = _narrow(block, np.abs(offsets).max())
    if not len(spectra):
        return []
    samples = fft.ifft(spectra, norm="ortho")
    # Dividing by the power under the correlator keeps a TDD uplink's bursts from passing for peaks.
    power = ndimage.uniform_filter1d(
        (np.abs(samples) ** 2).mean(axis=0), BASE_SIZE, mode="wrap", origin=-BASE_SIZE // 2
    )
    weights = 1 / (power + 1e-3 * power.mean())
    found = [
        candidate
        for sector in range(3)
        for offset, time in _pss_peaks(spectra, weights, sector, offsets)
        for candidate in _read_sss(samples, sector, offset, time)
    ]
    best: dict[int, Candidate] = {}
    for candidate in sorted(found, key=lambda each: -each.score):
        best.setdefault(candidate.cell.pci, candidate)
    return list(best.values())[:_MOST_CANDIDATES]


def _narrow(block: np.ndarray, reach_hz: float) -> np.ndarray:
    """(live antennas, WINDOW) the band in which the signals may lie, without DC and at unit power."""
    edge = int(((SYNC_SUBCARRIERS / 2 + 1) * SPACING_HZ + reach_hz) * WINDOW / BASE_RATE)
    kept = np.r_[1:edge, -edge:0]
    spectra = np.zeros((len(block), WINDOW), np.complex64)
    spectra[:, kept] = fft.fft(block, norm="ortho")[:, kept]
    levels = np.sqrt(np.square(np.abs(spectra), dtype=float).mean(axis=1))
    return (spectra[levels > 0] / levels[levels > 0, None]).astype(np.complex64)


@cache
def _pss_filter(sector: int) -> np.ndarray:
    cells = np.zeros(BASE_SIZE, np.complex64)
    cells[_BINS] = pss(sector)
    return fft.fft(fft.ifft(cells), WINDOW).conj()


def _pss_peaks(
    spectra: np.ndarray, weights: np.ndarray, sector: int, offsets: np.ndarray
) -> Iterator[tuple[float, int]]:
    """Each peak's offset, and the tick within a half-frame at which the symbol's body begins."""
    surface = np.empty((len(offsets), HALF_FRAME), np.float32)
    for row, offset in zip(surface, offsets, strict=True):
        shifted = np.roll(_pss_filter(sector), round(offset * WINDOW / BASE_RATE))
        squares = fft.ifft(spectra * shifted, overwrite_x=True).view(np.float32)
        squares = np.einsum("at,at->t", squares, squares)
        row[:] = ((squares[::2] + squares[1::2]) * weights).reshape(_LOOKS, -1).sum(axis=0)
    for _ in range(_PEAKS):
        trial, time = divmod(int(surface.argmax()), HALF_FRAME)
        yield float(offsets[trial]), time
        surface[max(trial - 1, 0) : trial + 2, np.arange(time - 3, time + 4) % HALF_FRAME] = 0


def _read_sss(samples: np.ndarray, sector: int, offset: float, time: int) -> Iterator[Candidate]:
    """For each duplex mode and prefix, the two cells whose SSS best explains the symbol where it would be."""
    ticks = np.arange(BASE_SIZE)
    turn = np.exp(-2j * np.pi * offset / BASE_RATE * ticks).astype(np.complex64)
    sequences = sss(sector).reshape(-1, SYNC_SUBCARRIERS)
    for kind in _KINDS:
        secondary, primary = np.append(kind.bodies(), kind.bodies() + SUBFRAME_TICKS)[list(kind.sync_symbols)]
        starts = time - primary + secondary + HALF_FRAME * np.arange(_LOOKS)
        cells = fft.fft(samples[:, (starts[:, None] + ticks) % WINDOW] * turn)[..., _BINS]
        energies = (np.abs(cells) ** 2).sum(axis=(0, 2))
        echoes = (cells[:, :, None] * _ECHOES).reshape(-1, SYNC_SUBCARRIERS)
        explained = (echoes.real.copy() @ sequences.T) ** 2 + (echoes.imag.copy() @ sequences.T) ** 2
        explained = explained.reshape(len(cells), _LOOKS, len(_ECHOES), -1, 2).sum(axis=(0, 2))
        # In noise, each echo of each antenna and look explains an exponential share of mean 1 / 62.
        excess = explained / np.maximum(energies, 1e-30)[:, None, None] - len(_ECHOES)
        scores = (excess[::2].sum(axis=0) + excess[1::2, :, ::-1].sum(axis=0)).ravel()
        scores *= np.sqrt(len(cells) / (_LOOKS * len(_ECHOES)))
        for best in np.argsort(scores)[-2:].tolist():
            if scores[best] > _LEAST_SCORE:
                group, half = divmod(best, 2)
                start = int(time - primary - half * HALF_FRAME)
                yield Candidate(replace(kind, pci=3 * group + sector), start, offset, float(scores[best]))
