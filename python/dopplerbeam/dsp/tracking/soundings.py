"""What the known cells of an opaque format measure: each antenna's noise and power, and the taps."""

from typing import NamedTuple

import numpy as np
from scipy import fft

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


class Soundings:
    """The known cells of the first port, and of the others that have theirs in the same symbols.

    Attributes:
        full: the basis for echoes anywhere within the longest prefix.
        times: (symbols,) of those that have known cells.
    """

    def __init__(self, format: FrameFormat) -> None:
        self.full = full_taps(format, int(format.prefixes.max()) + 1)
        sounded = format.known.any(axis=(0, 2))
        self._symbols, self.times = np.flatnonzero(sounded), format.times[sounded]
        ports = [port for port in format.ports if np.array_equal(port.known.any(axis=(0, 2)), sounded)]
        known = np.array([port.known[:, sounded] for port in ports]).transpose(1, 0, 2, 3)
        # (ports, symbols, cells): the subcarriers of each comb. Symbols often share one.
        self._bins = np.nonzero(known[0])[2].reshape(len(ports), len(self.times), -1)
        self._combs, kinds = np.unique(np.concatenate(self._bins), axis=0, return_inverse=True)
        self._kinds = kinds.reshape(self._bins.shape[:2])
        sent = np.take_along_axis(known, self._bins[None], axis=3) * self.full.phase[self._bins]
        self._inverse = (1 / sent).astype(np.complex64)
        self._anywhere = self._vectors(self.full)
        powers, vectors = np.linalg.eigh(self._anywhere * self.full.power @ self._anywhere.swapaxes(1, 2))
        self._quiet = vectors[..., : max(1, (powers < QUIET).sum(axis=1).min())].astype(np.float32)

    def measure(self, frames: Frames, offsets: np.ndarray) -> np.ndarray:
        """(ports, symbols, cells, frames, antennas) the channel, moved up by (frames,) `offsets`."""
        spectra = fft.fft(frames.data[:, self._symbols], axis=2, norm="ortho")
        cells = spectra[:, np.arange(len(self.times))[:, None], self._bins]
        turns = np.exp(2j * np.pi * np.outer(offsets, self.times)).astype(np.complex64)
        cells *= (self._inverse[frames.origin["index"]] * turns[:, None, :, None])[..., None]
        return np.ascontiguousarray(cells.transpose(1, 2, 3, 0, 4))

    def powers(self, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(frames, antennas) each: all the power in a known cell, and its noise, with the data's ICI."""
        quiet = self._apply(self._quiet.swapaxes(1, 2), measured)
        whole, noise = (np.square(abs(x), dtype=float).mean(axis=(0, 1, 2)) for x in (measured, quiet))
        return whole, noise

    def delays(self, measured: np.ndarray, noise: float) -> np.ndarray:
        """(bands, taps, taps) the covariance of the `full` basis, for a channel of unit power."""
        filters, (bands, taps) = _wiener(self._anywhere, self.full.power, noise), self.full.band_power.shape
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
            _wiener(vectors, power, len(noise) / (1 / noise).sum())[:, strong] * np.sqrt(weights)[:, None]
        )
        passed = (filters @ vectors * np.sqrt(power))[self._kinds]
        coherence = np.einsum("pslm,ptlm->st", passed, passed) / len(passed)
        scale = coherence.diagonal().mean()
        turns = (self.full.phase / taps.phase)[self._bins, None, None].astype(np.complex64)
        seen = self._apply(filters, measured * turns).transpose(1, 4, 0, 2, 3)
        rows = seen.reshape(len(self.times) * len(noise), -1).astype(complex)
        values = rows @ rows.conj().T / (len(passed) * measured.shape[3] * scale)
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


def _wiener(vectors: np.ndarray, power: np.ndarray, noise: float) -> np.ndarray:
    """(combs, taps, cells) the LMMSE estimators of the taps from one comb each."""
    transposed = vectors.swapaxes(1, 2)
    return np.linalg.solve(transposed @ vectors + np.diag(noise / power), transposed)
