"""Where each channel lies in a subframe (TS 36.211, clause 6)."""

import math
from functools import cached_property, lru_cache

import numpy as np

from ...model.frame_format import FrameFormat, OpaqueFormat
from .cell import PHICH_RESOURCES, SYMBOLS, Cell, frequencies
from .rate_matching import convolutional_interleaver
from .sequences import reference_places, reference_values

# The resource blocks of an assignment in either slot.
Blocks = tuple[tuple[int, ...], tuple[int, ...]]

CCE_CELLS = 36
_MIDDLE = 72
_PBCH_SYMBOLS = slice(7, 11)


class Layout:
    """Index maps of one cell. Each lists a channel's cells in the order of its modulation symbols, as
    indices into a flattened (symbols, size) grid in FFT order. They are cached, and must not be changed.

    Attributes:
        places: (symbols, subcarriers) the index of the standard's resource element (l, k).
    """

    def __init__(self, cell: Cell, size: int) -> None:
        self.cell = cell
        self.size = size
        self.places = np.arange(cell.symbols)[:, None] * size + frequencies(cell.subcarriers) % size
        self._middle = slice((cell.subcarriers - _MIDDLE) // 2, (cell.subcarriers + _MIDDLE) // 2)
        self.pdcch = lru_cache(3)(self._pdcch)
        self.pdsch = lru_cache(64)(self._pdsch)

    def references(self, port: int) -> np.ndarray:
        """(rows, 2 · blocks) the reference signals of `port`."""
        symbols, subcarriers = reference_places(self.cell, port)
        return self.places[symbols[:, None], subcarriers]

    @cached_property
    def formats(self) -> tuple[FrameFormat, ...]:
        """Each port's known cells, over a cycle of 10 subframes. The first stands for them all."""
        shape = (self.cell.symbols, self.size)
        others = np.zeros(shape, bool)
        others.flat[self.places[~self._reserved(self.cell.ports)]] = True
        known = np.zeros((self.cell.ports, 10, others.size), np.complex64)
        for port, grid in enumerate(known):
            grid[:, self.references(port)] = reference_values(self.cell, port)
        prefixes = self.cell.prefixes(self.size).tolist()
        return OpaqueFormat(prefixes, known.reshape(-1, 10, *shape), others).ports

    def ranked(self, places: np.ndarray) -> np.ndarray:
        """int32: where these cells lie among those that a detector gives."""
        return self._ranks.take(places)

    @cached_property
    def _ranks(self) -> np.ndarray:
        return np.cumsum(self.formats[0].data_mask, dtype=np.int32) - 1

    @cached_property
    def pbch(self) -> np.ndarray:
        """(240,) in subframe 0. It leaves room for four ports' reference signals (6.6.4)."""
        region = (_PBCH_SYMBOLS, self._middle)
        return self.places[region][~self._reserved(4)[region]]

    @cached_property
    def pcfich(self) -> np.ndarray:
        """(16,) by 6.7.4."""
        return self._groups(0)[1][self._pcfich_groups].ravel()

    @cached_property
    def phich(self) -> np.ndarray:
        """(PHICH groups, 12) by 6.9.3."""
        cell = self.cell
        count = math.ceil(PHICH_RESOURCES[cell.phich_resource] * cell.resource_blocks / 8)
        first = np.delete(self._groups(0)[1], self._pcfich_groups, axis=0)
        parts = []
        for part in range(3):
            free = self._groups(part)[1] if cell.phich_extended and part else first
            start = cell.pci * len(free) // len(first) + part * len(free) // 3
            parts.append(free[(start + np.arange(count)) % len(free)])
        return np.concatenate(parts, axis=1)

    def control_symbols(self, cfi: int) -> int:
        """The symbols of the control region (Table 6.7-1, and TS 36.212, 5.3.4)."""
        return max(cfi + (self.cell.resource_blocks <= 10), 3 * self.cell.phich_extended)

    def _pdcch(self, cfi: int) -> np.ndarray:
        """(36 · CCEs,) the control channel elements, one after another (6.8.5)."""
        starts, cells = zip(*map(self._groups, range(self.control_symbols(cfi))), strict=True)
        groups = np.concatenate(cells)[np.argsort(np.concatenate(starts), kind="stable")]
        groups = groups[~np.isin(groups[:, 0], np.append(self.pcfich, self.phich))]
        carried = np.roll(convolutional_interleaver(len(groups)), -self.cell.pci)
        return groups[np.argsort(carried)].ravel()[: groups.size // CCE_CELLS * CCE_CELLS]

    def _pdsch(self, subframe: int, cfi: int, blocks: Blocks) -> np.ndarray:
        """The cells of an assignment on FDD, subcarriers first (6.3.5 and 6.4)."""
        assigned = np.zeros((2, self.cell.resource_blocks), bool)
        for slot, numbers in enumerate(blocks):
            assigned[slot, list(numbers)] = True
        used = assigned.repeat(SYMBOLS // 2, axis=0).repeat(12, axis=1) & ~self._reserved(self.cell.ports)
        used[: self.control_symbols(cfi)] = False
        if subframe % 5 == 0:
            used[list(self.cell.sync_symbols), self._middle] = False
        if subframe == 0:
            used[_PBCH_SYMBOLS, self._middle] = False
        return self.places[used]

    @property
    def _pcfich_groups(self) -> np.ndarray:
        blocks = self.cell.resource_blocks
        return (self.cell.pci + np.arange(4) * blocks // 2) % (2 * blocks)

    def _groups(self, symbol: int) -> tuple[np.ndarray, np.ndarray]:
        """A symbol's resource-element groups (6.2.4): each one's first subcarrier, and (groups, 4) cells."""
        cells = self.places[symbol, ~self._reserved(max(self.cell.ports, 2))[symbol]].reshape(-1, 4)
        return np.arange(len(cells)) * (self.cell.subcarriers // len(cells)), cells

    def _reserved(self, ports: int) -> np.ndarray:
        """(symbols, subcarriers) bool: the reference signals of so many ports."""
        mask = np.zeros(self.places.shape, bool)
        for port in range(ports):
            symbols, subcarriers = reference_places(self.cell, port)
            mask[symbols[:, None], subcarriers] = True
        return mask


@lru_cache(32)
def layout_of(cell: Cell, size: int) -> Layout:
    """The shared layout of `cell` in a DFT of `size`."""
    return Layout(cell, size)
