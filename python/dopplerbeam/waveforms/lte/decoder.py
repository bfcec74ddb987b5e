"""From the matched filter's outputs to MIBs and transport blocks."""

from collections import Counter
from typing import Any, NamedTuple

from . import broadcast
from .cell import SI_RNTI, Cell, check_rnti
from .control import ControlRegion
from .dci import Assignment
from .layout import Layout
from .lock import Subframes
from .matched import Matched
from .shared import Attempt, SharedChannel


class Block(NamedTuple):
    """A MIB or a transport block whose CRC holds. A MIB has no `rnti` and no `assignment`."""

    cell: Cell
    sample: float
    sfn: int
    subframe: int
    data: bytes
    rnti: int | None = None
    assignment: Assignment | None = None

    def facts(self) -> dict[str, Any]:
        """The metadata of its PDU."""
        facts = {"channel": "bch", "pci": self.cell.pci, "sfn": self.sfn, "subframe": self.subframe}
        if self.assignment:
            facts |= {
                "channel": "dl-sch",
                "rnti": self.rnti,
                "dci": self.assignment.format,
                "mcs": self.assignment.mcs,
            }
        return facts


class Decoded(NamedTuple):
    """What one subframe gave.

    Attributes:
        cfi: 0 where the control region is not read.
        attempt: at the assignment for the identifier, if there was one.
        block: None also for one that had been delivered before, and was only sent again.
    """

    sfn: int
    mib: Block | None = None
    cfi: int = 0
    attempt: Attempt | None = None
    block: Block | None = None

    @property
    def blocks(self) -> list[Block]:
        return [each for each in (self.mib, self.block) if each]

    @property
    def assigned(self) -> bool:
        return self.attempt is not None

    @property
    def crc_ok(self) -> bool:
        return self.attempt is not None and self.attempt.data is not None


class Decoder:
    """Decodes the MIB of any cell, and the blocks of `rnti` where a whole FDD cell was cut.

    Attributes:
        mibs: how many passed their CRC, by PCI.
        counts: `assignments` found, `blocks` and `bytes` delivered, and `failed_blocks`.
    """

    def __init__(self, rnti: int = SI_RNTI) -> None:
        check_rnti(rnti)
        self.rnti = rnti
        self.mibs: Counter[int] = Counter()
        self.counts = dict.fromkeys(("assignments", "blocks", "failed_blocks", "bytes"), 0)
        self._channels: tuple[ControlRegion, SharedChannel] | None = None
        self._frame_shift = 0

    def decode(self, subframes: Subframes, matched: Matched) -> list[Decoded]:
        """One result for each of `subframes`, of which `matched` has a row each."""
        cell, layout, decoded = subframes.cell, subframes.layout, []
        self._frame_shift *= subframes.continues
        has_data = cell.duplex == "fdd" and subframes.whole
        if has_data and (self._channels is None or self._channels[1].layout.cell != cell):
            self._channels = ControlRegion(layout, self.rnti), SharedChannel(layout, self.rnti)
        numbers = (subframes.sample, subframes.sfn, subframes.subframe)
        for row, (sample, counted, subframe) in enumerate(zip(*numbers, strict=True)):
            mib = self._mib(matched, row, cell, layout, counted) if subframe == 0 else None
            where = Block(
                cell, sample, (counted + self._frame_shift) % broadcast.FRAME_NUMBERS, subframe, b""
            )
            read = self._data(matched, row, where) if has_data else ()
            decoded.append(Decoded(where.sfn, where._replace(data=mib) if mib else None, *read))
        return decoded

    def _mib(self, matched: Matched, row: int, cell: Cell, layout: Layout, counted: int) -> bytes | None:
        read = broadcast.decode(matched, row, layout, counted + self._frame_shift)
        if read is None or read.cell != cell:
            return None
        # An overflow of whole radio frames shows in nothing else.
        self._frame_shift = read.sfn - counted
        self.mibs[cell.pci] += 1
        return read.data

    def _data(self, matched: Matched, row: int, where: Block) -> tuple[int, Attempt | None, Block | None]:
        """The last three fields of `Decoded`."""
        assert self._channels
        control, shared = self._channels
        cfi, attempt = control.cfi(matched, row, where.subframe), None
        # An identifier has one block a subframe. Any other assignment is noise that passed a CRC of 16 bits.
        for assignment in control.assignments(matched, row, where.subframe, cfi):
            self.counts["assignments"] += attempt is None
            attempt = shared.decode(matched, row, where.sfn, where.subframe, cfi, assignment)
            if attempt.repeated:
                return cfi, attempt, None
            if attempt.data is not None:
                self.counts["blocks"] += 1
                self.counts["bytes"] += len(attempt.data)
                return cfi, attempt, Block(*where[:4], attempt.data, self.rnti, assignment)
        self.counts["failed_blocks"] += attempt is not None
        return cfi, attempt, None
