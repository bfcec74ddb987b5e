"""Samples that lie in a file as plain numbers, in one run or between headers."""

import bisect
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .recording import Request, check_channels
from .sample_types import SampleType, as_pairs, to_float
from .spans import Span
from .window import Window

_NATIVE = SampleType(np.dtype(np.float32))


class Run(NamedTuple):
    """Consecutive samples, from `offset` bytes into a span."""

    offset: int
    samples: int


class BinaryReader:
    """Runs of samples. Channels are interleaved, or else each run holds them one after another."""

    def __init__(
        self, span: Span, kind: SampleType, channels: int, runs: Sequence[Run], *, planar: bool = False
    ) -> None:
        self.span = span
        self.kind = kind
        self.channels = check_channels(span.name, channels)
        self.runs = runs
        self._planar = planar
        self._starts = [0, *accumulate(run.samples for run in runs)]
        self.samples = self._starts[-1]
        self._window = Window(span)

    def read(self, start: int, out: np.ndarray) -> None:
        """Fill the contiguous (count, channels) complex64 `out` with the samples from `start`."""
        read_run = self._read_planar if self._planar else self._read_interleaved
        for index, skip, part in pieces(self._starts, start, out):
            read_run(self.runs[index], skip, part)

    def view(self, start: int, count: int) -> np.ndarray | None:
        """The same samples, read-only and uncopied; None unless they are stored just so."""
        index = bisect.bisect_right(self._starts, start) - 1
        if self._planar or self.kind != _NATIVE or not start < start + count <= self._starts[index + 1]:
            return None
        skipped = (start - self._starts[index]) * self.channels * self.kind.size
        return self._window.view(self.runs[index].offset + skipped, (count, self.channels))

    def check_views(self) -> None:
        """Raise InputError if the file failed beneath a view."""
        self._window.check()

    def _read_interleaved(self, run: Run, skip: int, out: np.ndarray) -> None:
        offset = run.offset + skip * self.channels * self.kind.size
        if self.kind == _NATIVE:
            self.span.read_into(offset, out)
            return
        numbers = np.empty((*out.shape, self.kind.parts), self.kind.number)
        self.span.read_into(offset, numbers)
        self._convert(numbers, out)

    def _read_planar(self, run: Run, skip: int, out: np.ndarray) -> None:
        numbers = np.empty((self.channels, len(out), self.kind.parts), self.kind.number)
        for channel, plane in enumerate(numbers):
            self.span.read_into(run.offset + (channel * run.samples + skip) * self.kind.size, plane)
        planes = np.empty(numbers.shape[:2], np.complex64)
        self._convert(numbers, planes)
        out[...] = planes.T

    def _convert(self, numbers: np.ndarray, out: np.ndarray) -> None:
        to_float(numbers, as_pairs(out)[..., : self.kind.parts])
        if self.kind.parts == 1:
            out.imag = 0


def pieces(starts: Sequence[int], start: int, out: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
    """Cut `out`, which begins at sample `start`, where segments begin. `starts` ends with the total.

    Yields a segment's index, the samples of it that lie before the piece, and the piece.
    """
    while len(out):
        index = bisect.bisect_right(starts, start) - 1
        count = min(len(out), starts[index + 1] - start)
        yield index, start - starts[index], out[:count]
        start, out = start + count, out[count:]


def run_to_end(span: Span, offset: int, sample_bytes: int, request: Request) -> Run:
    """The whole samples from `offset` on, with a warning if part of one is left."""
    samples, left = divmod(max(span.size - offset, 0), sample_bytes)
    if left:
        request.warn_cut_off(span.name, f"in the middle of a sample ({left} of {sample_bytes} bytes)")
    return Run(offset, samples)
