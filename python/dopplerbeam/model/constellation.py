"""Gray-mapped constellations of unit mean power."""

from functools import cache

import numpy as np

BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


class Constellation:
    """BPSK or square QAM. A label's upper bits choose I and its lower bits Q, as in 802.11.

    Attributes:
        bits: bits a cell.
        levels: amplitudes on an axis that carries data.
        step: distance between neighbouring amplitudes.
        points: (2**bits,) complex64, indexed by label.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.bits = BITS[name]
        self.axes = 1 if name == "bpsk" else 2
        self.levels = 1 << (self.bits // self.axes)
        self.step = float(np.sqrt(12 / (self.axes * (self.levels**2 - 1))))
        rank = np.arange(self.levels)
        self._gray = rank ^ (rank >> 1)
        axis = np.empty(self.levels)
        axis[self._gray] = (rank - (self.levels - 1) / 2) * self.step
        points = axis if self.axes == 1 else (axis[:, None] + 1j * axis).ravel()
        self.points = points.astype(np.complex64)
        self.points.flags.writeable = False

    def labels(self, cells: np.ndarray) -> np.ndarray:
        """The label of the point nearest to each of the finite `cells`, in the same shape."""
        labels = self._gray[self._rank(cells.real).astype(np.intp)]
        if self.axes == 2:
            labels = labels * self.levels + self._gray[self._rank(cells.imag).astype(np.intp)]
        return labels

    def nearest(self, cells: np.ndarray) -> np.ndarray:
        """The point nearest to each of `cells`: complex64, in the same shape."""
        parts = np.ascontiguousarray(cells, np.complex64).view(np.float32)
        sliced = ((self._rank(parts) - (self.levels - 1) / 2) * self.step).view(np.complex64)
        if self.axes == 1:
            sliced.imag = 0
        return sliced

    def symbol_error_rate(self, snr: np.ndarray | float) -> np.ndarray:
        """The exact error probability in Gaussian noise, for each linear `snr`."""
        from scipy.special import erfc  # Slow to import, and receivers never need it.

        per_axis = (1 - 1 / self.levels) * erfc(self.step / 2 * np.sqrt(snr))
        return per_axis if self.axes == 1 else per_axis * (2 - per_axis)

    def _rank(self, amplitudes: np.ndarray) -> np.ndarray:
        return np.clip(np.floor(amplitudes / self.step + self.levels / 2), 0, self.levels - 1)


@cache
def constellation(name: str) -> Constellation:
    """The shared constellation of a modulation in `BITS`."""
    return Constellation(name)
