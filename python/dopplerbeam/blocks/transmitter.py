"""The Transmitter block: messages or bytes in, one antenna's waveform out."""

import secrets
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..model.link import Link
from ..support import values
from ..support.errors import InputError
from ..waveforms.native import MAX_MESSAGE_BYTES
from ..waveforms.native.encoder import BATCH_SAMPLES
from ..waveforms.native.waveform import LEVEL_DB, LEVEL_RANGE_DB
from ..waveforms.sending import Sender, new_sender
from .base import DONE, Block, vector

PDUS = "pdus"
SOURCES = ("messages", "bytes")
IDLE_MODES = ("zeros", "frames", "burst")

_BACKLOG_BYTES = 1 << 16
# Bytes that do not fill a packet wait this long for more. Also how often a waiting block looks up.
_PATIENCE_SECONDS = 0.1
# Filler is made in small pieces, because a new message has to wait behind it.
_FILLER_SAMPLES = 4096


class transmitter(gr.hier_block2):
    """Sends packets, one a frame. It ends when its input has ended and everything has been sent.

    Args:
        link: must have a code or a standard.
        source: "messages" takes PDUs on the message port `pdus`, and from `send`. "bytes" takes a
            byte stream, and makes each packet a message of its own.
        idle: what to send when there is no data. "zeros" keeps the stream running; "frames" also
            keeps receivers locked; "burst" sends nothing, and tags each burst with tx_sob and tx_eob.
            The default is "zeros" for messages and "burst" for bytes. An LTE cell always sends "frames".
        level_db: mean power relative to full scale. No sample exceeds 0.95 in magnitude.
        options: `rate_mbps` and `packet_bytes` for 802.11; `mcs`, `resource_blocks` and `ports` for LTE.
            With several ports an output item is a vector of them.
    """

    def __init__(
        self,
        link: Link,
        *,
        source: str = "messages",
        idle: str | None = None,
        level_db: float = LEVEL_DB,
        **options: Any,
    ) -> None:
        streams = int(values.choice("source", source, SOURCES) == "bytes")
        sender = new_sender(link, values.number("level_db", level_db, *LEVEL_RANGE_DB), options)
        sender.begin_session(secrets.randbits(32))
        modes = ("frames",) if sender.continuous else IDLE_MODES
        idle = values.choice("idle", idle or (modes[-1] if streams else modes[0]), modes)
        super().__init__(
            "Transmitter", gr.io_signature(streams, streams, 1), gr.io_signature(1, 1, 8 * sender.ports)
        )
        self._backlog = _Backlog(sender.room)
        # A block may not produce once its input has ended, so the output belongs to a second block.
        self._modulator = _Modulator(sender, self._backlog, idle)
        self.connect(self._modulator, self)
        self._intake = _ByteIntake(self._backlog) if streams else _MessageIntake(self._backlog, sender)
        if streams:
            self.connect(self, self._intake)
        else:
            self.message_port_register_hier_in(PDUS)
            self.msg_connect(self, PDUS, self._intake, PDUS)

    def send(self, message: bytes) -> None:
        """Queue a message, before or while the flowgraph runs."""
        if not isinstance(message, bytes | bytearray | memoryview):
            raise InputError(f"a message must be bytes, not {type(message).__name__}")
        self._backlog.add_message(bytes(message))

    def finish(self) -> None:
        """End the stream once all that is queued has been sent."""
        self._backlog.finished = True
        self._backlog.seal()


class _Backlog:
    """Messages that wait to be sent, and loose bytes that wait to fill a packet."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._changed = threading.Condition()
        self._messages: deque[bytes] = deque()
        self._bytes = 0
        self._loose = b""
        self._loose_since = 0.0
        self.sealed = False  # nothing more will come in this run
        self.finished = False  # nor in any other

    def add_message(self, message: bytes) -> None:
        if len(message) > MAX_MESSAGE_BYTES:
            raise InputError(f"a message of {len(message)} bytes exceeds the limit of {MAX_MESSAGE_BYTES}")
        with self._changed:
            self._messages.append(message)
            self._bytes += len(message)
            self._changed.notify_all()

    def add_bytes(self, data: bytes) -> bool:
        """Whether `data` was taken; a backlog that stays full refuses it."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._bytes < _BACKLOG_BYTES, _PATIENCE_SECONDS):
                return False
            data = self._loose + data
            whole = len(data) - len(data) % self._room
            for start in range(0, whole, self._room):
                self.add_message(data[start : start + self._room])
            if whole or not self._loose:
                self._loose_since = time.monotonic()
            self._loose = data[whole:]
            return True

    def seal(self) -> None:
        with self._changed:
            self.sealed = True
            self._changed.notify_all()

    def wait(self) -> None:
        """Wait a while for something to send."""
        with self._changed:
            self._changed.wait_for(lambda: self._messages or self.sealed, _PATIENCE_SECONDS)

    def drain(self) -> Iterator[bytes]:
        """The messages, for as long as one is ready."""
        while (message := self._take()) is not None:
            yield message

    def _take(self) -> bytes | None:
        with self._changed:
            overdue = self.sealed or time.monotonic() > self._loose_since + _PATIENCE_SECONDS
            if self._messages:
                self._bytes -= len(self._messages[0])
                self._changed.notify_all()
                return self._messages.popleft()
            if self._loose and overdue:
                message, self._loose = self._loose, b""
                return message
            return None


