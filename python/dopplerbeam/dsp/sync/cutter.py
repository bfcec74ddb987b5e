"""Cuts found frames out of the stream, as views wherever that is possible."""

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from ..._native import sync as native
from ...model.frame_format import FrameFormat
from ...model.link import Link
from ..frames import Frames, origins
from .buffer import StreamBuffer
from .ledger import Run
from .timeline import Timeline

# Each batch costs the later stages a call, so a stretch shorter than this joins its neighbours in a copy.
SMALLEST_VIEW_BYTES = 1 << 22


class Stretch(NamedTuple):
    """Frames `first` up to `last` of a batch, back to back from sample `start`, with one `offset`."""

    first: int
    last: int
    start: int
    offset: float
    in_piece: bool  # they lie in the buffer's newest piece


def describe(runs: list[Run], format: FrameFormat) -> tuple[np.ndarray, np.ndarray]:
    """The (frames,) `FOUND` of runs end to end, and their `ORIGIN` records without what tags tell."""
    found = runs[0].found
    if len(runs) > 1:
        found = np.concatenate([run.found.view(np.uint8) for run in runs]).view(native.FOUND)
    origin = origins(np.maximum(found["sample"], 0))
    origin["coarse_offset"] = found["offset"]
    first = 0
    for run in runs:
        origin["lost_before"][first] = run.lost_before
        if format.cycle > 1:
            origin["index"][first : first + len(run.found)] = format.indices(run.place, len(run.found))
        first += len(run.found)
    return found, origin


class Cutter:
    """Turns a ledger's runs into batches, which stay valid until the call after next."""

    def __init__(self, link: Link, buffer: StreamBuffer, timeline: Timeline) -> None:
        self._buffer, self._timeline = buffer, timeline
        self._format, self._subcarriers = link.format, link.subcarriers
        self._shape = (link.frame_samples, link.antennas)
        self._smallest_view = SMALLEST_VIEW_BYTES // (8 * link.frame_samples * link.antennas)
        self._copies = self._in_use = np.empty((0, *self._shape), np.complex64)
        self._copied = 0

    def cut(self, runs: list[Run | None]) -> list[Frames]:
        """The batches of `runs`, in which None marks a pause."""
        self._copies, self._in_use, self._copied = self._in_use, self._copies, 0
        batches = []
        for paused, group in groupby(runs, lambda run: run is None):
            if paused:
                batches.append(Frames(self._copies[:0], origins(np.empty(0)), self._format, pause=True))
            else:
                batches += self._batches([run for run in group if run])
        return batches

    def _batches(self, runs: list[Run]) -> list[Frames]:
        found, origin = describe(runs, self._format)
        self._timeline.stamp(origin)

        stretches = self._stretches(found["start"], found["offset"])
        least = self._smallest_view if len(stretches) > 1 else 0
        batches = []
        for viewed, group in groupby(
            stretches, lambda each: each.in_piece and not each.offset and each.last - each.first > least
        ):
            for some in [[each] for each in group] if viewed else [list(group)]:
                data = self._read(some[0]) if viewed else self._copy(some)
                batches.append(Frames(data, origin[some[0].first : some[-1].last], self._format))
        return batches

    def _stretches(self, starts: np.ndarray, offsets: np.ndarray) -> list[Stretch]:
        length, buffer = self._shape[0], self._buffer
        breaks = (starts[1:] - starts[:-1] != length) | (offsets[1:] != offsets[:-1])
        stretches = []
        for first, last in pairwise([0, *(at + 1 for at in breaks.nonzero()[0].tolist()), len(starts)]):
            zero, offset = starts.item(first) - first * length, offsets.item(first)
            inside = min(max(-((zero - buffer.piece_start) // length), first), last)
            beyond = min(max((buffer.end - zero) // length, inside), last)
            for a, b, in_piece in ((first, inside, False), (inside, beyond, True), (beyond, last, False)):
                if a < b:
                    stretches.append(Stretch(a, b, zero + a * length, offset, in_piece))
        return stretches

    def _read(self, stretch: Stretch) -> np.ndarray:
        end = stretch.start + (stretch.last - stretch.first) * self._shape[0]
        return self._buffer.read(stretch.start, end).reshape(-1, *self._shape)

    def _copy(self, stretches: list[Stretch]) -> np.ndarray:
        """Their frames end to end, without their offsets."""
        base = stretches[0].first
        data = self._allocate(stretches[-1].last - base)
        for stretch in stretches:
            source = part = data[stretch.first - base : stretch.last - base]
            if stretch.offset and stretch.in_piece:
                source = self._read(stretch)
            else:
                self._buffer.read_into(stretch.start, part.reshape(-1, self._shape[1]))
            if stretch.offset:
                native.rotate(source, np.full(len(part), stretch.offset / -self._subcarriers), part)
        return data

    def _allocate(self, count: int) -> np.ndarray:
        # Memory is reused because the first touch of new pages costs more than the copy.
        if self._copied + count > len(self._copies):
            self._copies = np.empty((self._copied + count, *self._shape), np.complex64)
        self._copied += count
        return self._copies[self._copied - count : self._copied]
