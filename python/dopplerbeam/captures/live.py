"""A live capture: the array stream as GNU Radio's ZMQ PUSH Sink sends it."""

import math
import re
import threading
import time

import numpy as np
import zmq

from ..model.link import Link
from ..support.errors import InputError, Notes
from ..support.tags import Tag
from .backlog import Backlog
from .base import Capture
from .zmq_message import Message, parse_message

BACKLOG_BYTES = 128 << 20
# However short the signal that is asked for, a sender gets this long to start or to restart.
MIN_PATIENCE_SECONDS = 10.0

_ADDRESS = re.compile(r"tcp://(\[[0-9A-Fa-f:.]+\]|\w[\w.-]*):([0-9]{1,5})/?", re.ASCII)
_LAST_PORT = 65535
_SAMPLE_BYTES = 8
_POLL_MS = 50
_NEXT_MESSAGE_MS = 1000
_QUIET_WARNING_SECONDS = 5.0
# ZeroMQ bounds its queue in messages, of any size, so the real queue is ours.
_ZMQ_QUEUE = 8


class LiveCapture(Capture):
    """Connects a PULL socket at the first read. A thread empties it, so the sender is never held up."""

    def __init__(self, url: str, channels: int, *, notes: Notes) -> None:
        address = _ADDRESS.fullmatch(url)
        if not address or not 0 < int(address[2]) <= _LAST_PORT:
            raise InputError(
                f"{url} is not an address of the form tcp://HOST:PORT, such as tcp://127.0.0.1:5555"
            )
        self._url, self._notes = url.rstrip("/"), notes
        super().__init__(channels, None, [f"{self._url}: live over ZeroMQ, {channels} channels of cf32"])
        self._use_link(Link())
        self._changed = threading.Condition()
        self._reader = threading.Thread(target=self._read, name="live capture", daemon=True)
        self._error: Exception | None = None
        self._patience = math.inf
        self._last_arrival = 0.0
        self._previous: Message | None = None
        self._count_confirmed = False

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
        self._backlog = Backlog(link, BACKLOG_BYTES // (_SAMPLE_BYTES * self._stored_channels), sample_rate)

    def _fill(self, out: np.ndarray) -> tuple[int, list[Tag]]:
        if self._reader.ident is None:
            self._last_arrival = time.monotonic()
            self._reader.start()
        with self._changed:
            self._changed.wait_for(lambda: self._backlog.waiting or self._error, _POLL_MS / 1000)
            if self._backlog.waiting:
                return self._backlog.take_into(out)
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

    def _read(self) -> None:
        try:
            with zmq.Context() as context, context.socket(zmq.PULL) as socket:
                socket.linger, socket.rcvhwm, socket.ipv6 = 0, _ZMQ_QUEUE, "[" in self._url
                # A sender that vanishes with its machine or cable closes nothing.
                socket.tcp_keepalive = socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 1
                socket.connect(self._url)
                while not self.ended:
                    if message := self._receive(socket, _POLL_MS):
                        self._check_antennas(message, socket)
                        self._accept(message)
        except zmq.ZMQError as error:
            self._error = InputError(f"cannot read from {self._url}: {error}")
        except Exception as error:
            self._error = error

    def _receive(self, socket: zmq.Socket, timeout_ms: int) -> Message | None:
        if not socket.poll(timeout_ms):
            return None
        self._last_arrival = time.monotonic()
        return parse_message(socket.recv(copy=False).buffer, self._url)

    def _check_antennas(self, message: Message, socket: zmq.Socket) -> None:
        """A message does not state its channels, but the next one's offset tells how many items it held."""
        if len(message.payload) % (_SAMPLE_BYTES * self._stored_channels):
            self._compare(message, self._receive(socket, _NEXT_MESSAGE_MS))
            raise InputError(
                f"a message from {self._url} holds {len(message.payload)} bytes, which is no whole number "
                f"of vectors of {self._stored_channels} antennas; check the sender's type and vector length"
            )
        if self._previous and message.offset <= self._previous.offset:
            self._count_confirmed = False  # It may be another sender.
        elif self._previous and not self._count_confirmed:
            self._compare(self._previous, message)

    def _compare(self, message: Message, following: Message | None) -> None:
        if following is None or following.offset <= message.offset:
            return
        antennas, rest = divmod(len(message.payload), _SAMPLE_BYTES * (following.offset - message.offset))
        if antennas and not rest:
            if antennas != self._stored_channels:
                raise InputError(
                    f"{self._url} sends vectors of {antennas} antennas, but antennas is "
                    f"{self._stored_channels}; give --antennas {antennas}"
                )
            self._count_confirmed = True

    def _accept(self, message: Message) -> None:
        channels, previous = self._stored_channels, self._previous
        self._previous = message
        expected = (
            previous.offset + len(previous.payload) // (_SAMPLE_BYTES * channels)
            if previous
            else message.offset
        )
        with self._changed:
            if message.offset < expected:
                self._notes.warn("restart", f"the sender at {self._url} restarted")
                # Completing the cut frame keeps frames that lie back to back from a fixed start in step.
                self._backlog.put(np.zeros((-expected % self._frame_samples, channels), np.complex64))
            elif message.offset > expected:
                self._notes.warn(
                    "missing", f"samples from {self._url} are missing; is a second receiver connected?"
                )
            samples = np.frombuffer(message.payload, "<c8").reshape(-1, channels)
            self._backlog.put(samples, message.tags, max(message.offset - expected, 0))
            self._changed.notify()
        if self._backlog.dropped_frames:
            self._notes.warn(
                "behind",
                "the receiver falls behind the live stream, so frames are dropped; "
                "lower the sample rate, or use more threads or a faster receiver",
            )
