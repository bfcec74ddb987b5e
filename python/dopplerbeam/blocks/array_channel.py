"""The Array Channel block."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pmt

from ..channel import Scenario
from ..channel.waveform import WaveformChannel
from ..model.link import Link
from ..support import values
from ..support.tags import Tag
from ..waveforms.native.waveform import LEVEL_DB
from .base import _to_pmt, buffer_frames, vector
from .emulation import Sliders, changed_scenario
from .outlet import Parcel
from .relay import Relay
from .staged import TagCarrier


class array_channel(Sliders, Relay):
    """Sends one antenna's waveform through an emulated channel, and gives the array stream.

    The input's tags move with their samples. With the scenario's `ports`, an input item is a vector of
    that many transmit antennas.

    Args:
        scenario: a `Scenario`. Any of its keys may also be given as a keyword, which wins.
        level_db: the waveform's mean power while it is on, to which the SNR refers; 0 for an rms
            of 1. The default is the Transmitter's.
    """

    def __init__(
        self, link: Link, scenario: Scenario | None = None, *, level_db: float = LEVEL_DB, **changes: Any
    ) -> None:
        power = 10 ** (values.number("level_db", level_db, -200, 200) / 10)
        channel = WaveformChannel(link, changed_scenario(link, scenario, changes), signal_power=power)
        buffer_samples = buffer_frames(link) * link.frame_samples
        item = vector(channel.ports) if channel.ports > 1 else np.complex64
        Relay.__init__(self, "Array Channel", item, [vector(link.antennas)], buffer_samples)
        self._air = self._channel = channel
        self._carrier = TagCarrier()
        self._sent = 0

    def _feed(self, items: np.ndarray, tags: list[Any]) -> None:
        for tag in tags:
            arrival = np.array(round(self._channel.arrival(tag.offset)))
            self._carrier.add(int(self._channel.radio.delivered(arrival)), tag)
        self._send_pieces(self._channel.process(items))

    def _finish(self) -> None:
        self._send_pieces(self._channel.flush())

    def _send_pieces(self, pieces: Iterable[tuple[np.ndarray, list[Tag]]]) -> None:
        for samples, own in pieces:
            if not self._intake.outlets[0].open:  # Nobody is left to read a long lead-in.
                return
            tags = self._carrier.take(self._sent + 1 + np.arange(len(samples)))
            tags += [(tag.sample - self._sent, pmt.intern(tag.key), _to_pmt(tag), pmt.PMT_F) for tag in own]
            self._sent += len(samples)
            self._send(Parcel.of(samples, tags))
