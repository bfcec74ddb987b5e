"""The length of OFDM symbols and of their prefixes, from the samples that come twice."""

from typing import NamedTuple

import numpy as np

from .content import strongest_neighbours

SHORTEST_SYMBOL = 12
FEWEST_SYMBOLS = 8
PEAK = 3.0  # over the median of the lags around it, in power
MOST_PEAKS = 6
SURE = 6.0  # standard deviations


class Symbols(NamedTuple):
    """In samples: a symbol without its prefix, and roughly that prefix."""

    length: int
    prefix: int


def find_symbols(samples: np.ndarray) -> Symbols | None:
    """The OFDM symbols that (samples, antennas) hold, if any show."""
    samples = strongest_neighbours(samples)
    samples = samples - samples.mean(axis=0)
    longest = len(samples) // FEWEST_SYMBOLS
    spectra = np.fft.fft(samples.T, 1 << (len(samples) + longest).bit_length())
    # A moving array finds a prefix again on another antenna, so every pair counts.
    power = sum(
        np.sum(np.abs(np.fft.ifft(spectra * spectrum.conj())[:, :longest]) ** 2, axis=0)
        for spectrum in spectra
    )
    assert isinstance(power, np.ndarray)
    lags = np.arange(SHORTEST_SYMBOL, longest - 1)
    lags = lags[(power[lags] > power[lags - 1]) & (power[lags] >= power[lags + 1])]
    for lag in lags[np.argsort(-power[lags])[:MOST_PEAKS]].tolist():
        stands_out = power[lag] > PEAK * np.median(power[lag // 2 : 2 * lag])
        if stands_out and (prefix := _recurring_prefix(_repetition(samples, lag), lag)):
            return Symbols(lag, prefix)
    return None


def _repetition(samples: np.ndarray, lag: int) -> np.ndarray:
    """(samples - lag,) real, with zero mean: larger where a sample comes again `lag` later."""
    samples = strongest_neighbours(samples).astype(np.complex128)
    samples -= samples.mean(axis=0)
    early, late = samples[:-lag], samples[lag:]
    products = np.sum((early @ (early.conj().T @ late)) * late.conj(), axis=1).real
    return products - products.mean()


def prefix_after_pilots(samples: np.ndarray, bodies: np.ndarray, length: int, symbols: int) -> np.ndarray:
    """(length + 1,) by prefix, in standard deviations: how well it fits the `symbols` after each pilot."""
    products = _repetition(samples, length)
    sums = np.concatenate([[0], np.cumsum(products)])
    prefixes = np.arange(length + 1)
    rows = np.arange(1, symbols + 1)[:, None, None]
    ends = bodies[:, None] + rows * (length + prefixes)
    first, last = np.clip(ends - prefixes, 0, len(products)), np.clip(ends, 0, len(products))
    counts = np.maximum((last - first).sum(axis=(0, 1)), 1)
    return (sums[last] - sums[first]).sum(axis=(0, 1)) / np.sqrt(counts) / (products.std() or 1)


def _recurring_prefix(products: np.ndarray, length: int) -> int:
    """The prefix at which `products` rise once a symbol; 0 if they do not, as for an echo."""
    spectrum = np.abs(np.fft.rfft(products, 2 * len(products))) ** 2
    correlation = np.fft.irfft(spectrum)
    # Neighbouring products are alike where the band is not filled, which widens the spread of sums.
    spread = np.sqrt(np.sum(correlation[: length // 8 + 1] ** 2) / len(products))
    sums = np.concatenate([[0], np.cumsum(correlation[: 4 * length])])
    prefixes = np.arange(2, length // 2 + 1)
    half = prefixes // 3

    def around(lags: np.ndarray) -> np.ndarray:
        return (sums[lags + half + 1] - sums[lags - half]) / np.sqrt(2 * half + 1)

    beside = np.maximum(around(np.full_like(prefixes, length)), around(length + 2 * prefixes))
    rise = around(length + prefixes) - beside
    best = int(np.argmax(rise))
    # Where the lag is a whole number of frames, the pilots make the products recur at that very lag.
    if not rise[best] > SURE * spread or 2 * correlation[length] > correlation[length + prefixes[best]]:
        return 0
    near = np.arange(max(1, prefixes[best] // 2), 3 * prefixes[best] // 2 + 1)
    return int(near[np.argmax(correlation[length + near])])