class _ByteIntake(Block):
    def __init__(self, backlog: _Backlog) -> None:
        super().__init__("Transmitter", [np.uint8])
        self._backlog = backlog

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self._backlog.sealed:
            return DONE
        if self._backlog.add_bytes(inputs[0].tobytes()):
            self.consume(0, len(inputs[0]))
        return 0

    def _end(self) -> None:
        self._backlog.seal()


class _MessageIntake(Block):
    def __init__(self, backlog: _Backlog, sender: Sender) -> None:
        super().__init__("Transmitter")
        self._backlog, self._sender = backlog, sender
        self._listen(PDUS, self._queue)

    def _queue(self, pdu: Any) -> None:
        if not self._backlog.sealed:
            self._backlog.add_message(self._sender.message(_pdu_facts(pdu), _pdu_bytes(pdu)))

    def _end(self) -> None:
        try:
            # GNU Radio's notice that the sender has ended can overtake the last messages.
            while not self.empty_p(pmt.intern(PDUS)):
                self._queue(self.delete_head_nowait(pmt.intern(PDUS)))
        finally:
            self._backlog.seal()


class _Modulator(Block):
    def __init__(self, sender: Sender, backlog: _Backlog, idle: str) -> None:
        super().__init__(
            "Transmitter output", [], [vector(sender.ports) if sender.ports > 1 else np.complex64]
        )
        self._reserve(0, max(BATCH_SAMPLES, sender.link.frame_samples))
        self._sender, self._backlog, self._idle = sender, backlog, idle
        self._pieces = self._stream()
        self._unsent = np.empty(0, np.complex64)

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not len(self._unsent):
            piece = next(self._pieces, None)
            if piece is None:
                self._pieces = self._stream()
                return DONE
            self._unsent = piece.reshape(len(piece), *outputs[0].shape[1:])
        count = min(len(self._unsent), len(outputs[0]))
        outputs[0][:count], self._unsent = self._unsent[:count], self._unsent[count:]
        return count

    def _begin(self) -> None:
        self._backlog.sealed = self._backlog.finished

    def _end(self) -> None:
        self._backlog.seal()

    def _stream(self) -> Iterator[np.ndarray]:
        """The waveform in pieces, each asked for when the last has been written."""
        while True:
            sealed = self._backlog.sealed  # Read first, or a last message could slip in unseen.
            yield from self._burst()
            if sealed:
                yield from (sent.samples for sent in self._sender.end())
                yield self._sender.tail()
                return
            if self._idle == "frames":
                yield self._sender.idle().samples
            elif self._idle == "zeros":
                yield np.zeros(_FILLER_SAMPLES, np.complex64)
            else:
                self._backlog.wait()
                yield np.empty(0, np.complex64)

    def _burst(self) -> Iterator[np.ndarray]:
        tagged = False
        for sent in self._sender.send(self._backlog.drain()):
            if self._idle == "burst" and not tagged:
                self._tag("tx_sob", 0)
                tagged = True
            yield sent.samples
        if tagged:
            yield self._sender.tail()
            # Silence carries the tag, and pushes the last symbol through the radio's filters.
            silence = np.zeros(self._sender.link.format.starts[1], np.complex64)
            self._tag("tx_eob", len(silence) - 1)
            yield silence

    def _tag(self, key: str, ahead: int) -> None:
        self.add_item_tag(0, self.nitems_written(0) + ahead, pmt.intern(key), pmt.PMT_T)


def _pdu_facts(pdu: Any) -> dict[str, Any]:
    """The switches and whole numbers in its metadata."""
    facts, rest = {}, pmt.car(pdu) if pmt.is_pair(pdu) else pmt.PMT_NIL
    while pmt.is_pair(rest) or (pmt.is_dict(rest) and not pmt.is_null(rest)):
        entry, rest = pmt.car(rest), pmt.cdr(rest)
        if pmt.is_pair(entry) and (pmt.is_bool(value := pmt.cdr(entry)) or pmt.is_integer(value)):
            facts[str(pmt.car(entry))] = pmt.to_python(value)
    return facts


def _pdu_bytes(pdu: Any) -> bytes:
    content = pmt.cdr(pdu) if pmt.is_pair(pdu) else pdu
    if pmt.is_u8vector(content):
        return bytes(pmt.u8vector_elements(content))
    if pmt.is_symbol(content):
        return pmt.symbol_to_string(content).encode()
    raise InputError(f"the Transmitter takes PDUs of bytes, or text, not {str(pdu)[:60]}")
