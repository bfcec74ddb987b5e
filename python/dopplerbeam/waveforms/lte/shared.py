"""The shared channel, PDSCH, for one identifier (TS 36.211, 6.3 and 6.4; TS 36.321, 5.3)."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._native import lte as kernels
from . import transport
from .cell import SI_RNTI, Cell
from .dci import Assignment
from .layout import Blocks, Layout
from .matched import Matched
from .modulation import combine, modulate, precode
from .sequences import gold

# The order of the redundancy versions of system information (TS 36.321, 5.3.1).
_VERSIONS = (0, 2, 3, 1)
# The cells over which the data's power is averaged, which gives their amplitude to about 0.5 %.
_POWER_CELLS = 4000


def scheduled_version(sfn: int) -> int:
    """The redundancy version of SIB1 in radio frame `sfn`."""
    return _VERSIONS[sfn // 2 % 4]


def _scrambling(cell: Cell, subframe: int, rnti: int, bits: int) -> np.ndarray:
    return gold((rnti << 14) + (subframe << 9) + cell.pci, bits)


def encode(
    cell: Cell, subframe: int, rnti: int, data: bytes, cells: int, depth: int, version: int
) -> np.ndarray:
    """(ports, cells) a transport block, at `depth` bits a cell."""
    bits = transport.encode(data).take(transport.places(8 * len(data), cells, depth, cell.ports, version))
    return precode(modulate(bits ^ _scrambling(cell, subframe, rnti, len(bits)), depth), cell.ports)


@dataclass
class _Process:
    """A HARQ process's latest block: its bytes if it was decoded, and else what was heard of it."""

    new_data: int
    size: int
    heard: np.ndarray | None = None
    data: bytes | None = None


class Attempt(NamedTuple):
    """What came of an assignment.

    Attributes:
        data: the transport block, if its CRC holds.
        repeated: whether that block had been decoded before, and was only sent again.
        cells, variances: equalised, with the power of 16-QAM and 64-QAM taken into account.
    """

    data: bytes | None
    repeated: bool
    cells: np.ndarray
    variances: np.ndarray


class SharedChannel:
    """Decodes the assignments of one identifier in one cell, in the order in which they were sent."""

    def __init__(self, layout: Layout, rnti: int) -> None:
        self.layout = layout
        self._rnti = rnti
        self._processes: dict[int, _Process] = {}
        # (cells of the grid,) 0 in a symbol without reference signals, and 1 in one with them.
        referenced = np.any([each.known[0] for each in layout.formats], axis=(0, 2))
        self._kinds = referenced.repeat(layout.size).astype(np.uint8)
        self._power_sums = [(0.0, 0.0), (0.0, 0.0)]
        self._cells = lru_cache(64)(self._assigned_cells)

    def decode(
        self, matched: Matched, row: int, sfn: int, subframe: int, cfi: int, assignment: Assignment
    ) -> Attempt:
        """Tries the block that `assignment` places in subframe `row`."""
        cell = self.layout.cell
        places, kinds = self._cells(subframe, cfi, assignment.blocks)
        cells, variances = combine(matched, row, places)  # Outputs and gains, until they are equalised.
        depth = assignment.depth
        # QPSK needs no amplitude, and a cell may send it at any.
        amplitudes = self._amplitudes(cells, variances, kinds) if depth > 2 else [1.0, 1.0]
        kernels.equalise(cells, variances, kinds, *amplitudes)
        earlier = self._earlier(assignment)
        size = assignment.size or (earlier.size if earlier else None)
        if size is None or not len(cells):
            return Attempt(None, False, cells, variances)
        scrambling = _scrambling(cell, subframe, self._rnti, depth * len(cells))

        # Other system information than SIB1 counts its versions from a window that only SIB1 gives.
        guesses = (
            (scheduled_version(sfn), *_VERSIONS) if assignment.version is None else (assignment.version,)
        )
        for version in dict.fromkeys(guesses):
            where = transport.places(size, len(cells), depth, cell.ports, version)
            heard = transport.soft_codewords(cells, variances, depth, scrambling, where, size)
            data = transport.decode(heard)
            if data is not None:
                break
        if data is None and earlier and earlier.heard is not None:
            heard += earlier.heard
            data = transport.decode(heard)
        if earlier and earlier.data is not None and data in (None, earlier.data):
            return Attempt(earlier.data, True, cells, variances)
        kept = heard if data is None else None
        self._processes[assignment.process] = _Process(assignment.new_data, size, kept, data)
        return Attempt(data, False, cells, variances)

    def _assigned_cells(self, subframe: int, cfi: int, blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
        """Their ranked places, and their kinds."""
        cells = self.layout.pdsch(subframe, cfi, blocks)
        return self.layout.ranked(cells), self._kinds.take(cells)

    def _earlier(self, assignment: Assignment) -> _Process | None:
        """The process whose block `assignment` sends again, if it does."""
        process = self._processes.get(assignment.process)
        if self._rnti == SI_RNTI or process is None or process.new_data != assignment.new_data:
            return None
        # Test transmitters never toggle the bit, so version 0 with a size of its own starts a new block.
        again = assignment.size is None or (assignment.size == process.size and assignment.version != 0)
        return process if again else None

    def _amplitudes(self, outputs: np.ndarray, gains: np.ndarray, kinds: np.ndarray) -> list[float]:
        """The data's amplitude against the reference signals', in either kind of symbol.

        Its square is ρ_A, or ρ_B in symbols with reference signals (TS 36.213, 5.2). Only the terminal is
        told them, so they are measured: the mean of |output|² / gain is ρ · gain + 1.
        """
        for kind, (power, weight, count) in enumerate(kernels.power_sums(outputs, gains, kinds)):
            # Each subframe counts by its cells, less if it is noisy: a strong one must not outweigh the rest.
            trust, kept = count / max(weight + count, 1), math.exp(-count / _POWER_CELLS)
            powers, weights = self._power_sums[kind]
            self._power_sums[kind] = powers * kept + trust * power, weights * kept + trust * weight
        return [math.sqrt(max(powers, 0) / max(weights, 1e-30)) for powers, weights in self._power_sums]
