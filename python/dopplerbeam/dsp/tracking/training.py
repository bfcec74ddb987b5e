"""The symbols on which a receiver that knows nothing yet measures noise, frequencies and phases."""

from functools import cache, lru_cache

import numpy as np

from ...model.array import Array
from ...model.grid import subcarrier_numbers
from ...model.known_cells import LONGEST_REFERENCE, KnownCells
from .beams import RESTING_EVEN_SHARE, ring_size, waves_around
from .delays import delay_nodes

BAND = 64  # subcarriers: wider symbols are cut down to this many, which bounds the work
SIGNAL_SHARE = 0.68  # of the observed dimensions, the most that the signal is granted
ANY_FREQUENCY = 0.9  # subcarrier spacings either way: doppler and what frame synchronisation leaves


class Training:
    """The reference symbols, on at most `BAND` neighbouring subcarriers.

    Data cells are left out, and their ICI counts as noise. Since they hide the motion within a symbol,
    the nearest further known cells are added, which show the motion between symbols.

    Attributes:
        symbols: which of a frame's they are.
        times: (samples,) of the symbols' samples end to end, about their middle, in symbols' bodies.
        stretch: how many times finer than one symbol they resolve frequency.
        power: the mean power of a sample, through a channel of unit power.
        data_share: the part of that which data cells carry.
    """

    def __init__(self, known: KnownCells) -> None:
        self.known, format = known, known.format
        self.symbols = _training_symbols(known)
        self._band = _busiest_band(known.mask[self.symbols].sum(axis=0))
        width, centres = len(self._band), format.times[self.symbols]
        self._centres = centres - (centres[0] + centres[-1]) / 2
        self.times = np.add.outer(self._centres, (np.arange(width) - (width - 1) / 2) / width).ravel()
        self.stretch = max(1.0, 0.8 * float(np.ptp(centres)))
        self._observed = ~format.data_mask[self.symbols][:, self._band]
        self.data_share = float((~self._observed).mean())
        known_power = (abs(format.known[:, self.symbols][..., self._band]) ** 2).mean(dtype=float)
        self.power = float(known_power) + self.data_share
        self._phases = np.angle(format.known[:, self.symbols][..., self._band][:, self._observed])
        self._transform = self._cells(np.eye(len(self.times))).T
        self._eigenvectors = lru_cache(32)(self._find_eigenvectors)
        self._strong_echoes = cache(lambda index: _principal(self.echoes(index), 1e-3))
        self._echoes: dict[int, np.ndarray] = {}

    def extract(self, symbols: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(frames, antennas, samples) from the frames' `self.symbols`, moved up by (frames,) `offsets`."""
        count = self.known.format.subcarriers
        times = np.add.outer(self._centres, np.arange(count) / count)
        turned = (
            symbols.transpose(0, 3, 1, 2) * np.exp(2j * np.pi * np.multiply.outer(offsets, times))[:, None]
        )
        narrow = np.fft.ifft(np.fft.fft(turned, norm="ortho")[..., self._band], norm="ortho")
        return narrow.reshape(*narrow.shape[:2], -1)

    def kinds(self, indices: np.ndarray) -> np.ndarray:
        """(frames,) the place in the cycle whose `filters` suit each frame's `cells`."""
        return indices * (not self.data_share)

    def cells(self, samples: np.ndarray, indices: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(frames, antennas, offsets, cells) that hold no data, from `extract`'s samples less each offset.

        Amid data the known cells hardly reach each other, so they are turned into those of the cycle's start.
        """
        cells = self._cells(samples[:, :, None] * np.exp(-2j * np.pi * np.outer(offsets, self.times)))
        turns = np.exp(1j * (self._phases[self.kinds(indices)] - self._phases[indices]))
        return cells * turns[:, None, None]

    def residuals(
        self, samples: np.ndarray, indices: np.ndarray, offset: float = 0, spread: float = ANY_FREQUENCY
    ) -> tuple[np.ndarray, float]:
        """(frames, antennas, values) of noise, and the signal's power in those relative to its own.

        They are the dimensions that no echo within `spread` of the frequency `offset` reaches.
        """
        cells, kinds = self.cells(samples, indices, np.array([offset]))[:, :, 0], self.kinds(indices)
        spaces = {kind: self._eigenvectors(kind, spread) for kind in np.unique(kinds)}
        strengths = spaces[kinds[0]][0]
        count = max((strengths < 1e-5 * strengths[-1]).sum(), round((1 - SIGNAL_SHARE) * len(strengths)))
        weakest = np.array([spaces[kind][1][:, :count] for kind in kinds])
        return cells @ weakest.conj(), float(strengths[:count].mean() / strengths.mean())

    def echoes(self, index: int) -> np.ndarray:
        """(samples, echoes): the principal components of what the known cells give through any channel."""
        if index not in self._echoes:
            known, width = self.known, len(self._band)
            delays, shares = delay_nodes(known.taps, width / known.format.subcarriers)
            delays = delays + (known.taps - 1) / 2
            cells = np.array([known.echoes(symbol, delays, index)[self._band] for symbol in self.symbols])
            samples = np.fft.ifft(cells * np.sqrt(shares), axis=1, norm="ortho")
            self._echoes[index] = _principal(samples.reshape(len(self.times), -1), 1e-6)
        return self._echoes[index]

    def filters(self, array: Array, doppler: float, noise: float, index: int) -> tuple[np.ndarray, float]:
        """(antennas, cells, outputs) filters and a constant: equation (13) is their power less that."""
        sweep = abs(doppler) * np.ptp(self.times)
        if array.on_track:
            count = int(np.pi * (np.ptp(array.positions[:, 0]) + sweep)) + 6
            directions = np.cos(np.pi * (np.arange(count)[:, None] + 0.5) / count)
            shares = np.full(count, 1 / count)
        else:
            directions, shares = waves_around(ring_size(array, sweep), 4 * array.antennas, RESTING_EVEN_SHARE)
        times = self._centres if self.data_share else self.times
        motion = np.exp(2j * np.pi * doppler * np.outer(times, directions[:, 0])) * np.sqrt(shares)
        waves = _principal((array.steering(directions)[:, None] * motion).reshape(-1, len(shares)), 1e-4)
        waves = waves.reshape(array.antennas, len(times), -1, 1)
        echoes = self._strong_echoes(index) / np.sqrt(noise)
        if self.data_share:
            signals = waves[:, np.nonzero(self._observed)[0]] * self._cells(echoes.T).T[:, None]
        else:
            signals = self._transform @ (waves * echoes[:, None]).reshape(array.antennas, len(times), -1)
        signals = signals.reshape(array.antennas * self._observed.sum(), -1)
        root = np.linalg.cholesky(np.eye(signals.shape[1]) + signals.conj().T @ signals)
        inverse = np.linalg.inv(root).T / np.sqrt(noise)
        filters = signals.astype(np.complex64).conj() @ inverse.astype(np.complex64)
        log_determinant = 2 * np.log(root.diagonal().real).sum()
        return filters.reshape(array.antennas, -1, len(root)), log_determinant

    def _find_eigenvectors(self, index: int, spread: float) -> tuple[np.ndarray, np.ndarray]:
        """Those of the observed cells' covariance, weakest first, for echoes within `spread` of no offset."""
        echoes, coherence = self.echoes(index), np.sinc(2 * spread * (self.times[:, None] - self.times))
        covariance = self._transform @ (echoes @ echoes.conj().T * coherence) @ self._transform.conj().T
        return np.linalg.eigh(covariance)

    def _cells(self, samples: np.ndarray) -> np.ndarray:
        """(..., observed cells) from (..., samples)."""
        spectra = np.fft.fft(samples.reshape(*samples.shape[:-1], *self._observed.shape), norm="ortho")
        return spectra[..., self._observed]


def _principal(columns: np.ndarray, weakest: float) -> np.ndarray:
    """Fewer columns with the same covariance, but for parts under `weakest` of the strongest."""
    powers, mixtures = np.linalg.eigh(columns.conj().T @ columns)
    return columns @ mixtures[:, powers > weakest * powers[-1]]


def _training_symbols(known: KnownCells) -> np.ndarray:
    """The reference. Unless it is a preamble, its nearest neighbours with as many known cells again."""
    counts = known.mask.sum(axis=1)
    chosen = [symbol for symbol in known.reference if counts[symbol]]
    wanted = counts[chosen].sum() * (1 if known.is_preamble else 2)
    for symbol in sorted(
        set(known.symbols) - set(chosen), key=lambda other: (abs(other - known.anchor), -other)
    ):
        if counts[chosen].sum() < wanted and np.ptp([*chosen, symbol]) < LONGEST_REFERENCE:
            chosen.append(symbol)
    return np.sort(chosen)


def _busiest_band(cells: np.ndarray) -> np.ndarray:
    """The FFT indices of the `BAND` neighbours with most of the (subcarriers,) `cells`, nearest to DC."""
    ascending = np.argsort(subcarrier_numbers(len(cells)))
    if len(cells) <= BAND:
        return ascending
    sums = np.convolve(cells[ascending], np.ones(BAND), "valid")
    distance = abs(np.arange(len(sums)) - len(sums) / 2)
    first = int(np.argmax(sums - distance / len(sums)))
    return ascending[first : first + BAND]
