"""What SigMF's metadata asks of a reader's samples: a checksum, phase offsets, and parts to skip."""

import bisect
import cmath
import hashlib
import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ..support.errors import Notes
from ..support.tags import RX_TIME, Tag
from .binary import pieces
from .recording import Reader
from .spans import Span

_HASHED_BYTES = 1 << 20  # at a time


class Checked:
    """Hashes the data file while its samples are read in order, and warns at their end if it differs."""

    def __init__(self, reader: Reader, data: Span, sha512: str, notes: Notes) -> None:
        self._reader, self._data, self._expected, self._notes = reader, data, sha512.strip().lower(), notes
        self.channels, self.samples = reader.channels, reader.samples
        self._hash, self._hashed, self._next = hashlib.sha512(), 0, 0

    def read(self, start: int, out: np.ndarray) -> None:
        self._reader.read(start, out)
        if start != self._next:  # Whoever jumps about does not pay for the whole file.
            return
        self._next += len(out)
        stop = self._data.size * self._next // self.samples
        for at in range(self._hashed, stop, _HASHED_BYTES):
            self._hash.update(self._data.read(at, min(_HASHED_BYTES, stop - at)))
        self._hashed = stop
        if self._next == self.samples and self._hash.hexdigest() != self._expected:
            self._notes.warn(
                "sha512", f"{self._data.name} does not match its core:sha512: it is damaged, or was changed"
            )


class Excerpts:
    """Only some (start, stop) ranges of a reader's samples, end to end."""

    def __init__(self, reader: Reader, ranges: Sequence[tuple[int, int]]) -> None:
        self._reader, self._ranges = reader, ranges
        self._starts = [0, *accumulate(stop - start for start, stop in ranges)]
        self.channels, self.samples = reader.channels, self._starts[-1]

    def read(self, start: int, out: np.ndarray) -> None:
        for index, skip, part in pieces(self._starts, start, out):
            self._reader.read(self._ranges[index][0] + skip, part)

    def moved(self, tags: Sequence[Tag]) -> list[Tag]:
        """The reader's `tags` in their new places. A rate or carrier that was skipped holds afterwards."""
        kept = {}
        for tag in tags:
            index = bisect.bisect_right(self._ranges, tag.sample, key=lambda kept: kept[1])
            if index < len(self._ranges):
                inside = tag.sample - self._ranges[index][0]
                if inside >= 0 or tag.key != RX_TIME:
                    sample = self._starts[index] + max(inside, 0)
                    kept[sample, tag.key] = tag._replace(sample=sample)
        return list(kept.values())


class PhaseAligned:
    """Takes each segment's phase offset out of a reader's samples."""

    def __init__(self, reader: Reader, degrees: dict[int, float]) -> None:
        self._reader = reader
        self.channels, self.samples = reader.channels, reader.samples
        degrees = {0: 0.0} | {start: angle for start, angle in degrees.items() if start < self.samples}
        self._starts = [*degrees, self.samples]
        self._turns = [np.complex64(cmath.rect(1, -math.radians(angle))) for angle in degrees.values()]

    def read(self, start: int, out: np.ndarray) -> None:
        self._reader.read(start, out)
        with np.errstate(invalid="ignore", over="ignore"):
            for index, _, part in pieces(self._starts, start, out):
                part *= self._turns[index]
