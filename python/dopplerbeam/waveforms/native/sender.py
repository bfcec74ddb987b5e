"""The transmitter of a link's own frames."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...model.link import Link
from ..sending import Sender, Sent
from .encoder import PacketEncoder
from .layout import FORMAT_VERSION
from .waveform import waveform

# Filler is made in small pieces, because a new message has to wait behind it.
_IDLE_SAMPLES = 4096


class NativeSender(Sender):
    """A packet a frame. A long message is split, and the Packet Decoder rejoins it."""

    def __init__(self, link: Link, level_db: float) -> None:
        super().__init__(link, level_db)
        self._encoder = PacketEncoder(link)
        self.room, self.label = self._encoder.room, "OFDM frames that carry packets"
        self.metadata = {"packet_format_version": FORMAT_VERSION}
        self._frames = 0

    def begin_session(self, number: int) -> None:
        self._encoder = PacketEncoder(self.link, session=number)

    def messages_of(self, parts: Iterable[bytes]) -> Iterable[bytes]:
        return parts

    def _send(self, messages: Iterator[bytes]) -> Iterator[Sent]:
        return map(self._modulate, self._encoder.batches(messages))

    def _idle(self) -> Sent:
        return self._modulate(self._encoder.idle(max(1, _IDLE_SAMPLES // self.link.frame_samples)))

    def _modulate(self, cells: np.ndarray) -> Sent:
        first, self._frames = self._frames, self._frames + len(cells)
        return Sent(waveform(self.link, cells, self.level_db, first)[:, None], len(cells))
