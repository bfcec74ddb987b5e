"""Tests of all of a frame's known cells, for every place in the cycle at once."""

import math
from collections import defaultdict

import numpy as np

from ...model.grid import subcarrier_numbers
from ...model.link import Link
from .buffer import StreamBuffer

MOST_SYMBOLS, MOST_LAGS = 16, 4  # bound the cost of a frame
BEST_FIT = 0.99  # neighbouring cells never see quite the same channel
TINY = np.finfo(float).tiny


class Signature:
    """Differential correlation of neighbouring known cells.

    The product of two cells that see nearly one channel, summed over the antennas, keeps only the
    product of what was sent, and a phase that all pairs at the same lag share. It needs neither
    calibration nor exact timing, and every hypothesis costs one row of a matrix product.

    Attributes:
        extent: samples that are read from a frame's start.
        pairs: (lags,) how many each has.
    """

    def __init__(self, link: Link, spare: int, antennas: np.ndarray) -> None:
        format, self._antennas = link.format, antennas
        known = format.known.any(axis=0)
        varying = np.flatnonzero((format.known != format.known[0]).any(axis=(0, 2)))[: MOST_SYMBOLS // 2]
        wanted = dict.fromkeys([*link.known_cells.reference, *varying, *link.known_cells.symbols])
        symbols = sorted([symbol for symbol in wanted if known[symbol].any()][:MOST_SYMBOLS])
        self._windows = (format.bodies[symbols] - spare)[:, None] + np.arange(format.subcarriers)
        self.extent = int(self._windows[-1, -1]) + 1
        self._lags = _neighbours(known[symbols], format.bodies[symbols])
        self.pairs = np.array([lag.shape[1] for lag in self._lags])
        sent = np.exp(1j * np.angle(format.known[:, symbols])) * (format.known[:, symbols] != 0)
        self._expected = [(sent[:, s, k].conj() * sent[:, t, m]).T for s, k, t, m in self._lags]

    def fits(
        self, buffer: StreamBuffer, starts: np.ndarray, frequencies: np.ndarray, moves: np.ndarray
    ) -> np.ndarray:
        """(frames, moves, cycle, lags) from 0 to 1: the share of the products' power that is as expected.

        `moves` are whole subcarrier spacings that are added to each frame's frequency.
        """
        cells = spectra(buffer, starts, frequencies, self._windows, self._antennas)
        # With unit power in each cell, a tone is one cell like any other.
        cells *= 1 / np.sqrt(np.einsum("fska,fska->fsk", cells, cells.conj()).real[..., None] + TINY)
        count, fits = cells.shape[2], []
        for (s, k, t, m), expected in zip(self._lags, self._expected, strict=True):
            down = t[0] - s[0]
            others = np.roll(cells[:, down:], k[0] - m[0], axis=2).conj()
            every = np.einsum("fska,fska->fsk", cells[:, : len(self._windows) - down], others)
            products = every.reshape(len(cells), -1).take(s * count + (k + moves[:, None]) % count, axis=1)
            power = len(s) * np.sum(np.abs(products) ** 2, axis=2, keepdims=True)
            fits.append(np.abs(products @ expected) ** 2 / (power + TINY))
        return np.stack(fits, axis=-1)

    def threshold(self, hypotheses: int) -> float:
        """The log-likelihood that the best of so many chance matches seldom reaches, if a frame can."""
        # Gamma distributed: each lag moves the 5 % point by about 2.
        return min(math.log(hypotheses / 0.05) + 2 * (len(self.pairs) - 1), self.pairs.sum() / 2)

    def log_likelihoods(self, fits: np.ndarray) -> np.ndarray:
        """Against noise, for Gaussian products of unknown mean and variance. Noise gives about 1 a lag."""
        return -np.log1p(-BEST_FIT * fits) @ self.pairs


def spectra(
    buffer: StreamBuffer,
    starts: np.ndarray,
    frequencies: np.ndarray,
    windows: np.ndarray,
    antennas: np.ndarray,
) -> np.ndarray:
    """(frames, symbols, subcarriers, antennas), with the same power on each antenna.

    `windows`, (symbols, subcarriers), are the samples of a frame that are transformed.
    """
    count = windows.shape[1]
    frames = (buffer.read(start, start + int(windows[-1, -1]) + 1) for start in starts.tolist())
    samples = np.array([frame.take(windows, axis=0)[..., antennas] for frame in frames])
    turns = np.exp(-2j * np.pi / count * np.outer(frequencies, np.arange(count)))
    cells = np.fft.fft(samples * turns[:, None, :, None], axis=2)
    power = np.einsum("fska,fska->fa", cells, cells.conj()).real
    return cells * (1 / np.sqrt(power + TINY))[:, None, None]


def _neighbours(known: np.ndarray, bodies: np.ndarray) -> list[np.ndarray]:
    """(4, pairs) of row, subcarrier, row and subcarrier, for each of the commonest lags.

    A cell's neighbours are the next in its own row of `known`, and the nearest in the next row.
    """
    numbers = subcarrier_numbers(known.shape[1])
    rows, lags = [np.sort(numbers[row]) for row in known], defaultdict(list)
    for s, row in enumerate(rows):
        links = [(s, row[:-1], row[1:])]
        if s + 1 < len(rows):
            later = rows[s + 1]
            links.append((s + 1, row, later[np.searchsorted((later[:-1] + later[1:]) / 2, row)]))
        for t, ones, others in links:
            for k, m in zip(ones.tolist(), others.tolist(), strict=True):
                lags[int(bodies[t] - bodies[s]), m - k].append((s, k, t, m))
    commonest = sorted(lags.values(), key=len, reverse=True)[:MOST_LAGS]
    # One pair alone fits anything.
    return [np.array(pairs).T for pairs in commonest if len(pairs) > 1 or pairs is commonest[0]]
