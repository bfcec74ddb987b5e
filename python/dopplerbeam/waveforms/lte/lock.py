"""A cell that is being followed: which of its subframes to hand on, and their numbers."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ...model.frame_format import FrameFormat
from .acquisition import ANY_PORTS, Heard, middle, read_mib
from .broadcast import FRAME_NUMBERS
from .cell import BASE_SIZE, DFT_SIZES, Cell
from .epoch import EPOCH, Cut
from .layout import Layout, layout_of

# Subframes are held until a CUSUM of their evidence, less 1 each, passes this. Noise does once in e¹² tries.
_SURE = 6.0
# Where the cell begins or ends, subframes count as far as their evidence averages more than this: half of
# what one port gives at an SNR of 0 dB.
_LIKELY = 2.5
# A fade of up to so many subframes is bridged. After that the cell is searched for again.
_LONGEST_FADE = 30
# So many more MIBs are compared with the one that the lock rests on.
_PROVING_MIBS = 2


@dataclass(eq=False)
class Subframes:
    """Subframes of one cell, in order. On TDD they are those numbered 0 and 5.

    Attributes:
        cell: as its MIB describes it.
        layout: of what was cut: the whole cell, or its middle six blocks if the capture is narrower.
        store: of the follower, which holds their `samples` from row `first`.
        sample: (subframes,) where each one's earliest echo begins in the stream.
        sfn: (subframes,) by the MIB that the lock rests on. The decoder follows later ones.
        offset_hz, clock: (subframes,) what was removed. `clock` is the share by which the receiver's is fast.
        continues: whether the first follows on the last of the batch before, in timing and in phase.
    """

    cell: Cell
    layout: Layout
    store: np.ndarray
    first: int
    sample: list[float]
    sfn: list[int]
    subframe: list[int]
    offset_hz: list[float]
    clock: list[float]
    continues: bool

    @property
    def samples(self) -> np.ndarray:
        """(subframes, 14, layout.size, antennas) complex64, without prefixes.

        The carrier offset and the clock's error are removed, and the earliest echo lies `epoch.LEAD` ticks
        after sample 0.
        """
        return self.store[self.first : self.first + len(self.sample)]

    @property
    def format(self) -> FrameFormat:
        return self.layout.formats[0]

    @property
    def whole(self) -> bool:
        return self.layout.cell == self.cell

    def __len__(self) -> int:
        return len(self.sample)

    def absorb(self, later: "Subframes") -> bool:
        """Takes in the next batch, if that continues this one and lies behind it in the store."""
        if not (later.continues and later.store is self.store and later.first == self.first + len(self)):
            return False
        self.sample += later.sample
        self.sfn += later.sfn
        self.subframe += later.subframe
        self.offset_hz += later.offset_hz
        self.clock += later.clock
        return True


class Lock:
    """A cell that is being followed, and its subframes that are still in doubt."""

    def __init__(self, heard: Heard, size: int) -> None:
        index, mib = max(heard.mibs.items())
        self.follower, self.cell = heard.follower, mib.cell
        self.follower.wary = True
        self._frame_shift = mib.sfn - index // 10
        if self.cell.subcarriers < size:
            self.follower.widen(self.cell, min(size, DFT_SIZES[self.cell.resource_blocks]))
        else:
            self.follower.widen(middle(self.cell, self.cell.ports), BASE_SIZE)
        self._layout = layout_of(self.follower.cell, self.follower.size)
        self._agreeing_mibs = 0
        self._held: list[tuple[Cut, int]] = []
        self._evidence = 0.0
        self._weighed = 0  # subframes of the open epoch
        self._started = False
        self._unsure_for = 0
        self.lost = False

    @property
    def held(self) -> int:
        return len(self._held)

    def hasten(self, since: float, until: float) -> list[Subframes]:
        """The subframes of the next epoch that need not wait for its end, since the cell is plain in them."""
        return self._release(self._weigh_early(since, until)) if self._steady else []

    def step(self, since: float, until: float) -> list[Subframes]:
        """Ends the next epoch, and gives the subframes in which the cell is now known to be."""
        sure = self._weigh_early(since, until)
        if (cut := self.follower.conclude()) is None:
            return []
        if cut.slipped or not self._check_mib(cut):
            self.lost = True
        else:
            early = self._weighed
            sure = self._weigh(cut, True) or sure
            self._unsure_for = 0 if sure or early else self._unsure_for + EPOCH
            self.lost = self._unsure_for > _LONGEST_FADE
        self._weighed = 0
        return self._release(sure)

    @property
    def _steady(self) -> bool:
        return self._started and self._agreeing_mibs >= _PROVING_MIBS and self.follower.taught

    def _weigh_early(self, since: float, until: float) -> int:
        cut = self.follower.glimpse(since, until)
        return self._weigh(cut, False) if cut and self._steady and not cut.slipped else 0

    def _weigh(self, cut: Cut, final: bool) -> int:
        """How many held subframes are sure. Later ones count only once their evidence is `final`."""
        total, sure = self._evidence, self._weighed
        for row in range(self._weighed, len(cut.evidence)):
            total = max(total + cut.evidence[row] - 1, 0)
            if total > _SURE:
                sure, total, self._evidence = row + 1, 0, 0
        count = len(self._held) + sure - self._weighed if sure > self._weighed else 0
        stop = len(cut.evidence) if final else sure
        self._held += [(cut, row) for row in range(self._weighed, stop)]
        self._weighed, self._evidence = stop, total if final else self._evidence
        return count

    def close(self) -> list[Subframes]:
        """The held subframes up to where the cell most likely ended."""
        return self._release(int(self._likelihoods().argmax()))

    def _likelihoods(self) -> np.ndarray:
        """(held + 1,) rises over subframes that seem to have the cell, and falls over the others."""
        return np.cumsum([0, *(cut.evidence[row] - _LIKELY for cut, row in self._held)])

    def _release(self, count: int) -> list[Subframes]:
        first = int(self._likelihoods()[:count].argmin()) if count and not self._started else 0
        released, self._held = self._held[first:count], self._held[count:]
        runs = groupby(released, lambda held: (held[0], id(held[0].rows[held[1]][0])))
        return [self._subframes(cut, [row for _, row in run]) for (cut, _), run in runs]

    def _check_mib(self, cut: Cut) -> bool:
        """False if the MIB that the lock rests on was a CRC's rare mistake."""
        mib = read_mib(cut, self.cell, ANY_PORTS) if self._agreeing_mibs < _PROVING_MIBS else None
        if mib and mib.cell == self.cell:
            self._agreeing_mibs += 1
            self._frame_shift = mib.sfn - cut.numbers[0] // 10
        return mib is None or mib.cell == self.cell

    def _subframes(self, cut: Cut, rows: list[int]) -> Subframes:
        part, follower = slice(rows[0], rows[-1] + 1), self.follower
        continues, self._started = self._started, True
        return Subframes(
            self.cell,
            self._layout,
            *cut.rows[rows[0]],
            [start * follower.oversampling for start in cut.starts[part]],
            [(n // 10 + self._frame_shift) % FRAME_NUMBERS for n in cut.numbers[part]],
            [n % 10 for n in cut.numbers[part]],
            [cut.offset_hz] * len(rows),
            [cut.clock] * len(rows),
            continues,
        )
