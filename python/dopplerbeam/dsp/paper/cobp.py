"""The subarrays' weights: the paper's calibration-oriented beamforming parameter, section IV-B."""

from typing import Any

import numpy as np

from .bank import Bank
from .pilot import PilotSpace

# The eigenvector's magnitudes are tried at these powers: 0 is flat, and 1 the eigenvector itself.
TAPERS = np.array([0, 1 / 3, 2 / 3, 1], np.float32)[:, None]
# Leakage between beams grows along the frame, so the data suffer more of it than the pilot shows.
LEAKAGE_WEIGHT = 5.0


class SubarrayWeights:
    """Finds the weights (β) that leave the least of the pilot unexplained, at given frequencies."""

    def __init__(self, bank: Bank, pilot: PilotSpace, kernels: Any) -> None:
        self._bank, self._pilot, self._kernels = bank, pilot, kernels
        self._count = bank.link.subarrays
        self._size = bank.link.antennas // self._count
        self._overlaps = bank.steering.conj().T @ bank.steering

    def solve(
        self, pilots: np.ndarray, levels: np.ndarray, weights: np.ndarray, frequencies: np.ndarray
    ) -> np.ndarray:
        """(frames, antennas) complex64: `weights`, with each subarray's part scaled and turned.

        Args:
            pilots: (frames, subcarriers, antennas) samples.
            levels: (frames, antennas) their root mean squares.
            weights: (frames, antennas) complex64, zero for antennas that are left out.
            frequencies: (frames, branches) float32.
        """
        bank, frames = self._bank, len(pilots)
        explained = np.empty((frames, self._count, self._count), np.complex64)
        self._kernels.subarray_fit(
            pilots, weights, bank.steering, frequencies,
            self._pilot.cells, self._pilot.whitening, bank.link.taps, explained,
        )  # fmt: skip
        magnitudes = np.abs(weights)
        cost = self._energy(pilots, weights, magnitudes * levels) - explained
        factors = _least_cost(cost, self._sum_subarrays(np.square(magnitudes, dtype=np.float64)))
        return weights * np.repeat(factors.astype(np.complex64), self._size, axis=1)

    def _sum_subarrays(self, per_antenna: np.ndarray) -> np.ndarray:
        return per_antenna.reshape(len(per_antenna), self._count, self._size).sum(axis=2)

    def _energy(self, pilots: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """(frames, subarrays, subarrays): the beams' whole energy, as a quadratic form."""
        if self._bank.kind == "fft":  # Orthogonal beams keep the subarrays apart.
            link = self._bank.link
            energies = link.subcarriers * link.antennas * self._sum_subarrays(levels**2)
            return energies[:, :, None] * np.eye(self._count)
        weighted = pilots * weights[:, None]
        products = (weighted.conj().swapaxes(1, 2) @ weighted) * self._overlaps
        return products.reshape(len(pilots), self._count, self._size, self._count, self._size).sum((2, 4))


def _least_cost(cost: np.ndarray, noise_gains: np.ndarray) -> np.ndarray:
    """(frames, subarrays) factors that minimise the form `cost` and pass as much noise as ones do."""
    live = noise_gains > 0
    shares = noise_gains / np.maximum(noise_gains.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    scales = live / np.sqrt(np.where(live, shares, 1))
    cost = cost * scales[:, :, None] * scales[:, None, :]
    # A silent subarray costs nothing, and would otherwise take all the weight.
    diagonal = np.einsum("fkk->fk", cost)
    diagonal += ~live * (1 + np.abs(diagonal).sum(axis=1, keepdims=True))
    cost = cost.astype(np.complex64)
    return _flatten(np.linalg.eigh(cost)[1][:, :, 0], cost, live) * scales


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
