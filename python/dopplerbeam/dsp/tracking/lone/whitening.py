"""Each antenna's noise, and the interferers, from what a lone frame's preamble holds beyond any echo."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...._native import lone as native
from ...interference import MARGIN, Whitener, principal_factors
from .models import Layout

_ROUNDING = 1e-10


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
        powers = _powers(samples)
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
    frames, antennas, count = len(samples), samples.shape[3], layout.preamble * len(layout.band.empty)
    snapshots, coherences = np.empty((frames, count, antennas), np.complex64), np.empty(frames, np.float32)
    square = (frames, antennas, antennas)
    matrices, inverses = np.empty(square, np.complex64), np.empty(square, np.complex64)
    native.listen(layout.band.compiled, layout.compiled, samples, snapshots, matrices, inverses, coherences)
    found = Whitening(matrices, inverses, {})
    least = _least_coherence(antennas, count)
    for row in [row for row, coherence in enumerate(coherences.tolist()) if coherence > least]:
        with np.errstate(all="ignore"):
            _suppress(found, row, snapshots[row], _powers(samples[row, : layout.preamble]))
    return found


def _suppress(found: Whitening, row: int, snapshots: np.ndarray, powers: np.ndarray) -> None:
    vectors, noises = principal_factors(snapshots)
    if not vectors.size:
        return
    noises, live = np.maximum(noises, _ROUNDING * powers), np.flatnonzero(powers)
    matrix = Whitener.of(vectors, noises)(np.eye(len(powers), dtype=complex))
    block = np.ix_(live, live)
    matrix = matrix[block] / np.sqrt(noises[live])
    found.matrices[row][block], found.inverses[row][block] = matrix, np.linalg.inv(matrix)
    found.jammed[row] = Jamming(vectors, noises, float((noises[live] @ abs(matrix) ** 2).mean()))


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


def _powers(samples: np.ndarray) -> np.ndarray:
    return (abs(samples) ** 2).mean(axis=(0, 1), dtype=float)
