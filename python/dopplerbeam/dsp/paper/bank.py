"""The bank of beamformers, and the removal of each branch's frequency."""

from typing import Any

import numpy as np

from ...model.link import Link
from ...support import values
from .kernels import NATIVE
from .scope import require_papers_link

BANKS = ("fft", "angles")
# Branches are padded with silent ones to a multiple of the widest vector, so kernels have no tails.
BRANCH_BLOCK = 16


def branch_count(link: Link) -> int:
    """Branches in an array of beams: one for each antenna, and then the silent padding."""
    return -(-link.antennas // BRANCH_BLOCK) * BRANCH_BLOCK


class Bank:
    """One beam for each antenna: on the FFT grid ("fft"), or at evenly spaced angles ("angles").

    Attributes:
        spacing: of the antennas, in wavelengths.
        cosines: (branches,) float32, the cosine of each branch's direction (cos θ_q).
        turns: (branches,) each branch's phase step from one antenna to the next, in turns.
        searched: (branches,) bool, the beams whose direction is known well enough to estimate from.
        steering: (antennas, antennas) complex64, a row for each beam. It has no rows for "fft".
    """

    def __init__(self, link: Link, kind: str = "fft", *, kernels: Any = NATIVE) -> None:
        self.link = link
        self.kind = values.choice("bank", kind, BANKS)
        self.branches = branch_count(link)
        self._kernels = kernels
        self.spacing = spacing = require_papers_link(link)
        if self.kind == "fft":
            turns = np.fft.fftfreq(link.antennas, 1.0)
            # Beams past endfire hold what leaks from it; the one at half a turn, from both ends alike.
            two_sided = np.isclose(turns, -0.5)
            cosines = np.where(two_sided, 0, np.clip(turns / spacing, -1, 1))
            searched = np.abs(turns) < spacing + 1 / link.antennas
            if link.antennas > 2:
                searched &= ~two_sided
            steering = np.empty((0, link.antennas))
        else:
            cosines = np.cos(np.pi * (np.arange(link.antennas) + 0.5) / link.antennas)
            turns = spacing * cosines
            searched = np.ones(link.antennas, bool)
            steering = link.array.steering(cosines[:, None]).conj().T
        padding = (0, self.branches - link.antennas)
        self.cosines = np.pad(cosines, padding).astype(np.float32)
        self.turns = np.pad(turns, padding)
        self.searched = np.pad(searched, padding)
        self.steering = np.ascontiguousarray(steering, np.complex64)

    def beamform(self, symbols: np.ndarray, weights: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """(frames, symbols, subcarriers, branches) complex64 beams, still time samples.

        Takes (frames, symbols, subcarriers, antennas) samples and (frames, antennas) complex64
        weights, which multiply the samples as they are.
        """
        if out is None:
            out = np.empty((*symbols.shape[:3], self.branches), np.complex64)
        self._kernels.beamform(symbols, np.ascontiguousarray(weights), self.steering, out)
        return out

    def frequencies(self, doppler: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """(frames, branches) float32: each branch's frequency (φ_q), in subcarrier spacings."""
        return (doppler[:, None] * self.cosines + offset[:, None]).astype(np.float32, copy=False)

    def compensate(
        self, beams: np.ndarray, frequencies: np.ndarray, out: np.ndarray | None = None
    ) -> np.ndarray:
        """The beams without their branches' `frequencies`. `out` may be `beams` itself."""
        if out is None:
            out = np.empty(beams.shape, np.complex64)
        self._kernels.compensate(beams, frequencies, self.link.cyclic_prefix, out)
        return out
