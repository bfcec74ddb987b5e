"""Gray-mapped constellations of unit mean power."""

from collections.abc import Callable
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


class Mapping:
    """The constellations of a frame's data cells. Arrays of cells are (..., data cells).

    Attributes:
        bits: (data cells,) the bits of each.
        groups: each constellation in use, the sparsest first, with the index of its cells.
    """

    def __init__(self, bits: np.ndarray) -> None:
        self.bits = bits
        in_use = [constellation(name) for name, depth in BITS.items() if (bits == depth).any()]
        self.groups: list[tuple[Constellation, np.ndarray | slice]] = [
            (each, np.flatnonzero(bits == each.bits) if len(in_use) > 1 else slice(None)) for each in in_use
        ]

    @property
    def name(self) -> str:
        """Such as "16qam" or "bpsk/64qam"."""
        return "/".join(each.name for each, _ in self.groups)

    @property
    def densest(self) -> Constellation:
        return self.groups[-1][0]

    def labels(self, cells: np.ndarray) -> np.ndarray:
        """The label of the point nearest to each of the finite `cells`."""
        return self._by_group(Constellation.labels, cells)

    def nearest(self, cells: np.ndarray) -> np.ndarray:
        """The point nearest to each of `cells`: complex64."""
        return self._by_group(Constellation.nearest, cells)

    def points(self, labels: np.ndarray) -> np.ndarray:
        """The point of each label: complex64."""
        return self._by_group(lambda each, part: each.points[part], labels)

    def symbol_error_rate(self, snr: np.ndarray) -> np.ndarray:
        """The exact error probability in Gaussian noise, for each cell's linear `snr`."""
        return self._by_group(Constellation.symbol_error_rate, snr)

    def random(self, frames: int, rng: np.random.Generator) -> np.ndarray:
        """(frames, data cells) complex64, drawn evenly."""
        # One draw a cell, so the cells do not depend on how the frames are batched.
        return self.points((rng.random((frames, len(self.bits))) * 2.0**self.bits).astype(np.intp))

    def _by_group(self, function: Callable[..., np.ndarray], values: np.ndarray) -> np.ndarray:
        parts = [function(each, values[..., cells]) for each, cells in self.groups]
        if len(parts) == 1:
            return parts[0]
        joined = np.empty(values.shape, parts[0].dtype)
        for part, (_, cells) in zip(parts, self.groups, strict=True):
            joined[..., cells] = part
        return joined
