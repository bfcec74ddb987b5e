"""A standard's waveform, as the array's radio would deliver it."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, repeat

import numpy as np

from ..model.link import Link
from ..support import values
from ..support.errors import InputError
from ..support.interpolation import REACH
from ..support.tags import Tag
from ..waveforms.sending import Sender, Sent, new_sender
from .emulator import Piece, SentFrames
from .motion import doppler_at
from .scenario import Scenario, generator, scenario_for
from .waveform import WaveformChannel

# So far below full scale that the sender turns no frame down.
_LEVEL_DB = -40.0


class StandardEmulator(WaveformChannel):
    """Iterates over `Piece`s, as `Emulator` does. A frame is a packet or a subframe, and has no cells.

    The signal has unit mean power while data is sent.

    Args:
        frames: how many to send; None for as many as `messages` take, or else no end.
        messages: one stream of bytes, in place of random ones. Empty frames follow, up to `frames`.
    """

    def __init__(
        self,
        link: Link,
        scenario: Scenario | None = None,
        frames: int | None = None,
        messages: Iterable[bytes] | None = None,
    ) -> None:
        scenario = scenario_for(link, scenario)
        self.sender = new_sender(link, _LEVEL_DB, scenario.sender_options())
        if self.sender.continuous and (scenario.gap or scenario.gap_spread):
            raise InputError(
                f"gap and gap_spread do not apply to standard {link.standard}, which never pauses"
            )
        self._begin(link, scenario, 1.0, self.sender.ports)
        self.period, self.label = self.sender.period, self.sender.label
        self._left = None if frames is None else values.whole("frames", frames, 1)
        self._frames = _frames(self.sender, scenario, messages, idle=frames is not None)
        self._gap_rng = generator(scenario, "gaps")
        self._gaps = self._begun = 0
        # Of each frame that is made but has not arrived: its time of arrival, and the frame.
        self._coming: deque[tuple[float, Sent]] = deque()
        self._sent_all = self._ended = False

    def finish(self) -> None:
        """Begin no more frames, so that the stream ends after those under way."""
        self._left = 0

    def __iter__(self) -> "StandardEmulator":
        return self

    def __next__(self) -> Piece:
        if self._ended:
            raise StopIteration
        first = self._made
        end = first + self.propagation.stretch_samples
        while not self._sent_all and self.arrival(self._received - REACH - 1) < end:
            self._send_frame()
        last = self.arrival(self._received) + self.scenario.lead_out
        self._ended = self._sent_all and last <= end
        pieces = list(self._make(min(end, last) if self._ended else end))
        if self._ended:
            pieces.append(self._drain_radio())
        tags: list[Tag] = [tag for _, some in pieces for tag in some]
        samples = pieces[0][0] if len(pieces) == 1 else np.concatenate([samples for samples, _ in pieces])
        return Piece(samples, tags, self._arrived(first, end), self._stretches[0])

    def _send_frame(self) -> None:
        sent = next(self._frames, None) if self._left != 0 else None
        if sent is None:
            self._sent_all = True
            self._add(self.sender.tail())
            return
        if self._begun or self._coming:
            gap = self.scenario.gap + int(self._gap_rng.integers(self.scenario.gap_spread + 1))
            self._gaps += gap
            self._append(np.zeros((gap, self.sender.ports), np.complex64))
        self._coming.append((self.arrival(sent.start + self._gaps), sent))
        self._add(sent.samples)
        self._left = self._left and self._left - 1

    def _add(self, samples: np.ndarray) -> None:
        self._append(samples * np.float32(10 ** (-_LEVEL_DB / 20)))

    def _frame_starts(self) -> np.ndarray:
        starts = np.rint([time for time, _ in self._coming]).astype(np.int64) - self._made
        return starts[starts < self.propagation.stretch_samples]

    def _arrived(self, first: int, end: int) -> SentFrames:
        """The frames that began in the latest stretch."""
        begun = []
        while self._coming and round(self._coming[0][0]) < end:
            begun.append(self._coming.popleft())
        times = np.array([time for time, _ in begun], float)
        lengths = np.array([len(sent.samples) for _, sent in begun], np.int64)
        slots, stretch = np.rint(times).astype(np.int64), self._stretches[0]
        segments = stretch.segment_of(slots - first)
        self._begun += len(begun)
        return SentFrames(
            np.empty((len(begun), 0), np.complex64),
            np.zeros(len(begun), np.int64),
            self.radio.delivered(slots),
            times,
            doppler_at(self.link, self.scenario, times + lengths / 2),
            stretch.offsets[segments],
            stretch.gains[segments],
            self.radio.intact(slots, lengths),
            np.array([sent.payload for _, sent in begun], object),
        )


def _frames(
    sender: Sender, scenario: Scenario, messages: Iterable[bytes] | None, idle: bool
) -> Iterator[Sent]:
    if messages is None:
        messages = map(generator(scenario, "messages").bytes, repeat(sender.room))
    after = (sender.idle() for _ in repeat(None)) if idle else sender.end()
    return chain(sender.send(sender.messages_of(messages)), after)
