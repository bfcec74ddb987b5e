"""What no channel explains of the pilots, for any weights on the antennas: by branch, and by subarray."""

from typing import Any, Protocol

import numpy as np

from . import curves
from .bank import BRANCH_BLOCK, Bank
from .chunks import CHUNK_BYTES, Chunks
from .pilot import PilotSpace


class Costs(Protocol):
    """The costs of a batch of pilots."""

    def load(self, symbols: np.ndarray, levels: np.ndarray, weights: np.ndarray) -> None:
        """Take (frames, symbols, subcarriers, antennas) samples, which must outlast the other calls.

        Args:
            levels: (frames, antennas) the pilots' root mean squares.
            weights: (frames, antennas) complex64, zero for antennas that are left out.
        """

    def curves(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(frames, terms, branches) cost curves and (frames, branches) energies, with these weights."""

    def form(self, frequencies: np.ndarray) -> np.ndarray:
        """(frames, subarrays, subarrays): the whole cost at (frames, branches) float32 `frequencies`.

        It is a quadratic form in a factor on each subarray's loaded weights.
        """


class BeamCosts:
    """Forms the beams anew for each question."""

    def __init__(self, bank: Bank, pilot: PilotSpace, kernels: Any) -> None:
        self._bank, self._pilot, self._kernels = bank, pilot, kernels
        self._chunks = Chunks(bank, 1)
        self._overlaps = bank.steering.conj().T @ bank.steering

    def load(self, symbols: np.ndarray, levels: np.ndarray, weights: np.ndarray) -> None:
        self._symbols, self._levels, self._weights = symbols, levels, weights

    def curves(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        costs, energies = _empty_curves(len(weights), self._bank.branches)
        for part, beams in self._chunks.beams(self._symbols, weights):
            _fit_curves(self._kernels, self._pilot, beams[:, 0], costs[part], energies[part])
        return costs, energies

    def form(self, frequencies: np.ndarray) -> np.ndarray:
        link, pilot = self._bank.link, self._pilot
        explained = np.empty((len(frequencies), link.subarrays, link.subarrays), np.complex64)
        self._kernels.subarray_fit(
            self._symbols[:, 0], self._weights, self._bank.steering, frequencies,
            pilot.cells, pilot.whitening, link.taps, explained,
        )  # fmt: skip
        return self._energy() - explained

    def _energy(self) -> np.ndarray:
        """The beams' whole energy, as such a form."""
        link = self._bank.link
        if self._bank.kind == "fft":  # Orthogonal beams keep the subarrays apart.
            powers = _by_subarray((np.abs(self._weights) * self._levels) ** 2, link.subarrays)
            return (link.subcarriers * link.antennas * powers)[:, :, None] * np.eye(link.subarrays)
        weighted = self._symbols[:, 0] * self._weights[:, None]
        products = (weighted.conj().swapaxes(1, 2) @ weighted) * self._overlaps
        size = link.antennas // link.subarrays
        return products.reshape(len(products), link.subarrays, size, link.subarrays, size).sum((2, 4))


class PairCosts:
    """For few antennas and many questions: fits `curves.probing_beams` once, and needs no samples again."""

    def __init__(self, bank: Bank, pilot: PilotSpace, kernels: Any) -> None:
        self._bank, self._pilot, self._kernels = bank, pilot, kernels
        antennas = bank.link.antennas
        self._probes = _padded(curves.probing_beams(antennas))
        self._steering = _padded(bank.steering.T if len(bank.steering) else np.fft.fft(np.eye(antennas)))
        self._step = max(CHUNK_BYTES // (8 * bank.link.subcarriers * self._probes.shape[1]), 1)

    def load(self, symbols: np.ndarray, levels: np.ndarray, weights: np.ndarray) -> None:
        # At equal levels, no antenna's share of a pair is lost to rounding.
        self._levels, self._weights = np.where(weights != 0, levels, np.float32(0)), weights
        scales = (weights != 0) / np.maximum(levels, np.finfo(np.float32).tiny)
        self._curves, self._energies = _empty_curves(len(symbols), self._probes.shape[1])
        for first in range(0, len(symbols), self._step):
            part = slice(first, first + self._step)
            beams = symbols[part, 0] @ (scales[part, :, None] * self._probes)
            _fit_curves(self._kernels, self._pilot, beams, self._curves[part], self._energies[part])

    def curves(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = _empty_curves(len(weights), self._bank.branches)
        self._kernels.pair_curves(
            self._curves, weights * self._levels, self._steering, self._energies, *found
        )
        return found

    def form(self, frequencies: np.ndarray) -> np.ndarray:
        subarrays, weights = self._bank.link.subarrays, self._weights * self._levels
        form = np.empty((len(weights), subarrays, subarrays), np.complex64)
        self._kernels.pair_form(self._curves, weights, self._steering, frequencies, curves.SPAN, form)
        return form


def _by_subarray(values: np.ndarray, subarrays: int) -> np.ndarray:
    """(frames, subarrays) sums of (frames, antennas) values."""
    return values.reshape(len(values), subarrays, values.shape[1] // subarrays).sum(axis=2)


def _padded(beams: np.ndarray) -> np.ndarray:
    """(antennas, beams) weights as complex64, with silent beams up to a whole block."""
    return np.ascontiguousarray(np.pad(beams, ((0, 0), (0, -beams.shape[1] % BRANCH_BLOCK))), np.complex64)


def _empty_curves(frames: int, branches: int) -> tuple[np.ndarray, np.ndarray]:
    return np.empty((frames, curves.TERMS, branches), np.float32), np.empty((frames, branches), np.float32)


def _fit_curves(
    kernels: Any, pilot: PilotSpace, beams: np.ndarray, costs: np.ndarray, energies: np.ndarray
) -> None:
    mixing = curves.mixing(len(pilot.cells))
    kernels.cost_curves(
        beams, pilot.cells, pilot.whitening, pilot.whitening.shape[1], mixing, costs, energies
    )
