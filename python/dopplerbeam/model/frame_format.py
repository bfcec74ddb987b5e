"""A frame's format: where its symbols lie, its known cells, and the bits of its data cells."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .constellation import Mapping


class FrameFormat:
    """Unchangeable. Subcarriers are in FFT order, and data cells are counted in row-major order.

    Attributes:
        prefixes: (symbols,) each one's cyclic prefix, in samples.
        known: (cycle, symbols, subcarriers) complex64: the known values, and 0 at empty and data cells.
            The frame at `index` in the cycle carries `known[index]`.
        bits: (symbols, subcarriers) uint8: the bits of a data cell, and 0 at any other.
        decidable: whether a receiver knows the data cells' constellations, and so can learn from them.
    """

    decidable = True

    def __init__(self, prefixes: Sequence[int] | np.ndarray, known: np.ndarray, bits: np.ndarray) -> None:
        self.prefixes = np.array(prefixes, np.int64)
        self.known = np.ascontiguousarray(known, np.complex64)
        self.bits = np.ascontiguousarray(bits, np.uint8)
        self.cycle: int = self.known.shape[0]
        self.symbols: int = self.known.shape[1]
        self.subcarriers: int = self.known.shape[2]
        self.data_mask = self.bits > 0
        for array in (self.prefixes, self.known, self.bits, self.data_mask):
            array.flags.writeable = False

    @cached_property
    def starts(self) -> np.ndarray:
        """(symbols + 1,) the first sample of each symbol's prefix, and then the frame's end."""
        return np.append(0, np.cumsum(self.prefixes + self.subcarriers))

    @cached_property
    def bodies(self) -> np.ndarray:
        """(symbols,) the first sample after each symbol's prefix."""
        return self.starts[:-1] + self.prefixes

    @cached_property
    def times(self) -> np.ndarray:
        """(symbols,) each one's time after the first, in lengths of a symbol without its prefix."""
        return (self.bodies - self.bodies[0]) / self.subcarriers

    @cached_property
    def samples(self) -> int:
        """Samples in a frame, with its prefixes."""
        return int(self.starts[-1])

    @cached_property
    def data_cells(self) -> int:
        return int(self.data_mask.sum())

    @cached_property
    def mapping(self) -> Mapping:
        """The constellation of each data cell."""
        return Mapping(self.bits[self.data_mask])

    @cached_property
    def used(self) -> np.ndarray:
        """(subcarriers,) bool: those that are not always empty."""
        return self.data_mask.any(axis=0) | self.known.any(axis=(0, 1))

    @cached_property
    def power(self) -> float:
        """The mean power of a cell, and so of a sample."""
        return float((np.abs(self.known) ** 2 + self.data_mask).mean(dtype=float))

    @property
    def ports(self) -> tuple["FrameFormat", ...]:
        """A format for each antenna of the transmitter that sends known cells of its own, this one first."""
        return (self,)

    def __getitem__(self, symbols: slice) -> "FrameFormat":
        """The format of some of the symbols alone."""
        return FrameFormat(self.prefixes[symbols].tolist(), self.known[:, symbols], self.bits[symbols])

    def indices(self, first: int, count: int) -> np.ndarray:
        """(count,) the places in the cycle of consecutive frames, the first of which has `first`."""
        return (first + np.arange(count)) % self.cycle

    def fill(self, cells: np.ndarray, index: np.ndarray | int = 0) -> np.ndarray:
        """(frames, symbols, subcarriers) complex64: the known cells, with (frames, data cells) put in.

        `index` is each frame's place in the cycle, or the first's if they are consecutive.
        """
        grids = self.known[index if isinstance(index, np.ndarray) else self.indices(index, len(cells))]
        grids[:, self.data_mask] = cells
        return grids

    def modulate(self, cells: np.ndarray, index: np.ndarray | int = 0) -> np.ndarray:
        """(frames, samples) complex64: the unitary inverse DFT of each symbol of `fill`, with its prefix."""
        return self.add_prefixes(np.fft.ifft(self.fill(cells, index), norm="ortho").astype(np.complex64))

    def add_prefixes(self, bodies: np.ndarray) -> np.ndarray:
        """(frames, samples) from (frames, symbols, subcarriers) time samples."""
        return bodies.reshape(len(bodies), self.bits.size).take(self._sources, axis=1)

    def remove_prefixes(self, frames: np.ndarray) -> np.ndarray:
        """(frames, symbols, subcarriers, antennas) from (frames, samples, antennas); a view if it can be."""
        if self._even is None:
            return frames.take(self.bodies[:, None] + np.arange(self.subcarriers), axis=1)
        lead, prefix = self._even
        shape = (len(frames), self.symbols, prefix + self.subcarriers, frames.shape[2])
        return frames[:, lead : self.samples].reshape(shape)[:, :, prefix:]

    @cached_property
    def _even(self) -> tuple[int, int] | None:
        """How much longer the first prefix is than the others, and their length, if they are alike."""
        first, prefix = self.prefixes[[0, -1]].tolist()
        return (first - prefix, prefix) if first >= prefix and (self.prefixes[1:] == prefix).all() else None

    @cached_property
    def _sources(self) -> np.ndarray:
        """(samples,) the sample of the flattened bodies that each one of a frame repeats."""
        symbol = np.repeat(np.arange(self.symbols), np.diff(self.starts))
        return symbol * self.subcarriers + (np.arange(self.samples) - self.bodies[symbol]) % self.subcarriers


class OpaqueFormat(FrameFormat):
    """A format whose data cells may be empty, of any modulation and power, or shared between ports.

    Its `bits` only mark them. A detector gives a value for each of them and each port, port after port.

    Args:
        known: (ports, cycle, symbols, subcarriers). Where one port has a known cell, the others are silent.
        data_mask: (symbols, subcarriers) bool.
    """

    decidable = False

    def __init__(self, prefixes: Sequence[int], known: np.ndarray, data_mask: np.ndarray) -> None:
        super().__init__(prefixes, known[0], data_mask)
        self._others = tuple(OpaqueFormat(prefixes, port[None], data_mask) for port in known[1:])

    @property
    def ports(self) -> tuple[FrameFormat, ...]:
        return (self, *self._others)
