"""From the matched filter's outputs to MIBs and transport blocks."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from . import broadcast, control
from .cell import SI_RNTI, Cell, check_rnti
from .dci import Assignment
from .lock import Subframes
from .matched import Matched
from .shared import Attempt, SharedChannel


@dataclass(frozen=True)
class Block:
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


@dataclass(frozen=True)
class Decoded:
    """What one subframe gave.

    Attributes:
        cfi: 0 where the control region is not read.
        attempt: at the assignment for the identifier, if there was one.
        block: None also for one that had been delivered before, and was only sent again.
    """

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
        self._shared: SharedChannel | None = None

    def decode(self, subframes: Subframes, matched: Matched) -> list[Decoded]:
        """One result for each of `subframes`, of which `matched` has a row each."""
        return [self._subframe(subframes, matched, row) for row in range(len(subframes))]

    def _subframe(self, subframes: Subframes, matched: Matched, row: int) -> Decoded:
        cell, layout = subframes.cell, subframes.layout
        sfn, subframe = int(subframes.sfn[row]), int(subframes.subframe[row])
        where = (cell, float(subframes.sample[row]), sfn, subframe)
        mib = None
        if (
            subframe == 0
            and (read := broadcast.decode(matched, row, layout, cell.ports))
            and (read.cell, read.sfn) == (cell, sfn)
        ):
            mib = Block(*where, read.data)
            self.mibs[cell.pci] += 1
        if cell.duplex != "fdd" or not subframes.whole:
            return Decoded(mib)

        cfi = control.decode_cfi(matched, row, layout, subframe)
        assignments = control.find_assignments(matched, row, layout, subframe, cfi, self.rnti)
        if not assignments:
            return Decoded(mib, cfi)
        if self._shared is None or self._shared.layout.cell != cell:
            self._shared = SharedChannel(layout, self.rnti)
        self.counts["assignments"] += 1
        # An identifier has one block a subframe. Any other assignment is noise that passed a CRC of 16 bits.
        for assignment in assignments:
            attempt = self._shared.decode(matched, row, sfn, subframe, cfi, assignment)
            if attempt.repeated:
                return Decoded(mib, cfi, attempt)
            if attempt.data is not None:
                self.counts["blocks"] += 1
                self.counts["bytes"] += len(attempt.data)
                return Decoded(mib, cfi, attempt, Block(*where, attempt.data, self.rnti, assignment))
        self.counts["failed_blocks"] += 1
        return Decoded(mib, cfi, attempt)
