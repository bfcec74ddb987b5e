"""The Unpack block."""

import math
from typing import Any

import numpy as np
import pmt

from ..dsp.paper import whole_offsets
from ..model.link import Link, require_link
from ..support import values
from .base import Port, buffer_frames, vector
from .items import KINDS, Item
from .outlet import Parcel
from .paper_items import PaperItem, item_of
from .relay import Relay
from .staged import frame_tags


def plain_ports(link: Link, item: Item) -> tuple[list[Port], int]:
    """The ports of an item's plain streams, and how many of their items make a frame."""
    if item.kind == "estimates":
        return [vector(1, np.float32), vector(1, np.float32), vector(link.antennas)], 1
    return [vector(link.antennas)], math.prod(item.dtype["data"].shape[:-1])


class unpack(Relay):
    """Turns the items between our stages into streams that any block understands.

    For "frames", "symbols" and "beams" the output is a complex vector of the antennas, or of the beams,
    for each time sample. A frame's first sample has the frame's tags, and `frame_sample`, `frame_time`
    if it is known, and `frame_offset`, the frequency that Frame Sync has removed.

    For "estimates" there are three outputs, with an item for each frame: doppler and the whole offset
    as floats, in subcarrier spacings, and a complex weight for each antenna.
    """

    def __init__(self, link: Link, kind: str) -> None:
        item = item_of(require_link(link), values.choice("kind", kind, KINDS))
        ports, length = plain_ports(link, item)
        super().__init__("Unpack", item.port, ports, buffer_frames(link) * length)
        self._item, self._length, self._antennas = item, length, link.antennas

    def _feed(self, items: np.ndarray, tags: list[Any]) -> None:
        records = self._item.records(items)
        real = ~records["pause"]
        if not real.any():
            return
        frame_of: np.ndarray = np.cumsum(real) - real
        first = self._intake.position
        records = records if real.all() else records[real]
        if isinstance(self._item, PaperItem):
            self._item.check(records, "Unpack")
        origin = records["origin"]
        marks = [(int(frame_of[tag.offset - first]), tag.key, tag.value, tag.srcid) for tag in tags]
        marks += frame_tags(origin)
        marks += [
            (frame, pmt.intern("frame_offset"), pmt.from_double(removed), pmt.PMT_F)
            for frame, removed in enumerate(origin["coarse_offset"].tolist())
        ]
        marks = [(frame * self._length, *tag) for frame, *tag in marks]
        if self._item.kind == "estimates":
            found = records["estimate"]
            streams = [found["doppler"], whole_offsets(found, origin), found["weights"]]
        else:
            streams = [records["data"][..., : self._antennas].reshape(-1, self._antennas)]
        self._send(*(Parcel.of(stream, marks) for stream in streams), borrowed=True)

    def _finish(self) -> None:
        """Nothing is held."""
