"""The sink that does a relay's work, in the scheduler's thread or behind a queue."""

import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.link import Link
from ..support.tags import RX_RATE
from .base import DONE, WAIT_SECONDS, Block, Port, radio_tags, vector
from .outlet import Herald, Outlet
from .running import unfinished
from .spool import Spool

# The buffer of a radio's block.
_SLACK_SECONDS, _SLACK_BYTES = 0.1, (2 << 20, 32 << 20)
# While the work is busy, pieces below this size are copied from that buffer at most so often.
_GATHER_BYTES, _GATHER_SECONDS = 1 << 19, 0.0005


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
        return self._spool.put(items, tags, WAIT_SECONDS)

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
