"""The search through a stream for places that may hold a pilot."""

import math
from collections import deque

import numpy as np

from ..._native import sync as native
from ...model.link import Link
from .pilot import CONVINCING, SUGGESTIVE, Pilot, Place
from .window import Window

BLOCK_PILOTS = 3  # an overlap-save block is at least this many pilots long
CELL_PILOTS = 0.6  # one peak is kept from each stretch this long, so a repeated pilot gives two
MAX_STRIDE_BYTES = 1 << 21


class Search:
    """Lists promising places in order. Blocks lie on a fixed grid, so cuts in the stream do not matter."""

    def __init__(self, link: Link, pilot: Pilot) -> None:
        self._link, self._pilot = link, pilot
        self._block = 1 << (BLOCK_PILOTS * (link.subcarriers + link.taps) - 1).bit_length()
        starts = self._block - link.subcarriers - link.taps + 2
        cells = math.ceil(starts / (CELL_PILOTS * link.subcarriers))
        self._hop = starts // cells * cells
        self._frequencies, filters = pilot.filters(self._block)
        self._scanner = native.Scanner(
            filters, cell=starts // cells, cells=cells, taps=link.taps, antennas=link.antennas, used=pilot.few
        )
        # Blocks a call: enough to fill the lanes of one measurement, and more while nothing turns up.
        self._least_stride = max(1, native.FREQUENCIES // cells)
        self._most_stride = max(self._least_stride, MAX_STRIDE_BYTES // (8 * link.antennas * self._hop))
        self._stride = self._least_stride
        self._places: deque[Place] = deque()
        self._floor = -link.cyclic_prefix - link.taps
        self._next_block = self._block_of(self._floor)

    @property
    def frontier(self) -> int:
        """No place that is still to come lies before this position."""
        return self._places[0].position if self._places else max(self._floor, self._unscanned)

    @property
    def has_place(self) -> bool:
        """Whether a place has been found at the frontier."""
        return bool(self._places)

    def first_sample(self, position: int) -> int:
        """The first sample that a search from `position` on reads."""
        return self._block_of(position) * self._hop - self._link.cyclic_prefix

    def skip_to(self, position: int) -> None:
        """Places before `position` are of no interest."""
        self._floor = max(self._floor, position)
        self._next_block = max(self._next_block, self._block_of(position))
        self._stride = self._least_stride
        while self._places and self._places[0].position < position:
            self._places.popleft()

    def take(self) -> Place:
        """The place at the frontier."""
        return self._places.popleft()

    def scan(self, window: Window) -> bool:
        """Move the frontier on. False if that takes more samples."""
        first = self._next_block * self._hop
        if window.ended:
            blocks = -((first - window.end) // self._hop)
        else:
            blocks = (window.end - first - self._block) // self._hop + 1
        # Only the blocks that reach into earlier pieces are read as a copy.
        older = -((first - self._link.cyclic_prefix - window.piece_start) // self._hop)
        blocks = min(blocks, self._stride, older if older > 0 else blocks)
        if blocks <= 0:
            return False

        margin = self._link.cyclic_prefix - self._pilot.lead
        samples = window.read(first - margin, first + (blocks - 1) * self._hop + self._block)
        starts, filters = self._scanner.scan(samples[margin:], blocks)
        frequencies = self._frequencies[filters]
        scores = self._pilot.meter.measure(samples, starts, frequencies)[0]
        positions = starts + self._unscanned
        for index in np.flatnonzero((scores >= SUGGESTIVE) & (positions >= self._floor)):
            self._places.append(Place(int(positions[index]), float(frequencies[index]), CONVINCING))

        self._next_block += blocks
        self._stride = min(2 * self._stride, self._most_stride)
        return True

    @property
    def _unscanned(self) -> int:
        return self._next_block * self._hop - self._link.cyclic_prefix

    def _block_of(self, position: int) -> int:
        return (position + self._link.cyclic_prefix) // self._hop
