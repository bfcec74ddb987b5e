"""The Frame Sync block."""

from functools import partial
from typing import Any

import numpy as np

from ..dsp.frames import Frames
from ..dsp.sync import FrameSync
from ..model.link import Link, require_link
from ..support.errors import Notes
from ..support.tags import RX_RATE, Tag
from .base import buffer_frames, radio_tags, vector
from .items import Item
from .outlet import Parcel
from .relay import Relay
from .staged import TagCarrier


def tag_reach(link: Link, start: int | None) -> int:
    """How many samples from a frame's start its tags may lie.

    A frame that was searched for is placed by its echoes, a little after the sender's start,
    and must not take the tag that marks the next one.
    """
    return link.frame_samples - (link.taps if start is None else 0)


class frame_sync(Relay):
    """Cuts the array stream into frames. Input: the array stream. Output: frames.

    Args:
        start: frames lie back to back from this sample, the first of a prefix.
            None searches for them.
    """

    def __init__(self, link: Link, start: int | None = None) -> None:
        item, sync = Item(require_link(link), "frames"), FrameSync(link, start)
        super().__init__("Frame Sync", vector(link.antennas), [item.port], buffer_frames(link), live=link)
        self._sync, self._item = sync, item
        self._reach = tag_reach(link, start)
        self._carrier, self._notes = TagCarrier(), Notes()
        self._rate = link.sample_rate if link.states("sample_rate") else None

    def summary(self) -> dict[str, Any]:
        """Counts so far, with at least `frames` and `lost_frames`."""
        return self._sync.summary()

    def _feed(self, items: np.ndarray, tags: list[Any]) -> None:
        for tag in tags:
            self._carrier.add(tag.offset, tag)
        self._send_frames(self._sync.process(items, [self._stated(tag) for tag in radio_tags(tags)]))
        self._carrier.trim()

    def _stated(self, tag: Tag) -> Tag:
        """The link's own sample rate wins, as in the Receiver: a resampler passes on the radio's tag."""
        if tag.key != RX_RATE or self._rate is None:
            return tag
        if not np.isclose(tag.value, self._rate, rtol=1e-4):
            self._notes.warn(
                "rate", f"Frame Sync uses the link's sample_rate, not the rx_rate tag's {tag.value} Hz"
            )
        return tag._replace(value=self._rate)

    def _finish(self) -> None:
        self._send_frames(self._sync.flush())

    def _send_frames(self, batches: list[Frames]) -> None:
        for frames in batches:
            tags = self._carrier.take(frames.origin["sample"] + self._reach)
            self._send(Parcel(len(frames), partial(self._write_frames, frames), tags), borrowed=True)
            if frames.pause:
                self._send(Parcel(1, self._write_pause))

    def _write_frames(self, frames: Frames, out: np.ndarray, part: slice) -> None:
        records = self._item.records(out)
        records["data"], records["origin"], records["pause"] = frames.data[part], frames.origin[part], False

    def _write_pause(self, out: np.ndarray, part: slice) -> None:
        out[...] = 0
        self._item.records(out)["pause"] = True
