"""The sources and the publisher that outlive a relay's intake."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pmt

from .base import DONE, WAIT_SECONDS, Block, Port


class Parcel(NamedTuple):
    """Items on their way to an outlet.

    Attributes:
        write: fills a port's array with the items of a slice.
        tags: (index of the item, key, value, source), the last three as PMTs.
    """

    size: int
    write: Callable[[np.ndarray, slice], None]
    tags: Sequence[tuple[int, Any, Any, Any]] = ()

    @classmethod
    def of(cls, items: np.ndarray, tags: Sequence[tuple[int, Any, Any, Any]] = ()) -> "Parcel":
        """A parcel whose items are the rows of an array."""

        def write(out: np.ndarray, part: slice) -> None:
            out[...] = items[part].reshape(out.shape)

        return cls(len(items), write, tags)


class Herald(Block):
    """Holds an intake's message outputs, since listeners end as soon as their publisher does."""

    def __init__(self, name: str, ports: Sequence[str], on_pause: Callable[[], None]) -> None:
        super().__init__(name)
        self._on_pause = on_pause
        for port in ports:
            self.message_port_register_out(pmt.intern(port))

    def set_done(self, done: bool) -> None:
        """Tell the scheduler whether this block, and so its listeners, may end."""
        self._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(int(done))))

    def _end(self) -> None:
        if self._interrupted():
            self._on_pause()


class Outlet(Block):
    """A source that sends the parcels put into it, and ends once it is sealed and empty."""

    def __init__(
        self, name: str, port: Port, buffer_items: int, on_pause: Callable[[], None] = lambda: None
    ) -> None:
        super().__init__(name, [], [port])
        self._on_pause = on_pause
        self._reserve(0, buffer_items)
        self._buffer_items = buffer_items
        self._changed = threading.Condition()
        self._parcels: deque[Parcel] = deque()
        self._sent = 0  # items of the first parcel
        self._sealed = self._paused = False
        self._item = np.dtype(port)
        self.open = False
        self.closed = False

    def put(self, parcel: Parcel) -> None:
        """Queue a parcel. It is dropped if the output is not connected, or has ended."""
        with self._changed:
            if (self.open or self._paused) and parcel.size:
                self._parcels.append(parcel)
                self._changed.notify_all()

    def drain(self, leave: int = 0) -> None:
        """Wait until at most `leave` parcels are queued. If the flowgraph stops first, they are copied."""
        with self._changed:
            self._changed.wait_for(lambda: len(self._parcels) <= leave or not self.open)
            if len(self._parcels) > leave:
                self._parcels = deque(map(self._copy, self._parcels))

    def room_in_parcels(self) -> int:
        """How many parcels may wait: the newest that fill its buffer once, and at least two."""
        with self._changed:
            sizes = accumulate(parcel.size for parcel in reversed(self._parcels))
            return max(sum(size <= self._buffer_items for size in sizes), 2)

    def forget_if_gone(self) -> None:
        """After a new start: if this output is no longer connected, drop what waited for it."""
        with self._changed:
            if self._paused:
                self._paused, self._sent = False, 0
                self._parcels.clear()

    def _copy(self, parcel: Parcel) -> Parcel:
        items = np.empty(parcel.size, self._item)
        parcel.write(items, slice(0, parcel.size))
        return Parcel.of(items, parcel.tags)

    def seal(self) -> None:
        """No more parcels will come."""
        with self._changed:
            self._sealed = True
            self._changed.notify_all()

    def _begin(self) -> None:
        with self._changed:
            if self._sealed or not self._paused:  # What waited belongs to a stream that has ended.
                self._parcels.clear()
                self._sent = 0
            self.open, self.closed, self._sealed, self._paused = True, False, False, False

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        with self._changed:
            self._changed.wait_for(lambda: self._parcels or self._sealed, WAIT_SECONDS)
            if not self._parcels:
                return DONE if self._sealed else 0
        out, first, count = outputs[0], self.gateway.nitems_written(0), 0
        while self._parcels and count < len(out):
            count += self._write_next(out[count:], first + count)
        return count

    def _write_next(self, out: np.ndarray, place: int) -> int:
        """Write as much of the first parcel as fits into `out`, which begins at item `place`."""
        parcel = self._parcels[0]
        part = slice(self._sent, min(parcel.size, self._sent + len(out)))
        count = part.stop - part.start
        parcel.write(out[:count], part)
        first, add = place - part.start, self.gateway.add_item_tag
        for index, key, value, source in parcel.tags:
            if part.start <= index < part.stop:
                add(0, first + index, key, value, source)
        self._sent = part.stop % parcel.size
        if not self._sent:
            with self._changed:
                self._parcels.popleft()
                self._changed.notify_all()
        return count

    def _end(self) -> None:
        with self._changed:
            self._paused = self._interrupted()
            self.open, self.closed = False, not self._paused
            if self.closed:
                self._parcels.clear()
            else:
                self._on_pause()
            self._changed.notify_all()
