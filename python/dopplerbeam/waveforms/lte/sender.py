"""The test cell, for the commands, the blocks and the emulator."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...model.link import Link
from ...support import values
from ..native.waveform import PEAK
from ..sending import Sender, Sent, in_frames
from .cell import DFT_SIZES, SPACING_HZ, Cell
from .transmitter import Transmitter

_SUBFRAMES = 10


class LteSender(Sender):
    """An FDD cell with the link's `pci`, or 0, and blocks for its `rnti`. Zeros fill the last block."""

    options = ("mcs", "resource_blocks", "ports")
    continuous = True

    def __init__(
        self, link: Link, level_db: float, mcs: Any = 14, resource_blocks: Any = None, ports: Any = 1
    ) -> None:
        super().__init__(link, level_db)
        assert link.rnti
        if resource_blocks is None:
            resource_blocks = max(width for width in DFT_SIZES if _hertz(width) <= link.sample_rate)
        cell, mcs = _cell(link, resource_blocks, ports), values.whole("mcs", mcs)
        self.ports, self.period = cell.ports, link.sample_rate / 1000
        self.label = f"LTE at MCS {mcs} in {cell.resource_blocks} resource blocks"
        self._occupy(_hertz(cell.resource_blocks))
        self._transmitter = Transmitter(cell, mcs, link.rnti, sample_rate=link.at_own_rate.sample_rate)
        self.room = self._transmitter.block_bytes
        self._gain = 10 ** (level_db / 20) * math.sqrt(self._transmitter.size / cell.subcarriers)
        self._subframes = 0

    @staticmethod
    def usual_rate(link: Link, options: Mapping[str, Any]) -> float:
        return DFT_SIZES[_cell(link, options.get("resource_blocks", 6), 1).resource_blocks] * SPACING_HZ

    def _send(self, messages: Iterator[bytes]) -> Iterator[Sent]:
        for message in messages:
            for block in in_frames([message], self.room):
                while not self._transmitter.carries_data(self._subframes):
                    yield self._idle()
                yield self._subframe(block.ljust(self.room, b"\0"))

    def _idle(self) -> Sent:
        return self._subframe(b"")

    def _end(self) -> Iterator[Sent]:
        while self._subframes % _SUBFRAMES:
            yield self._idle()

    def _subframe(self, block: bytes) -> Sent:
        samples = self._transmitter.samples(self._transmitter.grids(self._subframes, 1, block))
        self._subframes += 1
        return Sent(samples * np.float32(min(self._gain, PEAK / np.abs(samples).max())), 1, block)


def _cell(link: Link, resource_blocks: Any, ports: Any) -> Cell:
    return Cell(link.pci or 0, values.whole("resource_blocks", resource_blocks), values.whole("ports", ports))


def _hertz(resource_blocks: int) -> float:
    return (12 * resource_blocks + 1) * SPACING_HZ
