"""Blocks that hold data back and still deliver all of it when the stream ends.

A Python block learns that its input has ended only in stop(), when it may no longer produce.
So such a block is an Intake, which does the work, with an Outlet for each output and a Herald
for its messages, which outlive it.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr

from ..model.link import Link
from ..support.tags import RX_RATE
from .base import DONE, Block, Port, radio_tags, vector
from .running import unfinished
from .spool import Spool

# An outlet returns to the scheduler this often, so that it can be stopped.
_WAIT_SECONDS = 0.05
# The buffer of a radio's block.
_SLACK_SECONDS, _SLACK_BYTES = 0.1, (2 << 20, 32 << 20)
# While the work is busy, pieces below this size are copied from that buffer at most so often.
_GATHER_BYTES, _GATHER_SECONDS = 1 << 19, 0.0005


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


class Intake(Block):
    """A sink that passes its items and GNU Radio's tags to `feed`, and calls `finish` at the end.

    `feed` returns False to end the block. The tags count from the stream's start, also after `unlock()`.

    Args:
        link: given if a radio may feed it, whose block then gets a buffer that covers a slow call or a
            wait for the GIL. An item is a sample of the link's array stream, or else a frame.

    Attributes:
        position: during `feed`, the number of its first item.
        resumes: whether a stream that is stopped may go on, so that `finish` waits until `run` or the
            program ends.
    """

    def __init__(
        self,
        name: str,
        port: Port,
        feed: Callable[[np.ndarray, list[Any]], bool],
        finish: Callable[[], None],
        link: Link | None = None,
    ) -> None:
        super().__init__(name, [port])
        self.port = port
        self.position = self._taken = 0
        self._feed = feed
        self._finish = finish
        self.outlets: list[Outlet] = []
        self.herald: Herald | None = None
        self.resumes = False
        self._fresh = self._wanted = True
        self._item_samples = link.frame_samples if link and port != vector(link.antennas) else 1
        self._rate = link.sample_rate / self._item_samples if link else 0.0
        self._ask_for_slack()

    def pause(self) -> None:
        """An output was stopped in mid-stream."""

    def _ask_for_slack(self) -> None:
        # GNU Radio gives the block before a decimator room for twice its factor.
        bounds = np.divide(_SLACK_BYTES, np.dtype(self.port).itemsize)
        items = np.clip(_SLACK_SECONDS * self._rate, *bounds) if self._rate else 0
        self.set_relative_rate(1, max(int(items / 2), 1))

    def _begin(self) -> None:
        self.set_relative_rate(1, 1)  # The buffers exist now, and any number of items will do.
        unfinished.pop(self, None)
        self._fresh = self._wanted = True
        if self.herald:
            self.herald.set_done(False)  # An earlier stop may have left its mark.

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self._fresh:
            self._fresh = False
            for outlet in self.outlets:
                outlet.forget_if_gone()
        tags, shift = self._tags_in(len(inputs[0])), self._taken - self.gateway.nitems_read(0)
        for tag in tags if shift else ():
            tag.offset += shift
        count = self._accept(inputs[0], tags)
        self._taken += count
        self.gateway.consume(0, count)
        return 0 if self._wanted else DONE

    def _accept(self, items: np.ndarray, tags: list[Any]) -> int:
        """Deal with the first of `items`, and return their number."""
        self._pass_on(items, tags)
        return len(items)

    def _pass_on(self, items: np.ndarray, tags: list[Any]) -> None:
        self._wanted = self._feed(items, tags)
        self.position += len(items)

    def _end(self) -> None:
        self._ask_for_slack()
        if self.resumes and self._interrupted():
            unfinished[self] = lambda: self._guard(self._conclude)
        else:
            self._conclude()

    def _conclude(self) -> None:
        try:
            if not self._failed:
                self._finish()
        finally:
            for outlet in self.outlets:
                outlet.seal()
            if self.herald:
                self.herald.set_done(True)


class SpooledIntake(Intake):
    """An intake whose `feed` runs in a thread of its own, so that its stalls do not hold up a live source.

    The link gives such a source's pace, unless an rx_rate tag tells of a faster one.
    """

    def __init__(
        self,
        name: str,
        port: Port,
        feed: Callable[[np.ndarray, list[Any]], bool],
        finish: Callable[[], None],
        link: Link,
    ) -> None:
        super().__init__(name, port, feed, finish, link)
        self._spool = Spool(np.dtype(port), self._rate)
        self._worker: threading.Thread | None = None
        self._paused, self._due = False, 0.0

    def pause(self) -> None:
        self._paused = True
        self._spool.set_closed(True)

    def _begin(self) -> None:
        super()._begin()
        self._paused = False
        self._spool.set_closed(False)
        self._worker = threading.Thread(target=self._work_off, name=self.name(), daemon=True)
        self._worker.start()

    def _accept(self, items: np.ndarray, tags: list[Any]) -> int:
        # A copy for each of a radio's packets would keep taking the GIL from the work.
        if (
            self._spool.waiting
            and items.nbytes < _GATHER_BYTES
            and (early := self._due - time.monotonic()) > 0
        ):
            self._spool.drain(early)
            return 0
        self._due = time.monotonic() + _GATHER_SECONDS
        for tag in radio_tags(tags):
            if tag.key == RX_RATE:
                self._spool.rate = max(self._spool.rate, tag.value / self._item_samples)
        return self._spool.put(items, tags, _WAIT_SECONDS)

    def _work_off(self) -> None:
        while self._wanted and not self._failed and (piece := self._spool.take()):
            self._guard(self._pass_on, *piece)
            self._spool.done(len(piece[0]))
        self._spool.set_closed(True)

    def _interrupted(self) -> bool:
        # The input may have ended long before its items are worked off.
        return super()._interrupted() or (self._paused and not self._failed)

    def _end(self) -> None:
        if not super()._interrupted():
            self._spool.drain()
        self._spool.set_closed(True)
        if self._worker:
            self._worker.join()
        super()._end()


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
            self._changed.wait_for(lambda: self._parcels or self._sealed, _WAIT_SECONDS)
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


class Relay(gr.hier_block2):
    """One input, and outputs that may lag it. Subclasses write `_feed` and `_finish`.

    Any output may stay unconnected.

    Args:
        buffer_items: the size of the outputs' buffers: one for all, or one for each.
        messages: the names of message outputs, on which `_herald` publishes.
        side: takes the items of a second input.
        live: the link of its input, if a radio may feed that.
        acquires: whether `_feed` may stall, so that a `live` input is spooled.
    """

    def __init__(
        self,
        name: str,
        port: Port,
        outputs: Sequence[Port],
        buffer_items: int | Sequence[int],
        messages: Sequence[str] = (),
        side: Intake | None = None,
        live: Link | None = None,
        acquires: bool = False,
    ) -> None:
        inputs = [np.dtype(entry).itemsize for entry in ([port, side.port] if side else [port])]
        sizes = [np.dtype(output).itemsize for output in outputs]
        super().__init__(
            name,
            gr.io_signature.makev(len(inputs), len(inputs), inputs),
            gr.io_signature.makev(len(sizes), len(sizes), sizes),
        )
        self._intake = (
            SpooledIntake(name, port, self._take, self._finish, live)
            if live and acquires
            else Intake(name, port, self._take, self._finish, live)
        )
        self._intake.resumes = side is None  # A second intake may be waiting for `_finish`.
        self._intake.outlets = [
            Outlet(f"{name} output", output, items, self._intake.pause)
            for output, items in zip(
                outputs, np.broadcast_to(buffer_items, len(outputs)).tolist(), strict=True
            )
        ]
        self.connect(self, self._intake)
        if side:
            self.connect((self, 1), side)
        for index, outlet in enumerate(self._intake.outlets):
            self.connect(outlet, (self, index))
        self._herald = self._intake.herald = Herald(f"{name} messages", messages, self._intake.pause)
        for message_port in messages:
            self.message_port_register_hier_out(message_port)
            self.msg_connect(self._herald, message_port, self, message_port)

    def _feed(self, items: np.ndarray, tags: list[Any]) -> None:
        """Take the next items, which are valid only during the call, and GNU Radio's tags on them."""
        raise NotImplementedError

    def _finish(self) -> None:
        """Send whatever is still held."""
        raise NotImplementedError

    def _send(self, *parcels: Parcel, borrowed: bool = False) -> None:
        """Send a parcel on each output. `borrowed` ones view a buffer, and must leave at once."""
        outlets = self._intake.outlets
        for outlet, parcel in zip(outlets, parcels, strict=True):
            outlet.put(parcel)
        for outlet in outlets:
            outlet.drain(0 if borrowed else outlet.room_in_parcels())

    def _take(self, items: np.ndarray, tags: list[Any]) -> bool:
        self._feed(items, tags)
        outlets = self._intake.outlets
        return any(outlet.open for outlet in outlets) or not any(outlet.closed for outlet in outlets)

    def set_max_noutput_items(self, items: int) -> None:
        """Limit the items of one work call, as on any other block."""
        for outlet in self._intake.outlets:
            outlet.set_max_noutput_items(items)
