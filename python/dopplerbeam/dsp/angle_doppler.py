"""Where the echoes' power lies in angle and frequency, for people to look at.

It is measured without the receiver's doppler, so that the fitted line can be judged against it.
"""

from dataclasses import dataclass

import numpy as np

from ..model.array import horizontal
from ..model.link import Link

_COSINES = 97
_FREQUENCIES = 81
_MOST_SYMBOLS = 8
# Sums over an eighth of a symbol still pass a Doppler shift of one subcarrier.
_PARTS_OF_SYMBOL = 8
_MOST_TAPS = 64
_MARGIN = 0.4


@dataclass(frozen=True)
class AngleDoppler:
    """Power by angle and frequency, in a few frames.

    Attributes:
        cosines: (angles,) cos θ, evenly from -1 to 1. At 1, echoes come from ahead.
        frequencies: (frequencies,) evenly spaced, in subcarrier spacings.
        power: (angles, frequencies) linear, with a peak of 1.
        doppler, offset: the receiver's medians in these frames. It expects doppler·cos θ + offset.
        frames: how many frames were used.
    """

    cosines: np.ndarray
    frequencies: np.ndarray
    power: np.ndarray
    doppler: float
    offset: float
    frames: int

    @property
    def angle_power(self) -> np.ndarray:
        """(angles,) linear, with a peak of 1."""
        return self.power.max(axis=1)


def angle_doppler(
    link: Link,
    symbols: np.ndarray,
    cells: np.ndarray,
    removed: np.ndarray,
    doppler: float,
    offset: float,
    index: np.ndarray | int = 0,
) -> AngleDoppler:
    """Correlate frames with what they carried, for each angle and frequency.

    Args:
        symbols: (frames, symbols, subcarriers, antennas) time samples, calibrated.
        cells: (frames, data cells) as detected.
        removed: (frames,) the frequency already taken out of each, in subcarrier spacings.
        index: each frame's place in the format's cycle, or the first's if they are consecutive.
    """
    count = min(link.symbols, _MOST_SYMBOLS)
    grids = link.format.fill(link.format.mapping.nearest(cells), index)
    sent = np.fft.ifft(grids[:, :count]).astype(np.complex64)
    parts = min(_PARTS_OF_SYMBOL, link.subcarriers)
    length = link.subcarriers // parts
    samples = np.arange(parts * length).reshape(parts, length)
    times = (link.format.times[:count, None] + samples.mean(axis=1) / link.subcarriers).ravel()
    delayed = samples[:, None] - np.arange(min(link.taps, _MOST_TAPS))[:, None]

    cosines = np.linspace(-1, 1, _COSINES)
    frequencies = offset + (abs(doppler) + _MARGIN) * np.linspace(-1, 1, _FREQUENCIES)
    # Antennas off the track tell left from right. The two have one Doppler shift, so their powers add.
    azimuths = np.outer([1] if link.array.on_track else [1, -1], np.arccos(cosines)).ravel()
    steering = link.array.steering(horizontal(azimuths)).conj().astype(np.complex64)
    power = np.zeros((_COSINES, _FREQUENCIES))
    for frame, waveform, shift in zip(symbols, sent, removed, strict=True):
        unit = frame[:count, samples] / (abs(frame).max() or 1)
        taps = waveform[:, delayed].conj() @ unit  # (symbols, parts, taps, antennas)
        beams = (taps.reshape(-1, link.antennas) @ steering).reshape(len(times), -1)
        spectrum = np.exp(-2j * np.pi * np.outer(frequencies - shift, times)).astype(np.complex64) @ beams
        power += (abs(spectrum) ** 2).reshape(_FREQUENCIES, -1, _COSINES).sum(axis=1).T
    return AngleDoppler(cosines, frequencies, power / (power.max() or 1), doppler, offset, len(symbols))
