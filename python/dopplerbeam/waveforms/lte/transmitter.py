"""A test cell, which gives all its resource blocks to one identifier."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...support.errors import InputError
from . import allocation, broadcast, control, dci, shared
from .cell import DFT_SIZES, SI_RNTI, Cell, check_choice, check_rnti, dft_size, frequencies
from .layout import CCE_CELLS, layout_of
from .sequences import SYNC_SUBCARRIERS, pss, sss

TEST_RNTI = 0x1234
# A terminal may skip a block of a higher code rate (TS 36.213, 7.1.7).
_HIGHEST_RATE = 0.93


@dataclass(frozen=True)
class Message:
    """A DCI message, and the transport block that it assigns."""

    format: str
    bits: int
    data: bytes


class Transmitter:
    """Subframes are counted from subframe 0 of radio frame 0.

    A user's blocks fill every subframe but 0 and 5, assigned in format 1. With `rnti` 0xFFFF, blocks are sent
    as SIB1 is: in subframe 5 of even frames, assigned in format 1A. A TDD cell, or one with the extended
    prefix, serves to test a search: it sends no data, and the latter no MIB either.

    Attributes:
        size: the samples in a symbol without its prefix.
        cfi: the control format indicator. By default it is the lowest that has room for a sturdy message.
        block_bytes: the size of each transport block.
    """

    def __init__(
        self,
        cell: Cell,
        mcs: int = 14,
        rnti: int = TEST_RNTI,
        cfi: int | None = None,
        sample_rate: float | None = None,
    ) -> None:
        check_rnti(rnti)
        check_choice("mcs", mcs, range(len(dci.block_sizes()) if rnti == SI_RNTI else dci.HIGHEST_MCS + 1))
        width = cell.resource_blocks
        self.cell, self.rnti = cell, rnti
        self.size = DFT_SIZES[width] if sample_rate is None else dft_size(sample_rate)
        if self.size <= cell.subcarriers:
            raise InputError(f"A cell of {width} resource blocks does not fit into {sample_rate:g} S/s.")
        self.layout = layout_of(cell, self.size)
        self._has_data = cell.duplex == "fdd" and not cell.extended_prefix
        if cfi is None:
            needed = CCE_CELLS * (4 if rnti == SI_RNTI else 2)
            cfi = next((n for n in (1, 2) if len(self.layout.pdcch(n)) >= needed), 3)
        check_choice("cfi", cfi, (1, 2, 3))
        self.cfi = cfi
        if rnti == SI_RNTI:
            self._format, self._fields = (
                "1A",
                {"mcs": mcs, "blocks": allocation.run_value(width, range(width))},
            )
        else:
            self._format, self._fields = "1", {"mcs": mcs, "blocks": (1 << allocation.bitmap_bits(width)) - 1}
        assignment = self._assignment(self._format, dci.pack(self._format, width, **self._fields))
        assert assignment.size is not None
        self.block_bytes = assignment.size // 8
        if self._has_data:
            cells = self.layout.pdsch(5 if rnti == SI_RNTI else 1, cfi, assignment.blocks)
            if assignment.size + 24 > _HIGHEST_RATE * assignment.depth * len(cells):
                raise InputError(
                    f"mcs {mcs} needs a code rate above {_HIGHEST_RATE} in {width} resource blocks with "
                    f"{cell.ports} port(s) and cfi {cfi}. Choose a lower mcs."
                )
            self._run(self._format, 0)

    def carries_data(self, index: int) -> bool:
        return self._has_data and (index % 20 == 5 if self.rnti == SI_RNTI else index % 5 != 0)

    def capacity(self, first: int, count: int) -> int:
        """The bytes that `count` subframes from `first` carry."""
        return self.block_bytes * sum(map(self.carries_data, range(first, first + count)))

    def grids(self, first: int, count: int, payload: bytes = b"") -> np.ndarray:
        """(count, ports, symbols, size) complex64 in FFT order.

        Zeros fill the last block of `payload`, and later subframes assign nothing.
        """
        if len(payload) > self.capacity(first, count):
            raise InputError(
                f"{count} subframes carry {self.capacity(first, count)} bytes, not {len(payload)}."
            )
        grids = np.empty((count, self.cell.ports, self.cell.symbols, self.size), np.complex64)
        sent = 0
        for row, index in enumerate(range(first, first + count)):
            message = None
            if sent < len(payload) and self.carries_data(index):
                data = payload[sent : sent + self.block_bytes].ljust(self.block_bytes, b"\0")
                message = Message(self._format, self._message_bits(index), data)
                sent += self.block_bytes
            grids[row] = self.grid(index, message)
        return grids

    def grid(self, index: int, message: Message | None = None) -> np.ndarray:
        """(ports, symbols, size) one subframe, with any `message` for the transmitter's identifier."""
        cell, layout = self.cell, self.layout
        sfn, subframe = index // 10 % broadcast.FRAME_NUMBERS, index % 10
        grid = np.array([each.known[subframe] for each in layout.formats]) * cell.is_downlink(subframe)
        flat = grid.reshape(cell.ports, -1)
        signals = sss(cell.pci % 3)[cell.pci // 3, subframe // 5], pss(cell.pci % 3)
        for symbol, signal in zip(cell.sync_symbols, signals, strict=True):
            if symbol // cell.symbols == subframe % 5:
                grid[0, symbol % cell.symbols, frequencies(SYNC_SUBCARRIERS)] = signal
        if subframe == 0 and not cell.extended_prefix:
            flat[:, layout.pbch] = broadcast.encode(cell, sfn)
        if self._has_data:
            flat[:, layout.pcfich] = control.encode_cfi(cell, subframe, self.cfi)
        if message:
            run, assignment = (
                self._run(message.format, subframe),
                self._assignment(message.format, message.bits),
            )
            cells = layout.pdcch(self.cfi)[CCE_CELLS * run.start : CCE_CELLS * run.stop]
            flat[:, cells] = control.encode_message(
                cell, subframe, self.rnti, message.format, message.bits, run
            )
            cells = layout.pdsch(subframe, self.cfi, assignment.blocks)
            version = shared.scheduled_version(sfn) if assignment.version is None else assignment.version
            sent = shared.encode(
                cell, subframe, self.rnti, message.data, len(cells), assignment.depth, version
            )
            for port, values in zip(flat, sent, strict=True):
                port[cells] = values
        return grid

    def samples(self, grids: np.ndarray) -> np.ndarray:
        """(samples, ports) complex64: the unitary inverse DFT of each symbol of `grids`, with its prefix."""
        bodies = fft.ifft(grids, norm="ortho").swapaxes(0, 1).reshape(-1, *grids.shape[2:])
        return self.layout.formats[0].add_prefixes(bodies).reshape(self.cell.ports, -1).T.copy()

    def _message_bits(self, index: int) -> int:
        if self.rnti == SI_RNTI:
            changing = {"version": shared.scheduled_version(index // 10)}
        else:  # Eight blocks a frame, so each process has one.
            changing = {"process": index % 10 - 1 - index % 10 // 5, "new_data": index // 10 % 2}
        return dci.pack(self._format, self.cell.resource_blocks, **self._fields, **changing)

    def _assignment(self, format: str, bits: int) -> dci.Assignment:
        assignment = dci.unpack(format, self.cell.resource_blocks, self.rnti, bits)
        if assignment is None:
            raise InputError(f"The message of format {format} assigns no resource blocks.")
        return assignment

    def _run(self, format: str, subframe: int) -> range:
        runs = control.candidates(format, self.rnti, subframe, len(self.layout.pdcch(self.cfi)) // CCE_CELLS)
        if not runs:
            raise InputError(f"With cfi {self.cfi} this cell's control region has no room for an assignment.")
        return runs[0]
