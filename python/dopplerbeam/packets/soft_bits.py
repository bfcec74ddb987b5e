"""From equalised cells to the log-likelihood ratios of their bits."""

import numpy as np

from ..constellation import Constellation

# Together these keep the ratios, and the decoder's sums of them, within single precision.
MIN_VARIANCE = 1e-6
MAX_AMPLITUDE = 8.0


def soft_bits(constellation: Constellation, cells: np.ndarray, variances: np.ndarray | None) -> np.ndarray:
    """(frames, cells * bits) float32: ln P(1)/P(0) of each bit, by the max-log rule.

    Args:
        cells: (frames, cells). One that is not finite gives zeros.
        variances: the power of each cell's error, in the same shape; None takes 1.
    """
    cells = np.asarray(cells, np.complex64)
    weights = np.isfinite(cells).astype(np.float32)
    if variances is not None:
        weights /= np.maximum(variances, np.float32(MIN_VARIANCE))
        np.fmax(weights, 0, out=weights)  # An unknown variance makes an erasure.
    axes = np.stack([cells.real, cells.imag][: constellation.axes])
    position = np.fmin(np.fmax(axes, -MAX_AMPLITUDE), MAX_AMPLITUDE) / np.float32(constellation.step)
    weights *= np.float32(constellation.step**2)

    depth = constellation.bits // constellation.axes
    ratios = np.empty((*cells.shape, constellation.axes, depth), np.float32)
    for bit in range(depth):
        # Folding a Gray-coded axis at its middle leaves one of half the size, for the next bit.
        half = constellation.levels >> (bit + 1)
        distance = np.abs(position)
        beyond = np.minimum(np.floor(distance), half - 1)  # points between the nearest and the fold
        ratio = np.copysign((beyond + 1) * (2 * distance - beyond) * weights, position)
        for axis in range(constellation.axes):
            ratios[..., axis, bit] = ratio[axis]
        position = half / 2 - distance
    return ratios.reshape(len(cells), cells.shape[1] * constellation.bits)
