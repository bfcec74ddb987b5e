"""The subarrays' weights: the paper's calibration-oriented beamforming parameter, section IV-B."""

from typing import Any

import numpy as np

from . import reference
from .costs import by_subarray

# The eigenvector's magnitudes are tried at these powers: 0 is flat, and 1 the eigenvector itself.
TAPERS = np.array([0, 1 / 3, 2 / 3, 1], np.float32)[:, None]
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
    count = cost.shape[1]
    noise_gains = by_subarray(np.square(np.abs(weights), dtype=np.float64), count)
    factors = _least_cost(cost, noise_gains, kernels if count <= FEW_SUBARRAYS else reference)
    return weights * np.repeat(factors.astype(np.complex64), weights.shape[1] // count, axis=1)


def _least_cost(cost: np.ndarray, noise_gains: np.ndarray, kernels: Any) -> np.ndarray:
    """(frames, subarrays) factors that minimise the form `cost` and pass as much noise as ones do."""
    live = noise_gains > 0
    shares = noise_gains / np.maximum(noise_gains.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    scales = live / np.sqrt(np.where(live, shares, 1))
    cost = cost * scales[:, :, None] * scales[:, None, :]
    # A silent subarray costs nothing, and would otherwise take all the weight.
    diagonal = np.einsum("fkk->fk", cost)
    diagonal += ~live * (1 + np.abs(diagonal).sum(axis=1, keepdims=True))
    cost = cost.astype(np.complex64)
    mode = np.empty(live.shape, np.complex64)
    kernels.least_mode(cost, mode)
    # The phase is free. With the first live subarray's at zero, weights do not jump from frame to frame.
    first = mode[np.arange(len(mode)), live.argmax(axis=1)]
    return _flatten(mode, cost, live) * (scales * np.exp(-1j * np.angle(first))[:, None])


def _flatten(vector: np.ndarray, cost: np.ndarray, live: np.ndarray) -> np.ndarray:
    """The unit `vector` with as much of its taper as pays for the array gain that a taper loses.

    In noise, or at rest, the eigenvector gathers on whichever subarray happens to be quietest.
    """
    magnitudes = np.maximum(np.abs(vector), np.float32(1e-12))
    phasors = np.where(vector == 0, np.float32(1), vector / magnitudes)
    powers = np.square(magnitudes)[:, None] ** TAPERS * live[:, None]
    powers /= np.maximum(powers.sum(axis=2, keepdims=True), np.finfo(np.float32).tiny)
    candidates = np.sqrt(powers) * phasors[:, None]
    costs = ((candidates.conj() @ cost) * candidates).real.sum(axis=2)
    least = costs[:, -1:]
    errors = np.square(powers).sum(axis=2) * (np.abs(least) + LEAKAGE_WEIGHT * (costs - least))
    return candidates[np.arange(len(vector)), errors.argmin(axis=1)]
