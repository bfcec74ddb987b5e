"""Where the antennas stand, and what a plane wave looks like to them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

# Of the spacing: surveyed positions are rounded, and still mean an even line.
_EVEN_TOLERANCE = 0.005


@dataclass(frozen=True, eq=False)
class Array:
    """Antennas that move together towards +x.

    Attributes:
        positions: (antennas, 3) in wavelengths: x along the track, y across it, z up.
        subarray: (antennas,) labels from 0. Antennas with one label share an unknown gain.
    """

    positions: np.ndarray
    subarray: np.ndarray

    @classmethod
    def at(cls, positions: np.ndarray, subarrays: int = 1) -> "Array":
        """Antennas at (antennas, 1 to 3) `positions`, in equal groups of consecutive ones."""
        count, axes = positions.shape
        padded = np.pad(positions.astype(float), ((0, 0), (0, 3 - axes)))
        return cls(padded, np.arange(count) // (count // subarrays))

    @classmethod
    def line(cls, antennas: int, spacing: float, subarrays: int = 1) -> "Array":
        """An even line along the track, with its last antenna in front."""
        return cls.at(spacing * np.arange(antennas)[:, None], subarrays)

    @property
    def antennas(self) -> int:
        return len(self.positions)

    @cached_property
    def spacing(self) -> float | None:
        """In wavelengths, if two or more antennas lie evenly on the track with the last in front."""
        if self.antennas < 2:
            return None
        offsets = self.positions - self.positions[0]
        spacing = float(offsets[-1, 0]) / (self.antennas - 1)
        error = abs(offsets - Array.line(self.antennas, spacing).positions).max()
        return spacing if error < _EVEN_TOLERANCE * spacing else None

    @cached_property
    def length(self) -> float:
        """Along the track, in wavelengths."""
        return float(np.ptp(self.positions[:, 0]))

    @cached_property
    def on_track(self) -> bool:
        """Whether all antennas pass through the same points, so that only cos θ matters."""
        return bool(np.ptp(self.positions[:, 1:], axis=0).max() < 1e-9)

    def steering(self, directions: np.ndarray) -> np.ndarray:
        """(antennas, waves) complex128: exp(j2π position·direction).

        `directions` (waves, 1 to 3) point to where the waves come from; axes left out are 0. The first
        is cos θ, and a wave's Doppler shift is doppler·cos θ.
        """
        return np.exp(2j * np.pi * self.positions[:, : directions.shape[1]] @ directions.T)

    def turned(self, heading: float) -> "Array":
        """The array turned about the vertical, by `heading` radians from +x towards +y."""
        cos, sin = np.cos(heading), np.sin(heading)
        return self.moved_to(self.positions @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]))

    def moved_to(self, positions: np.ndarray) -> "Array":
        """The same antennas at other (antennas, 3) positions."""
        return replace(self, positions=positions)

    def __getitem__(self, antennas: np.ndarray | slice) -> "Array":
        return Array(self.positions[antennas], self.subarray[antennas])


def horizontal(azimuths: np.ndarray) -> np.ndarray:
    """(waves, 2) directions of level waves, at (waves,) radians from +x towards +y."""
    return np.stack([np.cos(azimuths), np.sin(azimuths)], axis=-1)
