"""What the known cells of an opaque format measure: each antenna's noise and power, and the taps."""

from typing import NamedTuple

import numpy as np

from ...model.frame_format import FrameFormat
from ..frames import Frames
from .delays import Taps, full_taps

QUIET = 1e-3  # a dimension of the known cells shows the noise if echoes put less than this share into it
# Taps down to this share of the strongest one's power count alike, and those far below it hardly at all.
STRONG_TAP, WEAKEST_TAP = 0.2, 0.01


class Products(NamedTuple):
    """The products of the strong taps between symbols and antennas, and what to expect of them.

    For a channel of unit power and correlation R, their mean is coherence·R + noise on the diagonal.

    Attributes:
        values: (symbols, antennas, symbols, antennas) complex: the mean of y[s, a]·conj(y[t, b]).
        coherence: (symbols, symbols): under 1 where two symbols sound different subcarriers.
        noise: (symbols, antennas).
        looks: how many independent values a frame adds to the mean.
    """

    values: np.ndarray
    coherence: np.ndarray
    noise: np.ndarray
    looks: float

    @property
    def signal(self) -> np.ndarray:
        """`values` as a square matrix, less the noise."""
        return self.values.reshape(self.noise.size, -1) - np.diag(self.noise.ravel())

    def blended(self, other: "Products", share: float) -> "Products":
        """The mean in which `other` has this `share`."""
        values, coherence, noise, looks = (
            (1 - share) * np.asarray(a) + share * np.asarray(b) for a, b in zip(self, other, strict=True)
        )
        return Products(values, coherence, noise, float(looks))


class Comb(NamedTuple):
    """A port's known cells.

    Attributes:
        symbols: (rows,) those that have any.
        bins: (rows, cells) their subcarriers.
        inverse: (cycle, rows, cells) complex64: one over their values.
        quiet: (rows, cells, dimensions) complex, orthonormal: from the channel to what no echo gives.
    """

    symbols: np.ndarray
    bins: np.ndarray
    inverse: np.ndarray
    quiet: np.ndarray

    @staticmethod
    def of(port: FrameFormat, full: Taps) -> "Comb":
        symbols = np.flatnonzero(port.known.any(axis=(0, 2)))
        bins = np.nonzero(port.known[0, symbols])[1].reshape(len(symbols), -1)
        anywhere = full.respond(np.eye(len(full.power)))[bins]
        powers, vectors = np.linalg.eigh(anywhere * full.power @ anywhere.swapaxes(1, 2))
        quiet = vectors[..., : max(1, (powers < QUIET).sum(axis=1).min())] * full.phase[bins, None].conj()
        return Comb(symbols, bins, np.ascontiguousarray(1 / port.known[:, symbols[:, None], bins]), quiet)


