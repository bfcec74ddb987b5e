"""Cell search: the synchronisation signals in 20 ms of the stream (TS 36.211, 6.11).

Antennas and half-frames add by power, and the SSS is not compared with the PSS's phase. So the search needs
no calibration, and no channel that lasts from one symbol to the next. It only proposes: a cell is believed
once its reference signals are heard.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import fft, ndimage

from ..._native import lte as kernels
from ...support.stepwise import Steps
from .cell import BASE_RATE, BASE_SIZE, SPACING_HZ, SUBFRAME_TICKS, Cell, frequencies
from .evening import evener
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
DUPLEXES = ("fdd", "tdd")


@dataclass(frozen=True)
class Candidate:
    """A cell of unknown width and ports, whose subframe 0 begins `start` ticks into the window."""

    cell: Cell
    start: int
    offset_hz: float
    score: float


def search(spectra: np.ndarray, offsets: np.ndarray, duplexes: Sequence[str]) -> Steps[list[Candidate]]:
    """The likeliest cells, one for each PCI, in `narrow` spectra.

    `offsets` are the carrier offsets to try, in Hz and `STEP_HZ` apart.
    """
    if not len(spectra):
        return []
    samples = fft.ifft(spectra, norm="ortho")
    yield
    # Dividing by the power under the correlator keeps a TDD uplink's bursts from passing for peaks.
    power = ndimage.uniform_filter1d(
        (np.abs(samples) ** 2).mean(axis=0), BASE_SIZE, mode="wrap", origin=-BASE_SIZE // 2
    )
    weights = 1 / (power + 1e-3 * power.mean())
    samples = np.hstack([samples, samples[:, :BASE_SIZE]])  # The window is taken to repeat.
    turns = np.exp(2j * np.pi / BASE_RATE * np.outer(offsets, np.arange(BASE_SIZE))).astype(np.complex64)
    found: list[Candidate] = []
    for sector in range(3):
        yield
        filters = fft.fft(_pss_body(sector) * turns, kernels.SEGMENT).conj()
        # (offsets, ticks), by the tick at which the symbol's body would begin.
        surface = kernels.scan(samples, filters, weights, HALF_FRAME)
        for trial, time in _peaks(surface):
            yield
            found += _read_sss(samples, sector, float(offsets[trial]), time, duplexes)
    best: dict[int, Candidate] = {}
    for candidate in sorted(found, key=lambda each: -each.score):
        best.setdefault(candidate.cell.pci, candidate)
    return list(best.values())[:_MOST_CANDIDATES]


def narrow(block: np.ndarray, reach_hz: float) -> Steps[np.ndarray]:
    """(live antennas, WINDOW) the band in which the signals may lie, without DC and at unit power.

    `block` is (WINDOW · oversampling, antennas).
    """
    edge = int(((SYNC_SUBCARRIERS / 2 + 1) * SPACING_HZ + reach_hz) * WINDOW / BASE_RATE)
    spectra = np.zeros((block.shape[1], WINDOW), np.complex64)
    for spectrum, samples in zip(spectra, block.T, strict=True):
        yield
        wide = fft.fft(samples, norm="ortho")
        spectrum[1:edge], spectrum[-edge:] = wide[1:edge], wide[-edge:]
    yield
    return _levelled(spectra)


def evened(spectra: np.ndarray) -> np.ndarray:
    """`narrow` spectra without their strong directions; of no antennas if there are none."""
    whitener = evener(spectra.T[np.flatnonzero(spectra[:1])])
    return _levelled(whitener(spectra.T).T.copy()) if whitener else spectra[:0]


def _levelled(spectra: np.ndarray) -> np.ndarray:
    levels = np.sqrt(np.square(np.abs(spectra), dtype=float).mean(axis=1))
    return spectra[levels > 0] * (1 / levels[levels > 0, None]).astype(np.float32)


@cache
def _pss_body(sector: int) -> np.ndarray:
    cells = np.zeros(BASE_SIZE, np.complex64)
    cells[_BINS] = pss(sector)
    return fft.ifft(cells)


def _peaks(surface: np.ndarray) -> Iterator[tuple[int, int]]:
    """The highest places of (offsets, ticks), which they are taken out of."""
    for _ in range(_PEAKS):
        trial, time = divmod(int(surface.argmax()), HALF_FRAME)
        yield trial, time
        surface[max(trial - 1, 0) : trial + 2, np.arange(time - 3, time + 4) % HALF_FRAME] = 0


@cache
def _kind(duplex: str, extended_prefix: bool) -> tuple[Cell, int, int]:
    """Such a cell, and the ticks at which the bodies of its SSS and PSS begin."""
    kind = Cell(0, duplex=duplex, extended_prefix=extended_prefix)
    secondary, primary = np.append(kind.bodies(), kind.bodies() + SUBFRAME_TICKS)[list(kind.sync_symbols)]
    return kind, int(secondary), int(primary)


def _read_sss(
    samples: np.ndarray, sector: int, offset: float, time: int, duplexes: Sequence[str]
) -> Iterator[Candidate]:
    """For each duplex mode and prefix, the two cells whose SSS best explains the symbol where it would be."""
    turn = np.exp(-2j * np.pi * offset / BASE_RATE * np.arange(BASE_SIZE)).astype(np.complex64)
    sequences = sss(sector).reshape(-1, SYNC_SUBCARRIERS)
    kinds = [_kind(duplex, long) for long in (False, True) for duplex in duplexes]
    starts = [
        (time - primary + secondary + HALF_FRAME * look) % WINDOW
        for _, secondary, primary in kinds
        for look in range(_LOOKS)
    ]
    # (kinds · looks, antennas, subcarriers)
    cells = fft.fft(np.array([samples[:, at : at + BASE_SIZE] for at in starts]) * turn).take(_BINS, axis=2)
    energies = (np.abs(cells) ** 2).sum(axis=(1, 2))
    echoes = cells[:, :, None] * _ECHOES
    parts = np.concatenate([echoes.real, echoes.imag], axis=1).reshape(-1, SYNC_SUBCARRIERS) @ sequences.T
    parts = parts.reshape(len(starts), -1, len(sequences))
    # In noise, each echo of each antenna and look explains an exponential share of mean 1 / 62.
    excess = np.einsum("lps,lps->ls", parts, parts) / np.maximum(energies, 1e-30)[:, None] - len(_ECHOES)
    even, odd = excess.reshape(len(kinds), -1, 2, len(sequences) // 2, 2).sum(axis=1).swapaxes(0, 1)
    scores = (even + odd[..., ::-1]).reshape(len(kinds), -1) * (len(samples) / (_LOOKS * len(_ECHOES))) ** 0.5
    for (kind, _, primary), own in zip(kinds, scores, strict=True):
        passed = np.flatnonzero(own > _LEAST_SCORE)
        for best in passed[np.argsort(own[passed])[-2:]].tolist():
            group, half = divmod(best, 2)
            start = int(time - primary - half * HALF_FRAME)
            yield Candidate(replace(kind, pci=3 * group + sector), start, offset, float(own[best]))
