"""From messages to the data cells of frames."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...model.link import Link
from ...support.errors import InputError
from .layout import FORMAT_VERSION, MAX_MESSAGE_BYTES, Header, Layout, crc

BATCH_SAMPLES = 1 << 15


class PacketEncoder:
    """Splits messages into numbered packets, one a frame.

    Args:
        session: any number. A sender that may restart draws one at random, so that receivers notice.

    Attributes:
        room: the longest message, in bytes, that takes one frame.
        batch: the most frames in a batch.
    """

    def __init__(self, link: Link, *, session: int = 0) -> None:
        self._layout = Layout(link)
        self._session = session
        self._packets = self._messages = self._idle_packets = 0
        self.room = self._layout.room
        self.batch = max(1, BATCH_SAMPLES // link.frame_samples)

    def encode(self, message: bytes) -> np.ndarray:
        """(frames, data cells) complex64: the frames that carry `message`."""
        return np.concatenate(list(self.batches(iter([message]))))

    def batches(self, messages: Iterator[bytes]) -> Iterator[np.ndarray]:
        """The frames that carry `messages`, as (frames, data cells), in bounded memory."""
        packets = (packet for message in messages for packet in self._split(message))
        while batch := list(islice(packets, self.batch)):
            yield self._cells(batch)

    def idle(self, frames: int) -> np.ndarray:
        """(frames, data cells): packets that carry nothing, to keep a receiver locked between messages."""
        length = self._layout.masks.length
        header = Header(FORMAT_VERSION, 0, 0, self._session, self._packets, self._messages, length)
        counts = range(self._idle_packets, self._idle_packets + frames)
        self._idle_packets += frames
        # A body that changes keeps the waveform from repeating.
        return self._cells([(header, count.to_bytes(8, "little")[: self.room]) for count in counts])

    def _split(self, message: bytes) -> Iterator[tuple[Header, bytes]]:
        if len(message) > MAX_MESSAGE_BYTES:
            raise InputError(f"a message of {len(message)} bytes exceeds the limit of {MAX_MESSAGE_BYTES}")
        # Counters wrap, so only a check of its own shows that a message was joined from the right parts.
        content = message if len(message) <= self.room else message + crc(message)
        for start in range(0, max(len(content), 1), self.room):
            end = start + self.room
            last = end >= len(content)
            length = min(max(len(message) - start, 0), self.room)
            header = Header(
                FORMAT_VERSION, start == 0, last, self._session, self._packets, self._messages, length
            )
            self._packets += 1
            self._messages += last
            yield header, content[start:end]

    def _cells(self, packets: list[tuple[Header, bytes]]) -> np.ndarray:
        return self._layout.code.encode(self._layout.pack(packets))
