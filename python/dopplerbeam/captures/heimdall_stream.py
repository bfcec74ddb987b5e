"""A live KrakenSDR: the TCP stream of its firmware's iq_server.c.

The server sends one frame for "streaming", and one more for each "IQDownload". Anything else makes
it wait for its next client. It compares all that one read brings, so requests must not pile up.
"""

import socket
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..support.errors import InputError, Notes
from . import live
from .heimdall_frames import HEADER_BYTES, SYNC, Header, Timeline
from .recording import check_channels
from .sample_types import CF32, as_pairs, to_float

_USUAL_PORT = 5000
_MAX_FRAME_BYTES = 1 << 30  # The default frame has 40 MiB.
_CALIBRATION_SECONDS = 60.0  # A receiver that has just started sends no data until it is aligned.
# The server cannot cope with a client that leaves within a frame, so the frame gets this long to end.
_FAREWELL_SECONDS = 1.0


class _Closed(Exception):
    """The server has gone."""


class _Connection:
    """Fetches frames. `waiting` is called between the pieces of one, and may raise."""

    def __init__(self, url: str) -> None:
        self._url, self._request = url, b"streaming"
        self.last_bytes = time.monotonic()
        address = live.parse_address(url, "heimdall", _USUAL_PORT)
        try:
            self._socket = socket.create_connection(address, live.MIN_PATIENCE_SECONDS)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"cannot connect to {url}: {getattr(error, 'strerror', None) or error}. Is Heimdall running, "
                "with out_data_iface_type = eth in its daq_chain_config.ini?"
            ) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(live.POLL_SECONDS)

    def fetch(self, waiting: Callable[[], None]) -> tuple[Header, np.ndarray]:
        """The next frame's header, and the bytes of its samples."""
        try:
            self._socket.sendall(self._request)
            self._request = b"IQDownload"
            if self._receive(len(SYNC), waiting).tobytes() != SYNC:
                raise InputError(
                    f"{self._url} does not send Heimdall frames, or they are garbled: the sync word is "
                    f"missing. The firmware's IQ port is {_USUAL_PORT}."
                )
            header = Header.parse(
                SYNC + self._receive(HEADER_BYTES - len(SYNC), waiting).tobytes(), self._url
            )
            if header.payload_bytes > _MAX_FRAME_BYTES:
                raise InputError(f"{self._url} announces a garbled frame of {header.payload_bytes >> 20} MiB")
            return header, self._receive(header.payload_bytes, waiting)
        except OSError:
            raise _Closed from None

    def close(self) -> None:
        with suppress(OSError), self._socket:
            self._socket.sendall(b"q")

    def _receive(self, size: int, waiting: Callable[[], None]) -> np.ndarray:
        buffer, done = np.empty(size, np.uint8), 0
        while done < size:
            waiting()
            with suppress(TimeoutError):
                if not (count := self._socket.recv_into(buffer[done:].data)):
                    raise _Closed
                done, self.last_bytes = done + count, time.monotonic()
        return buffer


class HeimdallCapture(live.LiveCapture):
    """Connects at once, since only the first data frame tells the channels, rate and carrier."""

    def __init__(self, url: str, *, notes: Notes) -> None:
        self._connection = _Connection(url)
        try:
            self._first = self._await_data(url)
            header = self._first[0]
            description = f"live Heimdall frames, {header.channels} channels of {header.kind}"
            super().__init__(url, check_channels(url, header.channels), description, notes)
        except BaseException:
            self._connection.close()
            raise
        self.sample_rate, self.carrier = float(header.sample_rate) or None, float(header.carrier) or None
        self._states_channels = True
        self._leave_by = np.inf

    def close(self) -> None:
        self._leave_by = min(self._leave_by, time.monotonic() + _FAREWELL_SECONDS)
        super().close()
        self._connection.close()

    def _await_data(self, url: str) -> tuple[Header, np.ndarray]:
        began = time.monotonic()

        def waiting() -> None:
            if time.monotonic() > self._connection.last_bytes + live.MIN_PATIENCE_SECONDS:
                raise InputError(
                    f"nothing came from {url} for {live.MIN_PATIENCE_SECONDS:g} s. Heimdall serves one "
                    "client at a time; is another connected?"
                )
            if time.monotonic() > began + _CALIBRATION_SECONDS:
                raise InputError(
                    f"{url} sent no data frame in {_CALIBRATION_SECONDS:g} s: it is still calibrating"
                )

        try:
            while not (frame := self._connection.fetch(waiting))[0].holds_data:
                pass
        except _Closed:
            raise InputError(f"{url} closed the connection before its first data frame") from None
        return frame

    def _read(self) -> None:
        (header, payload), timeline = self._first, Timeline()
        first, self._first = header, (header, payload[:0].copy())
        try:
            while True:
                tags = timeline.tags(header, 0)
                if header.holds_data:
                    header.check_follows(first, self._url)
                    self._mind_flags(header)
                    self._last_arrival = time.monotonic()
                    self._put(_samples(header, payload), tags)
                if self.ended:
                    return
                header, payload = self._connection.fetch(self._mind_farewell)
        except _Closed:
            if not self.ended:
                self._notes.warn("closed", f"stopped early: {self._url} closed the connection")
        finally:
            self._connection.close()

    def _mind_farewell(self) -> None:
        if time.monotonic() > self._leave_by:
            raise _Closed

    def _mind_flags(self, header: Header) -> None:
        if header.overdrive:
            self._notes.warn("overdrive", f"{self._url}: Heimdall reports ADC overdrive")
        if not header.delay_synced:
            self._notes.warn("delay sync", f"{self._url}: Heimdall has not aligned its channels' delays")


def _samples(header: Header, payload: np.ndarray) -> np.ndarray:
    """(samples, channels) complex64: a view of the planes, which the backlog interleaves as it copies."""
    if header.kind == CF32:
        return payload.view("<c8").reshape(header.channels, -1).T
    planes = np.empty((header.channels, header.samples), np.complex64)
    to_float(payload.view(header.kind.number).reshape(*planes.shape, 2), as_pairs(planes))
    return planes.T
