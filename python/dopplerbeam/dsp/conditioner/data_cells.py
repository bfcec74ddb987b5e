"""What frames show of each channel without their known cells: in prefixes, and in data."""

import numpy as np

from ...model.link import Link
from .estimate import TINY, Estimate, exceeds_chance

# Antenna-samples that measure the image. On 8 antennas they leave an error of -48 dB.
_MOST_VALUES = 1 << 18


class Prefixes:
    """Each prefix against the end of its symbol, in frames that begin at `starts` of (samples, channels)."""

    def __init__(self, link: Link, samples: np.ndarray, starts: np.ndarray) -> None:
        format = link.format
        # Echoes of the symbol before reach into a prefix's beginning.
        lengths = np.maximum(format.prefixes - link.taps + 1, format.prefixes // 2)
        places = starts[:, None] + np.concatenate([*map(np.arange, format.bodies - lengths, format.bodies)])
        early, late = samples[places], samples[places + link.subcarriers]
        self._products = (early.conj() * late).sum(axis=1).astype(complex)
        self._energies = (_energy(early) + _energy(late)) / 2 + TINY
        # Neighbouring samples are alike where the band is not filled.
        self._independent = places.shape[1] * format.used.mean()

    def refined(self, offsets: np.ndarray) -> np.ndarray:
        """(frames,) frequencies in subcarrier spacings, from rough ones."""
        products = self._products.sum(axis=1) * np.exp(-2j * np.pi * offsets)
        # Motion alone can turn a likeness of up to 0.4 by half a turn (Bessel's J0), so it counts less.
        likeness = products / self._energies.sum(axis=1)
        return offsets + np.where(abs(likeness) > 0.5, np.angle(likeness), 2 * likeness.imag) / (2 * np.pi)

    def repeat(self) -> np.ndarray:
        """(channels,) bool: those on which they show, so that there is a signal."""
        scores = self._independent * (abs(self._products) / self._energies) ** 2
        return np.array([exceeds_chance(column) for column in scores.T])

    def far_below_the_rest(self, share: float) -> np.ndarray:
        """(channels,) bool: those on which they surely show less than `share` as well as on most."""
        phases = np.exp(-1j * np.angle(self._products.sum(axis=1)))
        likeness = abs(phases @ self._products) / self._energies.sum(axis=0)
        return likeness + 2 / np.sqrt(2 * self._independent * len(phases) + TINY) < share * np.median(
            likeness
        )


def image_in_data(link: Link, samples: np.ndarray, starts: np.ndarray, offset: float) -> Estimate:
    """w, where a channel gives y + w conj(y): it alone correlates data on opposite subcarriers.

    Args:
        starts: (frames,) in (samples, channels).
        offset: the frames' frequency, in subcarrier spacings.
    """
    format, size = link.format, link.subcarriers
    bins = np.arange(2, size // 2 - 1)  # A BPSK cell at DC or at the band's edge is its own opposite.
    data = np.roll(format.data_mask, round(offset), axis=1)
    symbols, pairs = np.nonzero(data[:, bins] & data[:, -bins])
    if len(pairs) < 2:
        return Estimate.unknown(link.antennas)
    starts = starts[: max(_MOST_VALUES // (link.antennas * format.samples), 2)]
    cells = np.fft.fft(samples[starts[:, None, None] + format.bodies[:, None] + np.arange(size)], axis=2)
    upper, lower = cells[:, symbols, bins[pairs]], cells[:, symbols, -bins[pairs]]
    energy = (abs(upper) ** 2 + abs(lower) ** 2).sum(axis=(0, 1)) + TINY
    # Frames are summed first, because the data may repeat in each of them.
    products = (upper * lower).sum(axis=0) / energy
    ratio = products.sum(axis=0)  # w / (1 + |w|²)
    variance = products.var(axis=0, ddof=1) * len(pairs)
    image = 2 * ratio / (1 + np.sqrt(np.maximum(1 - 4 * abs(ratio) ** 2, 0)))
    return Estimate(image, variance).only(variance > 0)


def frame_powers(samples: np.ndarray) -> np.ndarray:
    """(frames, channels) from (frames, ..., channels) complex64, in proportion to each one's power."""
    return _energy(samples.reshape(len(samples), -1, samples.shape[-1]))


def _energy(values: np.ndarray) -> np.ndarray:
    """(frames, channels) from (frames, samples, channels) complex64."""
    parts = np.ascontiguousarray(values).view(np.float32)
    sums = np.einsum("fsc,fsc->fc", parts, parts).astype(float)
    return sums[:, ::2] + sums[:, 1::2]
