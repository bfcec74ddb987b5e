"""The few shapes, over antennas and time, that one symbol's channel can take: equation (9).

A small array has far fewer of them than beams: at rest one for each antenna, and a few more in motion.
"""

import numpy as np

from .delays import Taps
from .geometry import Geometry

SUBCARRIER_MULTIPLE = 64  # the square of the lanes that the kernel's transform takes
NEGLIGIBLE = 0.01  # of the noise: the power that may be left out
# Mixing shapes costs their number times the antennas'. Beyond this much for each beam, beams were faster.
MOST_PRODUCTS = 10
_ROUNDING = 1e-7  # of the signal


class Shapes:
    """All but the weakest, which hold a `negligible` share of the `noise`.

    They are orthonormal under the antennas' weights.

    Attributes:
        from_beams: (beams, shapes) takes a channel from the beams to the shapes.
        to_beams: (beams, shapes) each shape as a mixture of beams.
        steady: there are only as many as at rest.
    """

    def __init__(self, geometry: Geometry, noise: float, negligible: float = NEGLIGIBLE) -> None:
        self._geometry, self.negligible = geometry, negligible
        strengths, mixtures = geometry.symbol_modes.strengths, geometry.symbol_modes.modes
        live = np.count_nonzero(geometry.weights)
        allowed = max(negligible * noise * live, _ROUNDING * strengths.sum())
        resting = live - geometry.nulls
        count = max(1, np.count_nonzero(np.cumsum(strengths) > allowed))
        self.steady = bool(count <= resting)
        mixtures, amplitudes = mixtures[:, -count:], np.sqrt(strengths[-count:])
        self.from_beams, self.to_beams = mixtures.conj() * amplitudes, mixtures / amplitudes

    @staticmethod
    def if_faster(geometry: Geometry, taps: Taps, noise: float) -> "Shapes | None":
        """The shapes, unless the beams take less work."""
        antennas, beams = geometry.steering.shape
        most = MOST_PRODUCTS * beams * (1 if geometry.folded else 2)
        if len(taps.phase) % SUBCARRIER_MULTIPLE or len(taps.band_power) > 1 or antennas**2 > most:
            return None
        shapes = Shapes(geometry, noise)
        return shapes if antennas * shapes.to_beams.shape[1] <= most else None

    def samples(self, count: int) -> np.ndarray:
        """(shapes, antennas, count) over one symbol's body."""
        geometry, times = self._geometry, (np.arange(count) - (count - 1) / 2) / count
        rotation = np.exp(2j * np.pi * geometry.doppler * np.outer(geometry.beams.cosines, times))
        return (self.to_beams.T[:, None] * geometry.steering) @ rotation

    def products(self, grams: np.ndarray) -> np.ndarray:
        """(..., shapes, shapes) from the beams' (..., beams, beams) `grams`."""
        return self.to_beams.conj().T @ grams @ self.to_beams

    def within(self, covariance: np.ndarray) -> np.ndarray:
        """The part of a (beams, beams) `covariance` that the shapes hold."""
        projection = self.to_beams @ self.from_beams.T
        return projection @ covariance @ projection
