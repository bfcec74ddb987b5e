"""What live captures share: an address, a backlog, and patience with a silent sender."""

import math
import re
import threading
import time
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ..model.link import Link
from ..support.errors import InputError, Notes
from ..support.tags import Tag
from .backlog import Backlog, backlog_bytes
from .base import Capture

# However short the signal that is asked for, a sender gets this long to start or to restart.
MIN_PATIENCE_SECONDS = 10.0

SAMPLE_BYTES = 8
POLL_SECONDS = 0.05

_ADDRESS = re.compile(r"(\w+)://(\[[0-9A-Fa-f:.]+\]|\w[\w.-]*):([0-9]{1,5})/?", re.ASCII)
_LAST_PORT = 65535
_QUIET_WARNING_SECONDS = 5.0


def parse_address(url: str, scheme: str, usual_port: int) -> tuple[str, int]:
    """The host and port of SCHEME://HOST:PORT."""
    address = _ADDRESS.fullmatch(url)
    if not address or not 0 < int(address[3]) <= _LAST_PORT:
        raise InputError(
            f"{url} is not an address of the form {scheme}://HOST:PORT, such as {scheme}://127.0.0.1:{usual_port}"
        )
    return address[2].strip("[]"), int(address[3])


class LiveCapture(Capture):
    """From the first read on, a thread empties the socket, so that the sender is never held up."""

    def __init__(self, url: str, channels: int, description: str, notes: Notes) -> None:
        self._url, self._notes = url.rstrip("/"), notes
        super().__init__(channels, None, [f"{self._url}: {description}"])
        self._use_link(Link())
        self._changed = threading.Condition()
        self._reader = threading.Thread(target=self._run_reader, name="live capture", daemon=True)
        self._error: Exception | None = None
        self._patience = math.inf
        self._last_arrival = 0.0
        self._drying_up = False  # The reader has ended, and only the backlog is left.

    @property
    def dropped_frames(self) -> int:
        """Frames dropped so far because the reader fell behind."""
        return self._backlog.dropped_frames

    def end_when_silent(self, seconds: float) -> None:
        """End, with a warning, if nothing arrives for `seconds`, or for MIN_PATIENCE_SECONDS if longer."""
        self._patience = max(seconds, MIN_PATIENCE_SECONDS)

    def close(self) -> None:
        super().close()
        if self._reader.is_alive():
            self._reader.join()

    def _use_link(self, link: Link, sample_rate: float | None = None) -> None:
        self._frame_samples = link.frame_samples
        size, rate = SAMPLE_BYTES * self._stored_channels, sample_rate or self.sample_rate or link.sample_rate
        self._backlog = Backlog(link, backlog_bytes(rate * size) // size, sample_rate)

    def _fill(self, out: np.ndarray) -> tuple[int, list[Tag]]:
        if self._reader.ident is None:
            self._last_arrival = time.monotonic()
            self._reader.start()
        with self._changed:
            self._changed.wait_for(lambda: self._backlog.waiting or self._drying_up, POLL_SECONDS)
            if self._backlog.waiting:
                return self._backlog.take_into(out)
            self.ended |= self._drying_up
        if self._error:
            raise self._error
        self._mind_silence(time.monotonic() - self._last_arrival)
        return 0, []

    def _mind_silence(self, seconds: float) -> None:
        if seconds > self._patience:
            self._notes.warn(
                "gave up", f"stopped early: nothing came from {self._url} for {self._patience:g} s"
            )
            self.ended = True
        elif seconds > _QUIET_WARNING_SECONDS:
            self._notes.warn("quiet", f"nothing is arriving from {self._url}; is the sender running?")

    @abstractmethod
    def _read(self) -> None:
        """Pass what arrives to `_put`, until the capture has `ended` or the stream does."""

    def _run_reader(self) -> None:
        try:
            self._read()
        except Exception as error:
            self._error = error
        with self._changed:
            self._drying_up = True
            self._changed.notify()

    def _put(self, samples: np.ndarray, tags: Sequence[Tag] = (), missing_before: int = 0) -> None:
        """As `Backlog.put`, from the reader's thread."""
        with self._changed:
            self._backlog.put(samples, tags, missing_before)
            self._changed.notify()
        if self._backlog.dropped_frames:
            self._notes.warn(
                "behind",
                "the receiver falls behind the live stream, so frames are dropped; "
                "lower the sample rate, or use more threads or a faster receiver",
            )