class Soundings:
    """The known cells of the first port, and of the others that have theirs in the same symbols.

    Attributes:
        full: the basis for echoes anywhere within the longest prefix.
        combs: of every port.
        times: (symbols,) of those that have known cells.
    """

    def __init__(self, format: FrameFormat) -> None:
        self.full = full_taps(format, int(format.prefixes.max()) + 1)
        self.combs = [Comb.of(port, self.full) for port in format.ports]
        self._symbols = self.combs[0].symbols
        self.times = format.times[self._symbols]
        combs = [comb for comb in self.combs if np.array_equal(comb.symbols, self._symbols)]
        # (ports, symbols, cells): the subcarriers of each comb. Symbols often share one.
        self._bins = np.array([comb.bins for comb in combs])
        self._combs, firsts, kinds = np.unique(np.concatenate(self._bins), True, True, axis=0)
        self._kinds = kinds.reshape(self._bins.shape[:2])
        inverse = np.array([comb.inverse for comb in combs]).transpose(0, 2, 3, 1)
        self._inverse = (inverse / self.full.phase[self._bins, None]).astype(np.complex64)
        self._anywhere = self._vectors(self.full)
        quiet = np.concatenate([comb.quiet for comb in combs])[firsts]
        self._quiet = (quiet * self.full.phase[self._combs, None]).real

    def measure(self, frames: Frames) -> np.ndarray:
        """(ports, symbols, cells, frames, antennas) the channel."""
        from scipy import fft

        spectra = fft.fft(frames.data.take(self._symbols, axis=1), axis=2, norm="ortho", overwrite_x=True)
        places = np.arange(len(self.times))[:, None] * spectra.shape[2] + self._bins
        cells = spectra.reshape(len(frames), -1, spectra.shape[3]).swapaxes(0, 1).take(places, axis=0)
        cells *= self._inverse.take(frames.origin["index"], axis=3)[..., None]
        return cells

    def moved(self, measured: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """`measured`, moved up by (frames,) `offsets`."""
        turns = np.exp(2j * np.pi * np.outer(self.times, offsets)).astype(np.complex64)
        return scaled(measured, turns[:, None, :, None])

    def quiet(self, measured: np.ndarray) -> np.ndarray:
        """(ports, symbols, dimensions, frames, antennas) what no echo reaches: noise, with the data's ICI."""
        return self._apply(self._quiet.swapaxes(1, 2), measured)

    def delays(self, measured: np.ndarray, noise: float) -> np.ndarray:
        """(bands, taps, taps) the covariance of the `full` basis, for a channel of unit power."""
        filters, (bands, taps) = (
            tap_estimators(self._anywhere, self.full.power, noise),
            self.full.band_power.shape,
        )
        seen = self._apply(filters, measured).reshape(self._kinds.size, bands, taps, -1)
        banded = filters.reshape(len(filters), bands, taps, -1)
        own = (seen @ seen.conj().swapaxes(2, 3)).mean(axis=0, dtype=complex) / measured[0, 0, 0].size
        return own - noise * (banded @ banded.swapaxes(2, 3)).mean(axis=0)

    def products(self, measured: np.ndarray, taps: Taps, noise: np.ndarray) -> Products:
        """For a channel of unit power on `taps`, in (antennas,) `noise`."""
        vectors, power = self._vectors(taps), taps.power
        strong = power > WEAKEST_TAP * power.max()
        weights = power[strong] / (power[strong] + STRONG_TAP * power.max()) ** 2
        filters = (
            tap_estimators(vectors, power, len(noise) / (1 / noise).sum())[:, strong]
            * np.sqrt(weights)[:, None]
        )
        passed = (filters @ vectors * np.sqrt(power))[self._kinds]
        coherence = np.einsum("pslm,ptlm->st", passed, passed) / len(passed)
        scale = coherence.diagonal().mean()
        turns = (self.full.phase / taps.phase)[self._bins, None, None].astype(np.complex64)
        seen = self._apply(filters, measured * turns).transpose(1, 4, 0, 2, 3)
        rows = seen.reshape(len(self.times) * len(noise), -1)
        values = (rows @ rows.conj().T).astype(complex) / (len(passed) * measured.shape[3] * scale)
        leaks = (filters**2).sum(axis=(1, 2))[self._kinds].mean(axis=0) / scale
        shares = weights * power[strong]
        # The taps are real, so an echo away from their centre shows in two of them.
        looks = len(passed) * max(1.0, shares.sum() ** 2 / (shares @ shares) / 2)
        return Products(values.reshape(2 * seen.shape[:2]), coherence / scale, np.outer(leaks, noise), looks)

    def _vectors(self, taps: Taps) -> np.ndarray:
        """(combs, cells, taps)."""
        return taps.respond(np.eye(len(taps.power)))[self._combs]

    def _apply(self, filters: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """(ports, symbols, outputs, frames, antennas) through real (combs, outputs, cells) `filters`."""
        parts = measured.reshape(*measured.shape[:3], -1).view(np.float32)
        outputs = (filters.astype(np.float32)[self._kinds] @ parts).view(np.complex64)
        return outputs.reshape(*outputs.shape[:3], *measured.shape[3:])


def tap_estimators(vectors: np.ndarray, power: np.ndarray, noise: float) -> np.ndarray:
    """(combs, taps, cells) the LMMSE estimators of the taps from one comb each."""
    transposed = vectors.swapaxes(1, 2)
    return np.linalg.solve(transposed @ vectors + np.diag(noise / power), transposed)


def scaled(measured: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """`measured` times complex64 `factors`. NumPy would be slow to broadcast along the few antennas."""
    shape = (*factors.shape[:-2], *measured.shape[-2:])
    return measured * np.ascontiguousarray(np.broadcast_to(factors, shape))


def mean_power(values: np.ndarray) -> np.ndarray:
    """(antennas,) the mean over all other axes."""
    parts = values.reshape(-1, values.shape[-2] * values.shape[-1]).view(np.float32)
    sums = np.einsum("ij,ij->j", parts, parts).reshape(-1, values.shape[-1], 2)
    return sums.sum(axis=(0, 2), dtype=float) * values.shape[-1] / values.size
