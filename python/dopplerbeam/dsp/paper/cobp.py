"""The subarrays' weights: the paper's calibration-oriented beamforming parameter, section IV-B."""

from typing import Any

import numpy as np

from . import reference

# In noise, or at rest, the eigenvector gathers on whichever subarray happens to be quietest. So its
# magnitudes are tried at these powers: 0 is flat, and 1 the eigenvector itself.
TAPERS = np.array([0, 1 / 3, 2 / 3, 1])
# Leakage between beams grows along the frame, so the data suffer more of it than the pilot shows.
LEAKAGE_WEIGHT = 5.0
# Beyond this many, LAPACK finds a lone frame's eigenvector sooner than the kernel does.
FEW_SUBARRAYS = 16


def subarray_weights(cost: np.ndarray, weights: np.ndarray, kernels: Any) -> np.ndarray:
    """(frames, antennas) complex64: `weights`, with each subarray's part scaled and turned (β).

    Args:
        cost: (frames, subarrays, subarrays) what is left of the pilot, as a form in those factors.
        weights: (frames, antennas) complex64, zero for antennas that are left out.
    """
    frames, count = cost.shape[:2]
    form, scales = np.empty(cost.shape, np.complex64), np.empty((frames, count))
    mode, tapered = np.empty((frames, count), np.complex64), np.empty(weights.shape, np.complex64)
    kernels.even_form(cost.astype(np.complex64, copy=False), weights, form, scales)
    (kernels if count <= FEW_SUBARRAYS else reference).least_mode(form, mode)
    kernels.taper(mode, form, scales, weights, TAPERS, LEAKAGE_WEIGHT, tapered)
    return tapered
