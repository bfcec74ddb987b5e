"""A sink that keeps a stream of sent cells for an error counter in another thread."""

import threading
from collections import deque
from typing import Any

import numpy as np

from ..model.link import Link
from ..reception.error_rates import LOOK_BACK
from .base import vector
from .intake import Intake

_MOST_BYTES = 1 << 25
_FEWEST_FRAMES = 256
# If nothing is read for this long, the receiver has lost the signal. Waiting on would stall a
# source that also feeds the receiver, so the oldest frames are given up.
_PATIENCE_SECONDS = 2.0


class SentQueue(Intake):
    """Input: a vector of sent data cells for each frame. `rows` serves `ErrorCounter`."""

    def __init__(self, link: Link) -> None:
        super().__init__("Sent cells", vector(link.data_cells), self._keep, lambda: None)
        self._none = np.empty((0, link.data_cells), np.complex64)
        self._most = max(_FEWEST_FRAMES, _MOST_BYTES // (8 * link.data_cells))
        self._changed = threading.Condition()
        self._pieces: deque[np.ndarray] = deque()
        self._held = 0
        self._first = 0  # the number of the oldest frame held
        self._flowing = False
        self._wanted = True
        self.connected = False

    def rows(self, first: int, count: int) -> np.ndarray:
        """Up to `count` frames from number `first` on. Waits for one, unless the stream has ended."""
        with self._changed:
            while self._pieces and self._first + len(self._pieces[0]) <= first - LOOK_BACK:
                self._first += self._drop()
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._first + self._held > first or not self._flowing)
            parts, skip = [self._none], max(0, first - self._first)
            for piece in self._pieces:
                if count <= 0:
                    break
                parts.append(piece[skip : skip + count])
                count -= len(parts[-1])
                skip = max(0, skip - len(piece))
            return np.concatenate(parts)

    def release(self) -> None:
        """Nothing more will be read, so the block may end."""
        with self._changed:
            self._wanted = False
            self._changed.notify_all()

    def _keep(self, items: np.ndarray, tags: list[Any]) -> bool:
        with self._changed:
            if not self._changed.wait_for(
                lambda: self._held < self._most or not self._wanted, _PATIENCE_SECONDS
            ):
                # Later frames take the numbers of these, and the counter finds its place again.
                while self._held > self._most // 2:
                    self._drop()
            self._pieces.append(items.copy())
            self._held += len(items)
            self._changed.notify_all()
            return self._wanted

    def _drop(self) -> int:
        count = len(self._pieces.popleft())
        self._held -= count
        return count

    def _begin(self) -> None:
        self.connected = self._flowing = self._wanted = True

    def _end(self) -> None:
        with self._changed:
            self._flowing = False
            self._changed.notify_all()
