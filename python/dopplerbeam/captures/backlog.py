"""Live samples that wait for the receiver. When it falls behind, the oldest are dropped."""

from collections import deque
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..model.link import Link
from ..support.tags import RX_RATE, RX_TIME, Tag
from .times import tag_seconds, time_tag

# Longer than any acquisition takes.
_SECONDS = 4.0
_BYTES = (128 << 20, 1 << 30)


def backlog_bytes(bytes_a_second: float) -> int:
    """How much of a live stream may wait for the receiver."""
    fewest, most = _BYTES
    return int(min(max(_SECONDS * bytes_a_second, fewest), most))


class _Piece(NamedTuple):
    samples: np.ndarray  # (samples, channels)
    tags: Sequence[Tag]  # in order, placed from the first sample
    missing_before: int = 0


class Backlog:
    """A bounded queue of the array stream. It is not thread-safe.

    A gap leaves the stream as a radio's overflow does: an rx_time tag tells how long it was.

    Attributes:
        waiting: samples in the queue.
        dropped_frames: frames' worth of samples dropped so far.
    """

    def __init__(self, link: Link, limit: int, sample_rate: float | None = None) -> None:
        self._frame_samples, self._limit = link.frame_samples, limit
        self._pieces: deque[_Piece] = deque()
        self.waiting = self.dropped_frames = self._delivered = 0
        # The time of the next sample to leave the queue is `_since` samples after `_seconds`.
        self._seconds, self._since, self._rate = Fraction(0), 0, Fraction(sample_rate or link.sample_rate)
        self._timed = False  # The reader has been told a time.
        self._owed: dict[str, Tag] = {}  # The latest of each kind of tag that was dropped.
        self._gap = False
        self._before_gap: _Piece | None = None

    def put(self, samples: np.ndarray, tags: Sequence[Tag] = (), missing_before: int = 0) -> None:
        """Queue (samples, channels), which are not copied, after a gap of `missing_before` samples."""
        if self.waiting > self._limit:
            self._drop((self.waiting - max(self._limit // 4, 1)) // self._frame_samples)
        if len(samples):
            self._pieces.append(
                _Piece(samples, [t for t in tags if 0 <= t.sample < len(samples)], missing_before)
            )
            self.waiting += len(samples)

    def take_into(self, out: np.ndarray) -> tuple[int, list[Tag]]:
        """As `Capture.read_into`, without waiting."""
        count, tags = 0, []
        while count < len(out) and self._pieces:
            piece, self._before_gap = self._before_gap or self._next(len(out) - count), None
            out[count : count + len(piece.samples)] = piece.samples
            tags += [tag._replace(sample=self._delivered + count + tag.sample) for tag in piece.tags]
            count += len(piece.samples)
        self._delivered += count
        return count, tags

    def _drop(self, frames: int) -> None:
        if frames and not self._timed:
            # A gap is measured from an earlier time, which this sender has not given.
            self._gap = True
            self._before_gap = self._next(1)
        left = frames * self._frame_samples
        while left:
            piece = self._pop(left)
            self._owed.update((tag.key, tag._replace(sample=0)) for tag in piece.tags if tag.key != RX_TIME)
            self._gap = True
            left -= len(piece.samples)
        self.dropped_frames += frames

    def _next(self, most: int) -> _Piece:
        """The next samples for the reader, with the tags that a gap before them calls for."""
        owed, self._owed = self._owed, {}
        missing = self._pieces[0].missing_before
        if self._gap or missing:
            owed[RX_TIME] = time_tag(0, self._seconds + (self._since + missing) / self._rate)
        piece = self._pop(most)
        own = {tag.key for tag in piece.tags if tag.sample == 0}
        tags = [*(tag for key, tag in owed.items() if key not in own), *piece.tags]
        self._timed |= any(tag.key == RX_TIME for tag in tags)
        self._gap = False
        return _Piece(piece.samples, tags)

    def _pop(self, most: int) -> _Piece:
        """Remove up to `most` samples, and move the clock past them."""
        samples, tags, missing = self._pieces.popleft()
        if len(samples) > most:
            later = [tag._replace(sample=tag.sample - most) for tag in tags if tag.sample >= most]
            self._pieces.appendleft(_Piece(samples[most:], later))
            samples, tags = samples[:most], tags[: len(tags) - len(later)]
        self._since += missing
        for tag in tags:
            now = self._seconds + (self._since + tag.sample) / self._rate
            self._seconds = tag_seconds(tag.value) if tag.key == RX_TIME else now
            self._since = -tag.sample
            if tag.key == RX_RATE:
                self._rate = Fraction(tag.value)
        self._since += len(samples)
        self.waiting -= len(samples)
        return _Piece(samples, tags)
