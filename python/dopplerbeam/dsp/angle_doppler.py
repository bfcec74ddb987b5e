"""Where the echoes' power lies in angle and frequency, for people to look at.

It is measured against the cells that were detected, whichever detector found them, and without that
detector's doppler, so that the fitted line can be judged against it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..model.array import Array, horizontal
from ..model.frame_format import FrameFormat
from ..model.link import Link
from .frames import Detections, Frames

ANGLES_DEG = np.arange(181.0)
COSINES = np.linspace(-1, 1, 97)
# About the offset, in subcarrier spacings. A doppler of 1 is beyond every receiver.
FREQUENCIES = np.linspace(-1, 1, 81)
# Longer frames would resolve more finely than `FREQUENCIES` are spaced.
_MOST_SYMBOLS = 32
# Sums over an eighth of a symbol still pass a Doppler shift of one subcarrier.
_PARTS_OF_SYMBOL = 8
_MOST_TAPS = 64
# A picture reaches this many widths of one echo's peak beyond the doppler.
_MARGIN = 2.0
# Mixes of delays that are weaker than this, against the strongest, hold less than the noise they let in.
_WEAKEST_MODE = 0.03


class Snapshot(NamedTuple):
    """A frame, with what was detected in it. An unknown frequency is 0.

    Attributes:
        data: (symbols, subcarriers, antennas) time samples.
        cells: (data cells,)
        place: its index in the format's cycle.
        offset: the whole, of which `removed` is no longer in `data`. All in subcarrier spacings.
    """

    format: FrameFormat
    data: np.ndarray
    cells: np.ndarray
    place: int
    doppler: float
    offset: float
    removed: float

    @classmethod
    def of(cls, symbols: Frames, found: Detections, frame: int) -> "Snapshot":
        """A copy of one frame of a batch."""
        origin = symbols.origin[frame]
        doppler, offset = (found.estimates[name][frame] for name in ("doppler", "offset"))
        removed = float(origin["coarse_offset"])
        doppler, offset = np.where(np.isfinite([doppler, offset]), [doppler, offset], [0, removed]).tolist()
        data, cells = symbols.data[frame].copy(), found.cells[frame].copy()
        return cls(symbols.format, data, cells, int(origin["index"]), doppler, offset, removed)

    def calibrated(self, gains: np.ndarray | None) -> "Snapshot":
        """Without the phases of (antennas,) `gains`. Weak antennas stay weak."""
        if gains is None:
            return self
        return self._replace(data=self.data * np.exp(-1j * np.angle(gains)).astype(np.complex64))

    def grid(self) -> np.ndarray:
        """(symbols, subcarriers): the known cells, and the points nearest to those detected.

        Cells that cannot be decided are the first port's as they came, but no stronger than a known cell.
        """
        format, cells = self.format, self.cells[None, : self.format.data_cells]
        sent = format.mapping.nearest(cells) if format.decidable else cells / np.maximum(abs(cells), 1)
        return format.fill(sent, self.place)[0]

    def taps(self, link: Link) -> int:
        """How many samples the echoes may span. A link with opaque frames only outlines them."""
        return link.taps if self.format.decidable else int(self.format.prefixes.max()) + 1


@dataclass(frozen=True)
class AngleDoppler:
    """Power by angle and frequency, in a few frames.

    Attributes:
        frequencies: (frequencies,) evenly spaced, in subcarrier spacings.
        power: (`COSINES`, frequencies) linear, with a peak of 1. At cos θ = 1, echoes come from +x.
        doppler, offset: the receiver's medians in these frames. It expects doppler·cos θ + offset.
        frames: how many frames were used.
    """

    frequencies: np.ndarray
    power: np.ndarray
    doppler: float
    offset: float
    frames: int


def angle_doppler(link: Link, shots: Sequence[Snapshot], reach: float | None = None) -> AngleDoppler:
    """Correlate calibrated frames with what they carried, for each angle and frequency.

    Frequencies lie within `reach` of the offset; by default just beyond the doppler.
    """
    doppler, offset = np.median([(shot.doppler, shot.offset) for shot in shots], axis=0).tolist()
    duration = 1 + max(shot.format.times[:_MOST_SYMBOLS][-1] for shot in shots)
    frequencies = offset + (reach or min(abs(doppler) + _MARGIN / duration, 1)) * FREQUENCIES
    steering = _steering(link.array, by_cosine=True)
    power = sum(_map(shot, frequencies - shot.removed, shot.taps(link), steering) for shot in shots)
    assert isinstance(power, np.ndarray)
    return AngleDoppler(frequencies, power / (power.max() or 1), doppler, offset, len(shots))


def _map(shot: Snapshot, frequencies: np.ndarray, taps: int, steering: np.ndarray) -> np.ndarray:
    size, antennas = shot.data.shape[1:]
    parts = min(_PARTS_OF_SYMBOL, size)
    samples = np.arange(size // parts * parts).reshape(parts, -1)
    times = (shot.format.times[:_MOST_SYMBOLS, None] + samples.mean(axis=1) / size).ravel()
    sent = np.fft.ifft(shot.grid()[:_MOST_SYMBOLS]).astype(np.complex64)
    delayed = samples[:, None] - np.arange(min(taps, _MOST_TAPS))[:, None]
    unit = shot.data[:_MOST_SYMBOLS, samples] / (abs(shot.data).max() or 1)
    echoes = (sent[:, delayed].conj() @ unit).reshape(len(times), -1)  # taps and antennas at each time
    spectrum = np.exp(-2j * np.pi * np.outer(frequencies, times)).astype(np.complex64) @ echoes
    # Left and right have one Doppler shift, so their powers add.
    beams = spectrum.reshape(-1, antennas) @ steering
    return (abs(beams) ** 2).reshape(len(steering), len(frequencies), -1, len(COSINES)).sum(axis=(0, 2)).T


def channel(link: Link, shot: Snapshot) -> np.ndarray:
    """(symbols, subcarriers, antennas) complex64: each symbol's least-squares fit within the link's taps.

    Each echo may change steadily through the symbol. The result holds at its centre, with the phase that
    the offset has built up by then.
    """
    data, size = shot.data, shot.format.subcarriers
    time = ((np.arange(size) - (size - 1) / 2) / size)[:, None]
    heard = data * np.exp(-2j * np.pi * (shot.offset - shot.removed) * time)
    modes = _delay_modes(shot.format.used.tobytes(), shot.taps(link))
    echoes = np.fft.ifft(shot.grid()[..., None] * modes, axis=1, norm="ortho")
    terms = np.concatenate([echoes, time * echoes], axis=2)
    adjoint = terms.conj().swapaxes(1, 2)
    # The loading keeps a symbol with few cells, or none, from blowing up.
    normal = adjoint @ terms + _WEAKEST_MODE**2 * np.eye(terms.shape[2])
    return (modes @ np.linalg.solve(normal, adjoint @ heard)[:, : modes.shape[1]]).astype(np.complex64)


def angle_power(link: Link, shot: Snapshot) -> np.ndarray:
    """(`ANGLES_DEG`,) float32: the share of a calibrated frame's power that a beam at each angle gathers."""
    middle = shot.format.symbols // 2
    # Correlating with what was sent, at the echoes' delays alone, leaves out most of the noise.
    matched = np.fft.fft(shot.data[middle], axis=0) * shot.grid()[middle, :, None].conj()
    response = np.fft.ifft(matched, axis=0)[: shot.taps(link)]
    response /= abs(response).max() or 1
    gathered = (abs(response @ _steering(link.array, by_cosine=False)) ** 2).sum(axis=1).max(axis=0)
    return gathered / (response.any(axis=0).sum() * (abs(response) ** 2).sum() or 1)


@lru_cache(maxsize=4)
def _steering(array: Array, by_cosine: bool) -> np.ndarray:
    """(sides, antennas, angles) beams. Only antennas off the track tell left from right."""
    angles = np.arccos(COSINES) if by_cosine else np.radians(ANGLES_DEG)
    sides = (1,) if array.on_track else (1, -1)
    return np.conj([array.steering(horizontal(side * angles)) for side in sides]).astype(np.complex64)


@lru_cache(maxsize=4)
def _delay_modes(used: bytes, taps: int) -> np.ndarray:
    """(subcarriers, modes): an orthonormal basis of echoes at any delay from -1/2 to taps - 1/2."""
    mask = np.frombuffer(used, bool)
    echoes = mask[:, None] * np.exp(
        -1j * np.pi * np.outer(np.fft.fftfreq(len(mask), 1.0), np.arange(-1.0, 2 * taps))
    )
    strengths, mixes = np.linalg.eigh(echoes.conj().T @ echoes)
    kept = strengths > _WEAKEST_MODE**2 * strengths[-1]
    return echoes @ (mixes[:, kept] / np.sqrt(strengths[kept]))
