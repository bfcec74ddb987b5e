"""The waveform that a link's own keys describe: frames of one format, with or without packets."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...dsp.frames import Detections, Detector, Frames, remove_prefixes
from ...dsp.sync import FrameSync
from ...model.frame_format import FrameFormat
from ...model.link import Link
from ...support.errors import Notes
from ...support.tags import Tag
from ..base import PAYLOAD, Framer, Pdu, Received, Timing, Waveform
from .decoder import Packet, PacketDecoder


class Native(Waveform):
    """Frame Sync, the detector, and with a code the packet decoder, which may ask for further passes."""

    def __init__(
        self, link: Link, timing: Timing, new_detector: Callable[[Link], Detector], notes: Notes
    ) -> None:
        super().__init__(link, timing, new_detector, notes)
        self._detector = new_detector(link)
        self._framer = timing if isinstance(timing, Framer) else FrameSync(link, timing, notes=notes)
        self._decoder = PacketDecoder(link, notes=notes) if link.code != "none" else None
        if self._decoder:
            self.files[PAYLOAD] = b""

    @staticmethod
    def format_of(link: Link) -> FrameFormat:
        return link.format

    def process(self, samples: np.ndarray, tags: Sequence[Tag]) -> list[Received]:
        return self.prepare(samples, tags)()

    def prepare(self, samples: np.ndarray, tags: Sequence[Tag]) -> Callable[[], list[Received]]:
        frames = self._framer.process(samples, tags)
        return lambda: self._decode(self._detect(frames))

    def flush(self) -> list[Received]:
        received = self._decode([*self._detect(self._framer.flush()), self._detector.flush()])
        if self._decoder:
            self._decoder.flush()
        return received

    def summary(self) -> dict[str, Any]:
        sync = self._framer.summary()
        packets = {"packets": self._decoder.summary()} if self._decoder else {}
        return {"lost_frames": sync["lost_frames"], "sync": sync, **packets}

    def headlines(self) -> dict[str, str]:
        if not self._decoder:
            return {}
        return {
            "Packets": "{packets} good, {lost_packets} lost, {bytes} bytes".format(**self._decoder.summary())
        }

    def _detect(self, batches: Iterable[Frames]) -> list[Detections]:
        return [self._detector.process(remove_prefixes(frames)) for frames in batches]

    def _decode(self, batches: list[Detections]) -> list[Received]:
        found = Detections.join(self.link, batches)
        if not len(found):
            return []
        if not self._decoder:
            return [Received(found)]
        packets = self._decoder.process_with_passes(found)
        payload = b"".join(packet.payload for packet in packets)
        return [Received(replace(found, again=None), pdus=pdus_of(packets), files={PAYLOAD: payload})]


def pdus_of(packets: list[Packet]) -> list[Pdu]:
    """The messages that `packets` complete."""
    return [Pdu({"sequence": each.sequence}, each.message) for each in packets if each.message is not None]
