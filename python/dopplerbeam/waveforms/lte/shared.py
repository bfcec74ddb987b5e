"""The shared channel, PDSCH, for one identifier (TS 36.211, 6.3 and 6.4; TS 36.321, 5.3)."""

from collections.abc import Sequence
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
from .modulation import modulate, precode
from .sequences import gold

# The order of the redundancy versions of system information (TS 36.321, 5.3.1).
_VERSIONS = (0, 2, 3, 1)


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


class Grant(NamedTuple):
    """An assignment in the subframe that has this `row` of the matched filter's outputs."""

    row: int
    sfn: int
    subframe: int
    cfi: int
    assignment: Assignment

    @property
    def version(self) -> int:
        """The likeliest redundancy version."""
        return scheduled_version(self.sfn) if self.assignment.version is None else self.assignment.version


class SharedChannel:
    """Decodes the assignments of one identifier in one cell, in the order in which they were sent."""

    def __init__(self, layout: Layout, rnti: int) -> None:
        self.layout = layout
        self._rnti = rnti
        self._processes: dict[int, _Process] = {}
        # (cells of the grid,) 0 in a symbol without reference signals, and 1 in one with them.
        referenced = np.any([each.known[0] for each in layout.formats], axis=(0, 2))
        self._kinds = referenced.repeat(layout.size).astype(np.uint8)
        self._powers = np.zeros((2, 2))  # The running sums from which the data's amplitudes follow.
        self._allocation = lru_cache(64)(self._allocate)

    def first_tries(self, matched: Matched, grants: Sequence[Grant], alone: bool = False) -> list[Attempt]:
        """What each subframe gives by itself, at the likeliest version. `conclude` has the last word.

        Grants that are tried `alone` stand outside the order, so their amplitudes are not averaged.
        """
        jobs = []
        for grant in grants:
            each = grant.assignment
            tables = self._allocation(
                grant.subframe, grant.cfi, each.blocks, each.depth, each.size, grant.version
            )
            jobs.append((grant.row, tables))
        cells, variances, results = kernels.receive(
            *matched, jobs, np.zeros((2, 2)) if alone else self._powers
        )
        attempts, stop = [], 0
        for count, data in results:
            part = slice(stop, stop := stop + count)
            attempts.append(Attempt(data, False, cells[part], variances[part]))
        return attempts

    def conclude(self, grant: Grant, first: Attempt) -> Attempt:
        """After a `first` try, the other versions and what was heard before. Call it in order."""
        assignment, data, heard = grant.assignment, first.data, None
        earlier = self._earlier(assignment)
        size = assignment.size or (earlier.size if earlier else None)
        if size is None or not len(first.cells):
            return first
        if data is None:
            data, heard = self._try_further(grant, first, size, earlier.heard if earlier else None)
        if earlier and earlier.data is not None and data in (None, earlier.data):
            return first._replace(data=earlier.data, repeated=True)
        kept = heard if data is None else None
        self._processes[assignment.process] = _Process(assignment.new_data, size, kept, data)
        return first if data is first.data else first._replace(data=data)

    def _try_further(
        self, grant: Grant, first: Attempt, size: int, earlier: np.ndarray | None
    ) -> tuple[bytes | None, np.ndarray]:
        """The block, and all that was heard of it."""
        cell, assignment, count = self.layout.cell, grant.assignment, len(first.cells)
        depth, decode = assignment.depth, transport.coding(size).decode
        scrambling = _scrambling(cell, grant.subframe, self._rnti, depth * count)
        # Other system information than SIB1 counts its versions from a window that only SIB1 gives.
        for version in dict.fromkeys((grant.version, *(_VERSIONS if assignment.version is None else ()))):
            where = transport.places(size, count, depth, cell.ports, version)
            heard = transport.soft_codewords(first.cells, first.variances, depth, scrambling, where, size)
            failed_before = assignment.size and version == grant.version
            if not failed_before and (data := decode(heard)) is not None:
                return data, heard
        if earlier is None:
            return None, heard
        heard += earlier
        return decode(heard), heard

    def _allocate(
        self, subframe: int, cfi: int, blocks: Blocks, depth: int, size: int | None, version: int
    ) -> kernels.Allocation:
        layout, block = self.layout, None
        cells = layout.pdsch(subframe, cfi, blocks)
        if size and len(cells):
            block = (
                transport.coding(size),
                _scrambling(layout.cell, subframe, self._rnti, depth * len(cells)),
                transport.places(size, len(cells), depth, layout.cell.ports, version),
            )
        limit = layout.formats[0].data_cells
        return kernels.Allocation(layout.ranked(cells), limit, self._kinds.take(cells), depth, block)

    def _earlier(self, assignment: Assignment) -> _Process | None:
        """The process whose block `assignment` sends again, if it does."""
        process = self._processes.get(assignment.process)
        if self._rnti == SI_RNTI or process is None or process.new_data != assignment.new_data:
            return None
        # Test transmitters never toggle the bit, so version 0 with a size of its own starts a new block.
        again = assignment.size is None or (assignment.size == process.size and assignment.version != 0)
        return process if again else None
