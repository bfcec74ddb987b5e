"""A queue between a block's input and its work, so that a live source need not wait for acquisition."""

import mmap
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..captures.backlog import backlog_bytes
from ..support.mapped import Lasting

_SLAB_BYTES = 8 << 20
# What a source that can wait may have queued: a slab to work on, and one to fill.
_FEWEST_SLABS = 2
# A source counts as live until it is this far ahead of its pace, which no buffer of its own explains.
_LEAD_SECONDS, _LEAD_BYTES = 0.25, 64 << 20
# The pace allows for a clock's error, and for a small array whose true rate nothing states.
_PACE_MARGIN, _LEAST_PACE = 1.1, 200e6
# A source that has not had to wait for this long is slower than the work, and counts as live again.
_CALM_SECONDS = 1.0


class _Slab:
    """Room for `size` items, each written once. Its memory joins the `spares` once nothing views it."""

    def __init__(self, item: np.dtype, size: int, spares: deque[Lasting]) -> None:
        if spares:
            memory = spares.pop()
        else:
            memory = Lasting(-1, size * item.itemsize, mmap.MAP_PRIVATE)
            with suppress(AttributeError, OSError):
                memory.madvise(mmap.MADV_HUGEPAGE)
        whole: np.ndarray = np.ndarray(len(memory), np.uint8, memory)
        weakref.finalize(whole, spares.append, memory)
        self.items = whole.view(item.base).reshape(size, *item.shape)
        self.read = self.written = 0


class Spool:
    """Copies of items and their tags, which one thread puts and another takes.

    It holds seconds of a live stream. A source that outruns real time, such as a file, or that has
    filled it, gains nothing from that and gets a short queue. No item is ever dropped.

    Attributes:
        rate: items a second of a live source.
        waiting: items that were put and are not yet `done`.
    """

    def __init__(self, item: np.dtype, rate: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.rate, self.waiting = rate, 0
        self._item, self._clock = item, clock
        self._slab_items = max(_SLAB_BYTES // item.itemsize, 1)
        self._changed = threading.Condition()
        self._slabs: deque[_Slab] = deque()
        self._spares: deque[Lasting] = deque(maxlen=_FEWEST_SLABS)
        self._tags: deque[Any] = deque()
        self._taken = 0
        self._closed = False
        self._live = True
        self._lead = 0.0  # bytes
        self._last_put = self._last_doubt = clock()

    def put(self, items: np.ndarray, tags: Sequence[Any], seconds: float) -> int:
        """Queue the first of `items`, waiting up to `seconds` for room, and return their number.

        The `offset` of each of the sorted `tags` counts all the items that were ever queued.
        """
        with self._changed:
            if not self._has_room():
                self._live = False
                self._changed.wait_for(self._has_room, seconds)
                self._last_doubt = self._clock()
                if not self._has_room():
                    return 0
            slab = self._open_slab()
            room = slab.items[slab.written : slab.written + len(items)]
        room[...] = items[: len(room)]
        with self._changed:
            slab.written += len(room)
            self.waiting += len(room)
            self._tags.extend(tag for tag in tags if tag.offset < self._taken + self.waiting)
            self._judge_pace(room.nbytes)
            self._changed.notify_all()
        return len(room)

    def take(self) -> tuple[np.ndarray, list[Any]] | None:
        """Wait for the next items and their tags. None once it is closed."""
        with self._changed:
            self._changed.wait_for(lambda: self.waiting or self._closed)
            if self._closed:
                return None
            slab, tags = self._slabs[0], []
            items = slab.items[slab.read : slab.written]
            while self._tags and self._tags[0].offset < self._taken + len(items):
                tags.append(self._tags.popleft())
            return items, tags

    def done(self, count: int) -> None:
        """Free the `count` items of the last `take`."""
        with self._changed:
            slab = self._slabs[0]
            slab.read += count
            self._taken += count
            self.waiting -= count
            if slab.read == self._slab_items:
                self._slabs.popleft()
            self._changed.notify_all()

    def drain(self, seconds: float | None = None) -> None:
        """Wait until all items are done, or it is closed, or for `seconds`."""
        with self._changed:
            self._changed.wait_for(lambda: not self.waiting or self._closed, seconds)

    def set_closed(self, closed: bool) -> None:
        """While it is closed, its items stay and nobody waits for them."""
        with self._changed:
            self._closed = closed
            self._changed.notify_all()

    def _has_room(self) -> bool:
        size = self._item.itemsize
        deep = backlog_bytes(self.rate * size) // size if self._live else 0
        return self.waiting < max(deep, _FEWEST_SLABS * self._slab_items)

    def _open_slab(self) -> _Slab:
        if not self._slabs or self._slabs[-1].written == self._slab_items:
            self._slabs.append(_Slab(self._item, self._slab_items, self._spares))
        return self._slabs[-1]

    def _judge_pace(self, added: int) -> None:
        now, pace = self._clock(), max(_PACE_MARGIN * self.rate * self._item.itemsize, _LEAST_PACE)
        most = max(_LEAD_SECONDS * pace, _LEAD_BYTES)
        self._lead = max(self._lead - (now - self._last_put) * pace, 0) + added
        self._last_put = now
        if self._lead > most:
            self._lead, self._live, self._last_doubt = most, False, now
        elif now > self._last_doubt + _CALM_SECONDS:
            self._live = True
