"""The Capture Source block."""

import time
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..captures import Capture, open_capture
from ..captures.base import chunk_samples
from ..captures.repeating import Repeating
from ..captures.selection import Paths
from ..support import values
from ..support.errors import InputError, log
from .base import DONE, WAIT_SECONDS, Block, vector
from .unread import Piece, Unread

_BUFFERED_CHUNKS = 4
# A reader may want more items than are left, and takes the last ones only once the stream has ended.
_LINGER_SECONDS = 1.0


class capture_source(Block):
    """Plays a capture as an array stream, with rx_rate, rx_freq and rx_time tags where it states them.

    Args:
        paths: as for `open_capture`, or a Capture that is already open and stays the caller's to close.
        format, channels, variable, planar: as for `open_capture`.
        antennas: the channels of a raw file or a ZeroMQ stream. Any other capture must
            hold or give this many.
        repeat: start again at the end. Time runs on across the join.
        samples: stop after this many.

    Attributes:
        capture: the open Capture.
    """

    _resends = True

    def __init__(
        self,
        paths: Paths | Capture,
        *,
        format: str | None = None,
        antennas: int | None = None,
        channels: str | Sequence[int] | None = None,
        variable: str | None = None,
        planar: bool = False,
        repeat: bool = False,
        samples: int | None = None,
    ) -> None:
        self._limit = np.inf if samples is None else values.whole("samples", samples, 0)
        self._owned = not isinstance(paths, Capture)
        if not isinstance(paths, Capture):
            paths = open_capture(
                paths, format=format, antennas=antennas, channels=channels, variable=variable, planar=planar
            )
        self.capture = paths
        try:
            self._check_antennas(antennas)
            self._stream = Repeating(self.capture) if repeat else self.capture
        except InputError:
            self._release()
            raise
        super().__init__("Capture Source", [], [vector(self.capture.channels)])
        self._reserve(0, _BUFFERED_CHUNKS * chunk_samples(self.capture.channels))
        self._first = self.capture._position  # Tags count from the capture's start, and items from ours.
        self._taken = 0
        self._again: deque[Piece] = deque()  # to be sent before anything new
        self._rescued: list[Piece] = []
        self._waiting = (0, 0.0)  # at the end: the items unread, and since when
        self._finished = self._done = False

    def finish(self) -> None:
        """End the stream after the samples already sent. Any thread may call it."""
        self._finished = True

    def _check_antennas(self, antennas: int | None) -> None:
        counts = (self.capture.channels, self.capture._stored_channels)
        if antennas is not None and values.whole("antennas", antennas) not in counts:
            raise InputError(
                f"antennas is {antennas}, but {self.capture.channels} channels were read from the capture"
            )

    def _begin(self) -> None:
        if not self.nitems_written(0):  # The buffer is new.
            if self._done and self._waiting[0] and not self._finished:
                log.warning("Capture Source had ended, so up to %d samples are lost", self._waiting[0])
            self._again.extendleft(reversed(self._rescued))
            self._unread = Unread(self)
        self._rescued, self._waiting, self._done = [], (0, 0.0), False

    def _end(self) -> None:
        if not (self._done or self._failed or self._finished):
            self._rescued = self._unread.rescue()

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        out = outputs[0][: chunk_samples(self.capture.channels)]
        if self._finished or not (piece := self._repeat_into(out) if self._again else self._read_into(out)):
            self._release()
            self._done = self._finished or self._all_read()
            return DONE if self._done else 0
        first = self.nitems_written(0)
        self._write_tags(tag._replace(sample=first + tag.sample) for tag in piece.tags)
        if len(piece.samples):
            self._unread.add(piece)
        return len(piece.samples)

    def _read_into(self, out: np.ndarray) -> Piece | None:
        room = int(min(self._limit - self._taken, len(out)))
        if room <= 0 or self._stream.ended:
            return None
        count, tags = self._stream.read_into(out[:room])
        start, self._taken = self._first + self._taken, self._taken + count
        return Piece(out[:count], [tag._replace(sample=tag.sample - start) for tag in tags])

    def _repeat_into(self, out: np.ndarray) -> Piece:
        piece = self._again.popleft()
        if len(piece.samples) > len(out):
            self._again.appendleft(piece.cut(len(out), len(piece.samples)))
        samples, tags = piece.cut(0, len(out))
        out[: len(samples)] = samples
        return Piece(out[: len(samples)], tags)

    def _all_read(self) -> bool:
        """Whether it may end. Until then it is still there to rescue its buffer from a lock()."""
        self._unread.drains(WAIT_SECONDS)
        if (count := self._unread.count()) != self._waiting[0]:
            self._waiting = (count, time.monotonic())
        return count <= 0 or time.monotonic() > self._waiting[1] + _LINGER_SECONDS

    def _release(self) -> None:
        # Not when the flowgraph merely stops: lock() and unlock() stop it and start it again.
        if self._owned:
            self.capture.close()
