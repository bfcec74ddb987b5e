"""What a source has written that no block has read yet.

GNU Radio 3.10.5 gives every block new, empty buffers at unlock(). A source that is to lose nothing
must send those samples again.
"""

import sys
import time
from collections import deque
from collections.abc import Iterator
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from ..support.tags import Tag

_POLL_SECONDS = 0.002
# Python cannot see a compiled block's last call end, so it gets this long.
_SETTLE_SECONDS = 0.1
_LONGEST_CALL_SECONDS = 5.0


class Piece(NamedTuple):
    """(samples, channels), and their tags, placed from the first."""

    samples: np.ndarray
    tags: list[Tag]

    def cut(self, start: int, stop: int) -> "Piece":
        tags = [tag._replace(sample=tag.sample - start) for tag in self.tags if start <= tag.sample < stop]
        return Piece(self.samples[start:stop], tags)


class Backlog:
    """How full output 0 of a block is, from its start to its stop."""

    def __init__(self, block: Any) -> None:
        self._detail = block.gateway.detail()  # Holding it keeps the buffer.
        self._size = block._output_items

    def count(self) -> int:
        """Items that the slowest reader has still to read."""
        # Only the performance counters show Python how full a buffer is. An empty one counts one item.
        self._detail.start_perf_counters()
        self._detail.stop_perf_counters(0, 0)
        return round(self._detail.pc_output_buffers_full(0) * self._size) - 1

    def drains(self, seconds: float) -> bool:
        """Wait for at most `seconds`, and say whether all has been read."""
        deadline = time.monotonic() + seconds
        while self.count() > 0:
            if time.monotonic() > deadline:
                return False
            time.sleep(_POLL_SECONDS)
        return True

    def at_rest(self) -> int:
        """The `count` once the readers of a stopping flowgraph have come to rest."""
        if self.count() <= 0:
            return 0
        calls, deadline = set(_work_calls()), time.monotonic() + _LONGEST_CALL_SECONDS
        while calls.intersection(_work_calls()) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        self.drains(_SETTLE_SECONDS)
        return max(self.count(), 0)


class Unread(Backlog):
    """Also keeps views of what lies in the buffer."""

    def __init__(self, block: Any) -> None:
        super().__init__(block)
        self._pieces: deque[Piece] = deque()
        self._viewed = 0

    def add(self, piece: Piece) -> None:
        """Note a piece that lies in the output buffer."""
        self._pieces.append(piece)
        self._viewed += len(piece.samples)
        while self._viewed - len(self._pieces[0].samples) >= self._size:
            self._viewed -= len(self._pieces.popleft().samples)

    def count(self) -> int:
        return min(super().count(), self._viewed)

    def rescue(self) -> list[Piece]:
        """Copies of what stays unread."""
        skip, rescued = self._viewed - self.at_rest(), []
        for piece in self._pieces:
            if skip < len(piece.samples):
                samples, tags = piece.cut(max(skip, 0), len(piece.samples))
                rescued.append(Piece(samples.copy(), tags))
            skip -= len(piece.samples)
        return rescued


def _work_calls() -> Iterator[FrameType]:
    """The work calls that Python blocks are in. One may take seconds, and consume its input at the end."""
    for innermost in sys._current_frames().values():
        frame: FrameType | None = innermost
        while frame is not None:
            if frame.f_code.co_name == "handle_general_work":
                yield frame
            frame = frame.f_back
