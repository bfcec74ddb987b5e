"""A cell that is being followed: which of its subframes to hand on, and their numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...model.frame_format import FrameFormat
from .acquisition import ANY_PORTS, Heard, middle, read_mib
from .broadcast import FRAME_NUMBERS
from .cell import BASE_SIZE, DFT_SIZES, Cell
from .follower import Cut
from .layout import Layout, layout_of

# Subframes are held until a CUSUM of their evidence, less 1 each, passes this. Noise does once in e¹² tries.
_SURE = 6.0
# Where the cell begins or ends, subframes count as far as their evidence averages more than this: half of
# what one port gives at an SNR of 0 dB.
_LIKELY = 2.5
# A fade of up to so many subframes is bridged. After that the cell is searched for again.
_LONGEST_FADE = 30


@dataclass(frozen=True)
class Subframes:
    """Subframes of one cell, in order. On TDD they are those numbered 0 and 5.

    Attributes:
        cell: as its MIB describes it.
        layout: of what was cut: the whole cell, or its middle six blocks if the capture is narrower.
        samples: (subframes, 14, layout.size, antennas) complex64, without prefixes. The carrier offset and
            the clock's error are removed, and the earliest echo lies `follower.LEAD` ticks after sample 0.
        sample: (subframes,) where each one's earliest echo begins in the stream.
        sfn: (subframes,) by the MIB that the lock rests on. The decoder follows later ones.
        offset_hz, clock: (subframes,) what was removed. `clock` is the share by which the receiver's is fast.
        continues: whether the first follows on the last of the batch before, in timing and in phase.
    """

    cell: Cell
    layout: Layout
    samples: np.ndarray
    sample: list[float]
    sfn: list[int]
    subframe: list[int]
    offset_hz: list[float]
    clock: list[float]
    continues: bool

    @property
    def format(self) -> FrameFormat:
        return self.layout.formats[0]

    @property
    def whole(self) -> bool:
        return self.layout.cell == self.cell

    def __len__(self) -> int:
        return len(self.sample)

    @staticmethod
    def join(batches: Sequence["Subframes"]) -> "Subframes":
        """Batches of which each continues the one before."""
        if len(batches) == 1:
            return batches[0]
        lists: dict[str, Any] = {
            name: [value for each in batches for value in getattr(each, name)]
            for name in ("sample", "sfn", "subframe", "offset_hz", "clock")
        }
        return replace(batches[0], samples=np.concatenate([each.samples for each in batches]), **lists)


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
        self._started = False
        self._unsure_for = 0
        self.lost = False

    @property
    def held(self) -> int:
        return len(self._held)

    def step(self, since: float, until: float) -> list[Subframes]:
        """Cuts the next epoch, and gives the subframes in which the cell is now known to be."""
        first = self.follower.first
        cut = self.follower.cut(since, until)
        if cut is None:
            return []
        if cut.slipped or not self._check_mib(cut):
            self.lost = True
            return []
        sure = 0
        for row, evidence in enumerate(cut.evidence):
            self._evidence = max(self._evidence + evidence - 1, 0)
            self._held.append((cut, row))
            if self._evidence > _SURE:
                sure, self._evidence = len(self._held), 0
        self._unsure_for = 0 if sure else self._unsure_for + self.follower.first - first
        self.lost = self._unsure_for > _LONGEST_FADE
        return self._release(sure)

    def close(self) -> list[Subframes]:
        """The held subframes up to where the cell most likely ended."""
        return self._release(int(self._likelihoods().argmax()))

    def _likelihoods(self) -> np.ndarray:
        """(held + 1,) rises over subframes that seem to have the cell, and falls over the others."""
        return np.cumsum([0, *(cut.evidence[row] - _LIKELY for cut, row in self._held)])

    def _release(self, count: int) -> list[Subframes]:
        first = int(self._likelihoods()[:count].argmin()) if count and not self._started else 0
        released, self._held = self._held[first:count], self._held[count:]
        cuts = {id(each): each for each, _ in released}.values()
        return [self._subframes(each, [row for of, row in released if of is each]) for each in cuts]

    def _check_mib(self, cut: Cut) -> bool:
        """False if the MIB that the lock rests on was a CRC's rare mistake."""
        mib = read_mib(cut, self.cell, ANY_PORTS) if self._agreeing_mibs < 2 else None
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
            cut.samples[part],
            [start * follower.oversampling for start in cut.starts[part]],
            [(n // 10 + self._frame_shift) % FRAME_NUMBERS for n in cut.numbers[part]],
            [n % 10 for n in cut.numbers[part]],
            [cut.offset_hz] * len(rows),
            [cut.clock] * len(rows),
            continues,
        )
