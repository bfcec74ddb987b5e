"""From equalised cells to the log-likelihood ratios of their bits."""

import numpy as np

from .._native import packets as kernels
from ..model.constellation import Constellation


def soft_bits(constellation: Constellation, cells: np.ndarray, variances: np.ndarray | None) -> np.ndarray:
    """(frames, bits, cells) float32: ln P(1)/P(0) by the max-log rule, a label's highest bit first.

    Args:
        cells: (frames, cells). One that is not finite gives zeros, and so does such a variance.
        variances: the power of each cell's error, in the same shape; None takes 1.
    """
    ratios = np.empty((len(cells), constellation.bits, cells.shape[1]), np.float32)
    kernels.soft_bits(
        np.ascontiguousarray(cells, np.complex64),
        np.ones(cells.shape, np.float32)
        if variances is None
        else np.ascontiguousarray(variances, np.float32),
        constellation.bits,
        constellation.step,
        ratios,
    )
    return ratios
