"""Cuts found frames out of the stream, as views wherever that is possible."""

from itertools import groupby, pairwise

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


def describe(runs: list[Run], format: FrameFormat) -> tuple[np.ndarray, np.ndarray]:
    """The (frames,) `FOUND` of runs end to end, and their `ORIGIN` records without what tags tell."""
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
    """Turns a ledger's runs into batches, which stay valid until it is called again."""

    def __init__(self, link: Link, buffer: StreamBuffer, timeline: Timeline) -> None:
        self._buffer, self._timeline = buffer, timeline
        self._format, self._subcarriers = link.format, link.subcarriers
        self._shape = (link.frame_samples, link.antennas)
        self._smallest_view = SMALLEST_VIEW_BYTES // (8 * link.frame_samples * link.antennas)
        self._copies = np.empty((0, *self._shape), np.complex64)
        self._copied = 0

    def cut(self, runs: list[Run | None]) -> list[Frames]:
        """The batches of `runs`, in which None marks a pause."""
        self._copied = 0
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

        starts, offsets, length = found["start"], found["offset"], self._shape[0]
        viewable = (
            (starts >= self._buffer.piece_start) & (starts <= self._buffer.end - length) & (offsets == 0)
        )
        breaks = (starts[1:] - starts[:-1] != length) | (viewable[1:] != viewable[:-1])
        edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(found)]
        least = self._smallest_view if len(edges) > 2 else 0

        batches = []
        for viewed, group in groupby(
            pairwise(edges), lambda ends: viewable[ends[0]] and ends[1] - ends[0] > least
        ):
            stretches = list(group)
            if viewed:
                batches += [
                    Frames(self._read(starts[a], b - a), origin[a:b], self._format) for a, b in stretches
                ]
            else:
                part = slice(stretches[0][0], stretches[-1][1])
                batches.append(Frames(self._copy(starts, offsets, stretches), origin[part], self._format))
        return batches

    def _read(self, start: int, count: int) -> np.ndarray:
        return self._buffer.read(int(start), int(start) + count * self._shape[0]).reshape(count, *self._shape)

    def _copy(self, starts: np.ndarray, offsets: np.ndarray, stretches: list[tuple[int, int]]) -> np.ndarray:
        """The stretches' frames end to end, without their offsets."""
        base = stretches[0][0]
        data = self._allocate(stretches[-1][1] - base)
        for first, last in stretches:
            part = data[first - base : last - base]
            self._buffer.read_into(int(starts[first]), part.reshape(-1, self._shape[1]))
            if offsets[first:last].any():
                native.rotate(part, offsets[first:last] / -self._subcarriers, part)
        return data

    def _allocate(self, count: int) -> np.ndarray:
        # Memory is reused because the first touch of new pages costs more than the copy.
        if self._copied + count > len(self._copies):
            self._copies = np.empty((self._copied + count, *self._shape), np.complex64)
        self._copied += count
        return self._copies[self._copied - count : self._copied]
