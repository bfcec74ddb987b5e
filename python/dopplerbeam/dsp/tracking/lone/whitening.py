"""Each antenna's noise, and the interferers, from what a lone frame's preamble holds beyond any echo."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...._native import lone as native
from ...interference import FACTOR_ROUNDS, MARGIN
from .models import Layout


class Jamming(NamedTuple):
    """The interference in a frame.

    Attributes:
        vectors: (antennas, interferers) amplitudes, and `noises`: (antennas,) powers, on the samples' scale.
        loss: the share of the signal that its nulls leave.
    """

    vectors: np.ndarray
    noises: np.ndarray
    loss: float

    def relative(self, samples: np.ndarray, snr: float) -> np.ndarray:
        """The amplitudes over the signal's on the mean antenna, in a frame with this `snr`."""
        powers = (abs(samples) ** 2).mean(axis=(0, 1), dtype=float)
        # Channels that copy each other make all noise look like interference, but leave the signal far above.
        unwanted = np.vdot(self.vectors, self.vectors).real + self.noises.sum()
        signal = max(snr * self.noises.sum(), powers.sum() - 2 * unwanted)
        return self.vectors / np.sqrt(signal / np.count_nonzero(powers))


class Whitening(NamedTuple):
    """Of a batch of frames.

    Attributes:
        matrices: (frames, antennas, antennas) complex64. Samples times these have white noise of unit power.
        inverses: the same shape, on the antennas that are not silent.
        jammed: the frames that have interferers, by their row.
    """

    matrices: np.ndarray
    inverses: np.ndarray
    jammed: dict[int, Jamming]


def whiten(layout: Layout, samples: np.ndarray) -> Whitening:
    """For contiguous (frames, symbols, subcarriers, antennas) time samples."""
    antennas, band = samples.shape[3], layout.band
    square = (len(samples), antennas, antennas)
    matrices, inverses = np.empty(square, np.complex64), np.empty(square, np.complex64)
    least = _least_coherence(antennas, layout.preamble * len(band.empty))
    jammed = native.whiten(
        band.compiled, layout.compiled, least, MARGIN, FACTOR_ROUNDS, samples, matrices, inverses
    )
    return Whitening(matrices, inverses, {each[0]: Jamming(*each[1:]) for each in jammed})


@cache
def _least_coherence(antennas: int, snapshots: int) -> float:
    """Below this sum of squared correlation coefficients, `principal_factors` finds no interferer.

    That sum is the squared distance of the correlation matrix's eigenvalues from 1. It is least if those of
    the interferers are equal and just count, and if the others are equal too. Any antennas may be silent.
    """
    live, rank = np.tril_indices(antennas + 1, -1)
    live, rank = (each[(rank > 0) & (rank <= snapshots // 3)] for each in (live, rank))
    ratio = MARGIN * ((1 + np.sqrt((live - rank + 1) / snapshots)) / (1 - np.sqrt(rank / snapshots))) ** 2
    rest = live / (rank * ratio + live - rank)
    return float((rank * (ratio * rest - 1) ** 2 + (live - rank) * (rest - 1) ** 2).min(initial=np.inf))
