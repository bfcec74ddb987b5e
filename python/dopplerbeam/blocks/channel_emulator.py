"""The Channel Emulator block."""

from collections import deque
from typing import Any

import numpy as np
from gnuradio import gr

from ..channel import Scenario
from ..channel.payload import AnyEmulator, new_emulator
from ..model.link import Link
from ..support.errors import InputError
from .base import DONE, Block, vector
from .emulation import Sliders, changed_scenario
from .outlet import Outlet, Parcel

# The sent cells may wait for a receiver that is this many steps of the emulator behind, each of
# 1 to 64 frames. That is more than all the buffers of a receiver's flowgraph can hold.
_SENT_BACKLOG = 512
_SENT_BUFFER_FRAMES = 128


class channel_emulator(Sliders, gr.hier_block2):
    """Sends frames through an emulated channel to the array.

    Output 0 is the array stream. Output 1, which may stay unconnected, has the data cells that
    were sent, one vector a frame; with a standard it stays empty.

    Args:
        scenario: a `Scenario`. Any of its keys may also be given as a keyword, which wins.
        frames: ends the stream after this many. None sends for ever, or as many as the payload takes.
        payload: bytes to send as one message, if the link has a code or a standard. Empty frames
            follow it, up to `frames`. Without a payload, such a link's packets carry random bytes.
    """

    def __init__(
        self,
        link: Link,
        scenario: Scenario | None = None,
        *,
        frames: int | None = None,
        payload: bytes | None = None,
        **changes: Any,
    ) -> None:
        scenario = changed_scenario(link, scenario, changes)
        if not isinstance(payload, bytes | bytearray | None):
            raise InputError(f"payload must be bytes, not {type(payload).__name__}")
        messages = None if payload is None else [bytes(payload)]
        self._air = self._emulator = new_emulator(link, scenario, frames, messages)
        sizes = [8 * link.antennas, 8 * link.data_cells]
        gr.hier_block2.__init__(
            self, "Channel Emulator", gr.io_signature(0, 0, 0), gr.io_signature.makev(2, 2, sizes)
        )
        self._sent = _SentOutlet(link)
        self._stream = _StreamSource(self._emulator, self._sent)
        self.connect(self._stream, (self, 0))
        self.connect(self._sent, (self, 1))

    def finish(self) -> None:
        """End the stream after the frames that are under way."""
        self._emulator.finish()

    def set_max_noutput_items(self, items: int) -> None:
        """Limit the samples of one work call, as on any other block."""
        self._stream.set_max_noutput_items(items)


class _SentOutlet(Outlet):
    """A source of its own, so that neither output's buffer limits the other's calls."""

    def __init__(self, link: Link) -> None:
        super().__init__("Channel Emulator sent cells", vector(link.data_cells), _SENT_BUFFER_FRAMES)
        self.fed = False

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not self.fed:
            raise InputError("output 0 of the Channel Emulator, the array stream, must be connected")
        return super()._work(inputs, outputs)


class _StreamSource(Block):
    def __init__(self, emulator: AnyEmulator, sent: _SentOutlet) -> None:
        super().__init__("Channel Emulator", [], [vector(emulator.link.antennas)])
        self._reserve_array_stream(emulator.link)
        self._emulator, self._sent = emulator, sent
        self._samples = np.empty((0, emulator.link.antennas), np.complex64)
        self._tags: deque[Any] = deque()

    def _begin(self) -> None:
        self._sent.fed = True

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        while not len(self._samples):
            piece = next(self._emulator, None)
            if piece is None:
                return DONE
            if piece.sent.cells.shape[1]:
                self._sent.drain(_SENT_BACKLOG)
                self._sent.put(Parcel.of(piece.sent.cells))
            self._samples = piece.samples
            self._tags.extend(piece.tags)
        count = min(len(outputs[0]), len(self._samples))
        outputs[0][:count], self._samples = self._samples[:count], self._samples[count:]
        while self._tags and self._tags[0].sample < self.nitems_written(0) + count:
            self._write_tags([self._tags.popleft()])
        return count

    def _end(self) -> None:
        self._sent.seal()
