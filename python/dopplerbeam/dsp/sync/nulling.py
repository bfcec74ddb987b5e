"""A view of the stream without its dominant directions, in which frames show under stronger senders.

A line of sight is dominant too, so the view is only ever a second try after the stream itself.
"""

import numpy as np

from .buffer import StreamBuffer

SNAPSHOTS = 256  # four for each of 64 antennas
# A sender 6 dB over the signal has this share of the power. Frames are found under weaker ones as it is.
DOMINANT = 0.8
STEP = 3.0  # from the last dominant eigenvalue to the next: more than noise or rich scattering leaves
MOST_SENDERS = 4
GLANCE = 16  # antennas, which tell cheaply whether a large array has dominant directions


class NulledBuffer(StreamBuffer):
    """Reads a buffer's samples x as x - x·left·right. Only `read` may be used."""

    def __init__(self, buffer: StreamBuffer, left: np.ndarray, right: np.ndarray) -> None:
        self._buffer, self._left, self._right = buffer, left.astype(np.complex64), right.astype(np.complex64)

    def read(self, first: int, last: int) -> np.ndarray:
        """A copy of samples `first` up to `last`."""
        samples = self._buffer.read(first, last)
        return samples - samples @ self._left @ self._right


def nulled(buffer: StreamBuffer, first: int, last: int) -> NulledBuffer | None:
    """A view that clips these samples' dominant eigenvalues, if they have any, to the others' mean."""
    samples = buffer.read(first, last)[:: max(1, (last - first) // SNAPSHOTS)]
    stride = samples.shape[1] // GLANCE
    if stride > 1 and not _dominant(samples[:, ::stride]):
        return None
    factors = _dominant(samples)
    return NulledBuffer(buffer, *factors) if factors else None


def _dominant(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    wide = samples.astype(np.complex128)
    covariance = wide.conj().T @ wide
    levels = np.sqrt(covariance.diagonal().real)
    levels[levels == 0] = 1
    covariance /= np.outer(levels, levels)
    most, total = min(MOST_SENDERS, len(levels) // 2), covariance.trace().real
    if not most * np.vdot(covariance, covariance).real > (DOMINANT * total) ** 2:
        return None  # so few eigenvalues cannot hold that share
    powers, directions = (part[..., ::-1] for part in np.linalg.eigh(covariance))
    for rank in range(1, most + 1):
        if powers[:rank].sum() > DOMINANT * total and powers[rank - 1] > STEP * abs(powers[rank]):
            cuts, strong = 1 - np.sqrt(np.abs(powers[rank:]).mean() / powers[:rank]), directions[:, :rank]
            return strong * cuts / levels[:, None], strong.conj().T * levels
    return None
