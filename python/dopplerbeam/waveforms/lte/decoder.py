"""From the matched filter's outputs to MIBs and transport blocks."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

from . import broadcast
from .cell import SI_RNTI, Cell, check_rnti
from .control import ControlRegion
from .dci import Assignment
from .layout import Layout
from .lock import Subframes
from .matched import Matched
from .shared import Attempt, Grant, SharedChannel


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


@dataclass(slots=True)
class Decoded:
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
        cell, layout = subframes.cell, subframes.layout
        self._frame_shift *= subframes.continues
        decoded = []
        for row, (counted, subframe) in enumerate(zip(subframes.sfn, subframes.subframe, strict=True)):
            data = self._mib(matched, row, cell, layout, counted) if subframe == 0 else None
            sfn = (counted + self._frame_shift) % broadcast.FRAME_NUMBERS
            decoded.append(Decoded(sfn, Block(cell, subframes.sample[row], sfn, 0, data) if data else None))
        if cell.duplex == "fdd" and subframes.whole:
            self._add_data(decoded, subframes, matched)
        return decoded

    def _mib(self, matched: Matched, row: int, cell: Cell, layout: Layout, counted: int) -> bytes | None:
        read = broadcast.decode(matched, row, layout, counted + self._frame_shift)
        if read is None or read.cell != cell:
            return None
        # An overflow of whole radio frames shows in nothing else.
        self._frame_shift = read.sfn - counted
        self.mibs[cell.pci] += 1
        return read.data

    def _add_data(self, decoded: list[Decoded], subframes: Subframes, matched: Matched) -> None:
        """The kernels take each step for all the subframes at once, on the first assignment in each."""
        cell, layout, numbers = subframes.cell, subframes.layout, subframes.subframe
        if self._channels is None or self._channels[1].layout.cell != cell:
            self._channels = ControlRegion(layout, self.rnti), SharedChannel(layout, self.rnti)
        control, shared = self._channels
        cfis = control.cfis(matched, numbers)
        assignments, grants = control.assignments(matched, numbers, cfis), []
        for row, each in enumerate(decoded):
            each.cfi = cfis[row]
            if assignment := next(assignments[row], None):
                grants.append(Grant(row, each.sfn, numbers[row], each.cfi, assignment))
        self.counts["assignments"] += len(grants)
        for grant, first in zip(grants, shared.first_tries(matched, grants) if grants else (), strict=True):
            attempt, each = shared.conclude(grant, first), decoded[grant.row]
            # An identifier has one block a subframe. Any other assignment is noise that passed a CRC.
            while attempt.data is None and (assignment := next(assignments[grant.row], None)):
                grant = grant._replace(assignment=assignment)
                attempt = shared.conclude(grant, *shared.first_tries(matched, [grant], alone=True))
            each.attempt = attempt
            if attempt.data is None:
                self.counts["failed_blocks"] += 1
            elif not attempt.repeated:
                self.counts["blocks"] += 1
                self.counts["bytes"] += len(attempt.data)
                where = cell, subframes.sample[grant.row], grant.sfn, grant.subframe
                each.block = Block(*where, attempt.data, self.rnti, grant.assignment)
