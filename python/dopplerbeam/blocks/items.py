"""The stream items between Frame Sync and a detector: one frame each, with its origin inside.

Carrying the origin in the item is far cheaper than a tag for each fact.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..dsp.frames import ORIGIN, Frames
from ..model.frame_format import FrameFormat
from ..model.link import Link
from ..support.errors import InputError
from ..waveforms import waveform_of
from .base import vector

# GNU Radio maps buffers in whole pages; an item that does not fill whole pages inflates them.
_PAGE_BYTES = 4096
_HEADER_BYTES = 128


class Item:
    """A record of named fields, sent as a complex vector of `length`.

    Every record also has `origin`, and `pause`, which marks an item that is no frame: it tells
    that the stream went on without frames, so that a detector releases those it holds.

    Args:
        fields: name=(dtype, shape), in the order in which they lie.
    """

    def __init__(self, **fields: tuple[type, tuple[int, ...]]) -> None:
        payload = np.dtype([(name, dtype, shape) for name, (dtype, shape) in fields.items()], align=True)
        size = -(-(payload.itemsize + _HEADER_BYTES) // _PAGE_BYTES) * _PAGE_BYTES
        header = size - _HEADER_BYTES
        layout: dict[str, Any] = {
            **dict(payload.fields or {}),
            "origin": (ORIGIN, header),
            "pause": (np.bool_, header + ORIGIN.itemsize),
        }
        self._dtype = np.dtype(
            {
                "names": list(layout),
                "formats": [entry[0] for entry in layout.values()],
                "offsets": [entry[1] for entry in layout.values()],
                "itemsize": size,
            }
        )
        self.length = size // 8
        self.port = vector(self.length)

    def records(self, items: np.ndarray) -> np.ndarray:
        """(items,) records: a view of a port's (items, length) array."""
        return items.view(self._dtype)[:, 0]


def one_format(link: Link, user: str = "the stage blocks") -> FrameFormat:
    """The format of all the link's frames. Refuses, in the name of `user`, frames that differ."""
    if format := waveform_of(link).format_of(link):
        return format
    raise InputError(
        f"a standard's frames differ in size, and so do not fit the items of {user}; "
        "the Receiver block's cells and messages take them"
    )


def frame_item(link: Link) -> Item:
    """From Frame Sync: `data` is (frame samples, antennas)."""
    return Item(data=(np.complex64, (one_format(link).samples, link.antennas)))


def symbol_item(link: Link) -> Item:
    """From CP Removal: `data` is (symbols, subcarriers, antennas), in time samples."""
    return Item(data=(np.complex64, (*one_format(link).data_mask.shape, link.antennas)))


def runs(records: np.ndarray) -> Iterator[tuple[slice, bool]]:
    """Each run of real frames in `records`, perhaps empty, and whether a pause follows it."""
    first = 0
    for pause in np.flatnonzero(records["pause"]).tolist():
        yield slice(first, pause), True
        first = pause + 1
    if first < len(records):
        yield slice(first, len(records)), False


def as_frames(link: Link, records: np.ndarray, pause: bool = False) -> Frames:
    """Records of real frames with a `data` field, as a batch that views them."""
    return Frames(records["data"], records["origin"].copy(), link.format, pause)
