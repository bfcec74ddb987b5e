"""Calibration from one source at a known angle, such as a splitter on the bench."""

import numpy as np

from ..model.array import horizontal
from ..model.link import Link
from .frames import Frames

_ITERATIONS = 20


class ReferenceSource:
    """Sums the frames' spatial covariance. One path makes it rank one, whatever its delay or frequency."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._covariance = np.zeros((link.antennas, link.antennas), complex)

    def add(self, symbols: Frames) -> None:
        """Note (frames, symbols, subcarriers, antennas) samples."""
        for frame in symbols.data:
            samples = frame.reshape(-1, self._link.antennas)
            samples = samples / (abs(samples).max() or 1)
            self._covariance += samples.T @ samples.conj()

    def gains(self, angle: float) -> tuple[np.ndarray, float]:
        """The (antennas,) gains for a level source at `angle` degrees from +x towards +y.

        Also returns the share of the correlation between antennas that one path leaves unexplained.
        """
        covariance = self._covariance.copy()
        # Each antenna's noise sits on the diagonal; three antennas or more can refill it from the rest.
        for _ in range(_ITERATIONS if len(covariance) > 2 else 1):
            powers, vectors = np.linalg.eigh(covariance)
            response = vectors[:, -1] * np.sqrt(max(powers[-1], 0))
            np.fill_diagonal(covariance, abs(response) ** 2)
        across = ~np.eye(len(covariance), dtype=bool)
        residue = np.linalg.norm((covariance - np.outer(response, response.conj()))[across])
        unexplained = (
            (residue / (np.linalg.norm(covariance[across]) or 1)) ** 2 if len(covariance) > 2 else 0.0
        )
        steering = self._link.array.steering(horizontal(np.radians([angle])))[:, 0]
        return response / steering, float(unexplained)
