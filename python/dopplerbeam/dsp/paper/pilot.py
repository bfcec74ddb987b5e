"""What least squares on the pilot needs, worked out once for a link."""

import numpy as np

from ...model.link import Link
from .scope import require_papers_frame

# Mixes of taps that the pilot excites less than this, against the best, are beyond single precision.
WEAKEST_MODE = 1e-5


def delayed_copies(link: Link) -> np.ndarray:
    """(subcarriers, taps) complex128: the pilot's time samples at each whole delay. The paper's B."""
    return np.fft.ifft(link.known_cells.echoes(0, np.arange(link.taps)), axis=0, norm="ortho")


class PilotSpace:
    """The pilot, and the space that its echoes span (the columns of the paper's B).

    Attributes:
        cells: (subcarriers,) complex64 in FFT order.
        whitening: (rank, taps) complex64. It turns the normalised correlations with the echoes into
            orthonormal coordinates. It has no rows if the echoes are orthogonal already.
        leverage: (subcarriers,) float32, the channel estimate's error power over the noise power.
        spare: a branch's pilot samples that the fit does not use up, which measure the noise.
    """

    def __init__(self, link: Link) -> None:
        require_papers_frame(link)
        cells = link.known_cells.echoes(0, np.zeros(1))[:, 0]
        self.cells = cells.astype(np.complex64)
        power = np.abs(cells) ** 2
        correlation = np.fft.ifft(power / power.mean())
        if np.allclose(correlation[1 : link.taps], 0, atol=1e-6):
            whitening = np.empty((0, link.taps))
            leverage = np.full(link.subcarriers, link.taps)
        else:
            delays = np.arange(link.taps)
            strengths, modes = np.linalg.eigh(correlation[delays[:, None] - delays])
            kept = strengths > WEAKEST_MODE * strengths[-1]
            whitening = (modes[:, kept] / np.sqrt(strengths[kept])).conj().T
            leverage = (np.abs(np.fft.fft(whitening.conj(), link.subcarriers)) ** 2).sum(axis=0)
        self.whitening = np.ascontiguousarray(whitening, np.complex64)
        self.leverage = (leverage / power.sum()).astype(np.float32)
        self.rank: int = len(whitening) or link.taps
        self.spare = link.subcarriers - self.rank
