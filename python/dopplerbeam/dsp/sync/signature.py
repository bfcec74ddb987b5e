"""Tests of all of a frame's known cells, for every place in the cycle at once."""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np

from ..._native import sync as native
from ...model.grid import subcarrier_numbers
from ...model.link import Link
from .buffer import StreamBuffer
from .pattern import MAX_OFFSET

MOST_SYMBOLS, MOST_LAGS = 16, 4  # bound the cost of a frame
BEST_FIT = 0.99  # neighbouring cells never see quite the same channel
MOVES = np.arange(-int(MAX_OFFSET), int(MAX_OFFSET) + 1)  # whole subcarrier spacings
TINY = 1e-18  # its square is still a float32


class Signature:
    """Differential correlation of neighbouring known cells.

    The product of two cells that see nearly one channel, summed over the antennas, keeps only the
    product of what was sent, and a phase that all pairs at the same lag share. It needs neither
    calibration nor exact timing, and every hypothesis costs one row of a matrix product. With a kernel
    for `steering`, its beams take the antennas' place, so that cells of different symbols see one channel.

    Attributes:
        extent: samples that are read from a frame's start.
        pairs: (lags,) how many each has.
    """

    def __init__(
        self, link: Link, spare: int, antennas: np.ndarray, steering: native.Correlator | None
    ) -> None:
        format, self._antennas, self._steering = link.format, antennas, steering
        known = format.known.any(axis=0)
        varying = np.flatnonzero((format.known != format.known[0]).any(axis=(0, 2)))[: MOST_SYMBOLS // 2]
        wanted = dict.fromkeys([*link.known_cells.reference, *varying, *link.known_cells.symbols])
        symbols = sorted([symbol for symbol in wanted if known[symbol].any()][:MOST_SYMBOLS])
        self._windows = (format.bodies[symbols] - spare)[:, None] + np.arange(format.subcarriers)
        self.extent = max(int(self._windows[-1, -1]) + 1, steering.span if steering else 0)
        lags, count = _neighbours(known[symbols], format.bodies[symbols]), format.subcarriers
        self.pairs = np.array([lag.shape[1] for lag in lags])
        s, k, t, m = np.concatenate(lags, axis=1)
        sent = format.known[:, symbols]
        expected = sent[:, s, k].conj() * sent[:, t, m]
        self._expected = np.ascontiguousarray((expected / (np.abs(expected) + 1e-30)).T)
        ends = np.cumsum(self.pairs).tolist()
        self._lags = [slice(*lag) for lag in pairwise([0, *ends])]
        self._products = {}
        for moved, moves in ((False, MOVES[MOVES == 0, None]), (True, MOVES[:, None])):
            # Most products serve several moves, and are formed once.
            cells = len(symbols) * count
            names = (s * count + (k + moves) % count) * cells + t * count + (m + moves) % count
            distinct, places = np.unique(names, return_inverse=True)
            self._products[moved] = (*np.divmod(distinct, cells), places.reshape(names.shape))

    def fits(
        self, buffer: StreamBuffer, starts: np.ndarray, frequencies: np.ndarray, *, moved: bool = False
    ) -> np.ndarray:
        """(frames, moves, cycle, lags) from 0 to 1: the share of the products' power that is as expected.

        With `moved`, each of `MOVES` is added to a frame's frequency. Otherwise there is one move, of 0.
        """
        frames = zip(starts.tolist(), frequencies.tolist(), strict=True)
        cells = np.array([self._cells(buffer.read(start, start + self.extent), at) for start, at in frames])
        cells = cells.reshape(*cells.shape[:2], -1)
        ones, others, places = self._products[moved]
        # With unit power in each cell, a tone is one cell like any other.
        power = (cells.real**2 + cells.imag**2).sum(axis=1) + TINY
        products = (cells.take(ones, axis=2) * cells.take(others, axis=2).conj()).sum(axis=1)
        products *= 1 / np.sqrt(power.take(ones, axis=1) * power.take(others, axis=1))
        products = products.take(places, axis=1).reshape(-1, places.shape[1])
        power = np.add.reduceat(
            products.real**2 + products.imag**2, [lag.start for lag in self._lags], axis=1
        )
        sums = np.stack([products[:, lag] @ self._expected[lag] for lag in self._lags], axis=-1)
        fits = (sums.real**2 + sums.imag**2) / (self.pairs * power[:, None] + TINY)
        return fits.reshape(len(starts), len(places), *fits.shape[1:])

    def threshold(self, hypotheses: int) -> float:
        """The score that the best of so many chance matches seldom reaches, if a frame can."""
        # Gamma distributed: each lag moves the 5 % point by about 2.
        return min(math.log(hypotheses / 0.05) + 2 * (len(self.pairs) - 1), self.pairs.sum() / 2)

    def scores(self, fits: np.ndarray) -> np.ndarray:
        """Log-likelihoods, but no lag counts for more than the odds that QPSK data fits it by chance."""
        return np.minimum(-np.log1p(-BEST_FIT * fits) * self.pairs, (self.pairs - 1) * math.log(4)).sum(
            axis=-1
        )

    def log_likelihoods(self, fits: np.ndarray) -> np.ndarray:
        """Against noise, for Gaussian products of unknown mean and variance. Noise gives about 1 a lag."""
        return -np.log1p(-BEST_FIT * fits) @ self.pairs

    def _cells(self, samples: np.ndarray, frequency: float) -> np.ndarray:
        if not self._steering:
            return antenna_cells(samples, frequency, self._windows, self._antennas)
        weights, fractions = self._steering.beams(samples)
        rates = (fractions + np.round(frequency - fractions))[:, None, None] * (
            -2j * np.pi / self._windows.shape[1]
        )
        turns = np.exp(rates * self._windows[:, :1]) * np.exp(rates * np.arange(self._windows.shape[1]))
        return np.fft.fft((weights @ samples.T)[:, self._windows] * turns).astype(np.complex64)


def antenna_cells(
    samples: np.ndarray, frequency: float, windows: np.ndarray, antennas: np.ndarray
) -> np.ndarray:
    """(antennas, symbols, subcarriers) complex64, with the same power on each antenna.

    `windows`, (symbols, subcarriers), are the rows of (samples, antennas) that are transformed.
    """
    count = windows.shape[1]
    turns = np.exp(-2j * np.pi / count * frequency * np.arange(count))
    cells = np.fft.fft(
        np.multiply(samples.take(windows, axis=0).transpose(2, 0, 1)[antennas], turns, order="C")
    )
    parts = cells.view(float)
    parts *= 1 / np.sqrt(np.einsum("ask,ask->a", parts, parts) + np.finfo(float).tiny)[:, None, None]
    return cells.astype(np.complex64)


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
