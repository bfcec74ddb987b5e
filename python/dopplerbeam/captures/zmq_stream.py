"""A live capture of the array stream, as GNU Radio's ZMQ PUSH Sink sends it."""

import time

import numpy as np
import zmq

from ..support.errors import InputError, Notes
from .live import POLL_SECONDS, SAMPLE_BYTES, LiveCapture, parse_address
from .zmq_message import Message, parse_message

_NEXT_MESSAGE_SECONDS = 1.0
# ZeroMQ bounds its queue in messages, of any size, so the real queue is ours.
_ZMQ_QUEUE = 8


class ZmqCapture(LiveCapture):
    """Connects a PULL socket at the first read."""

    def __init__(self, url: str, channels: int, *, notes: Notes) -> None:
        parse_address(url, "tcp", 5555)
        super().__init__(url, channels, f"live over ZeroMQ, {channels} channels of cf32", notes)
        self._previous: Message | None = None
        self._count_confirmed = False

    def _read(self) -> None:
        try:
            with zmq.Context() as context, context.socket(zmq.PULL) as socket:
                socket.linger, socket.rcvhwm, socket.ipv6 = 0, _ZMQ_QUEUE, "[" in self._url
                # A sender that vanishes with its machine or cable closes nothing.
                socket.tcp_keepalive = socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 1
                socket.connect(self._url)
                while not self.ended:
                    if message := self._receive(socket, POLL_SECONDS):
                        self._check_antennas(message, socket)
                        self._accept(message)
        except zmq.ZMQError as error:
            raise InputError(f"cannot read from {self._url}: {error}") from None

    def _receive(self, socket: zmq.Socket, seconds: float) -> Message | None:
        if not socket.poll(int(1000 * seconds)):
            return None
        self._last_arrival = time.monotonic()
        return parse_message(socket.recv(copy=False).buffer, self._url)

    def _check_antennas(self, message: Message, socket: zmq.Socket) -> None:
        """A message does not state its channels, but the next one's offset tells how many items it held."""
        if len(message.payload) % (SAMPLE_BYTES * self._stored_channels):
            self._compare(message, self._receive(socket, _NEXT_MESSAGE_SECONDS))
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
        antennas, rest = divmod(len(message.payload), SAMPLE_BYTES * (following.offset - message.offset))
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
            previous.offset + len(previous.payload) // (SAMPLE_BYTES * channels)
            if previous
            else message.offset
        )
        if message.offset < expected:
            self._notes.warn("restart", f"the sender at {self._url} restarted")
            # Completing the cut frame keeps frames that lie back to back from a fixed start in step.
            self._put(np.zeros((-expected % self._frame_samples, channels), np.complex64))
        elif message.offset > expected:
            self._notes.warn(
                "missing", f"samples from {self._url} are missing; is a second receiver connected?"
            )
        samples = np.frombuffer(message.payload, "<c8").reshape(-1, channels)
        self._put(samples, message.tags, max(message.offset - expected, 0))
