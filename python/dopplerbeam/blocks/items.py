"""The stream items between Frame Sync and a detector: one frame each, with its origin inside.

Carrying the origin in the item is far cheaper than a tag for each fact.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..dsp.frames import ORIGIN, Frames
from ..dsp.paper import branch_count, estimate_dtype
from ..model.frame_format import FrameFormat
from ..model.link import Link, require_link
from ..support import values
from ..support.errors import InputError
from ..waveforms import waveform_of
from .base import vector

# GNU Radio maps buffers in whole pages; an item that does not fill whole pages inflates them.
_PAGE_BYTES = 4096
_HEADER_BYTES = 128
KINDS = ("frames", "symbols", "estimates", "beams")


class Item:
    """A record of one of `KINDS`, sent as a complex vector of `length`.

    From Frame Sync its `data` is (frame samples, antennas), from CP Removal (symbols, subcarriers,
    antennas), and from the Beamformer Bank on (symbols, subcarriers, branches): always time samples.

    Every record also has `origin`, and `pause`, which marks an item that is no frame: it tells
    that the stream went on without frames, so that a detector releases those it holds.
    """

    def __init__(self, link: Link, kind: str) -> None:
        self.kind, self.length = kind, item_length(link, kind)
        header = 8 * self.length - _HEADER_BYTES
        layout: dict[str, Any] = {
            **dict(_payload(link, kind).fields or {}),
            "origin": (ORIGIN, header),
            "pause": (np.bool_, header + ORIGIN.itemsize),
        }
        self.dtype = np.dtype(
            {
                "names": list(layout),
                "formats": [entry[0] for entry in layout.values()],
                "offsets": [entry[1] for entry in layout.values()],
                "itemsize": 8 * self.length,
            }
        )
        self.port = vector(self.length)

    def records(self, items: np.ndarray) -> np.ndarray:
        """(items,) records: a view of a port's (items, length) array."""
        return items.view(self.dtype)[:, 0]


def item_length(link: Link, kind: str) -> int:
    """The length of the complex vector that carries a link's "frames", "symbols", "estimates" or "beams".

    It differs from that of every other stream between our blocks, so Companion and `connect` refuse a
    wrong wire.
    """
    kind, page = values.choice("kind", kind, KINDS), _PAGE_BYTES // 8
    format = one_format(require_link(link))
    taken = [link.antennas, format.data_cells, format.bits.size * link.antennas]
    for each in KINDS[: KINDS.index(kind) + 1]:
        length = page * -(-(_payload(link, each).itemsize + _HEADER_BYTES) // _PAGE_BYTES)
        while length in taken:
            length += page
        taken.append(length)
    return taken[-1]


def _payload(link: Link, kind: str) -> np.dtype:
    format = one_format(link)
    estimate = [("estimate", estimate_dtype(link)), ("mark", np.uint32)]
    fields: dict[str, list[Any]] = {
        "frames": [("data", np.complex64, (format.samples, link.antennas))],
        "symbols": [("data", np.complex64, (*format.bits.shape, link.antennas))],
        "estimates": estimate,
        "beams": [("data", np.complex64, (*format.bits.shape, branch_count(link))), *estimate],
    }
    return np.dtype(fields[kind], align=True)


def one_format(link: Link, user: str = "the stage blocks") -> FrameFormat:
    """The format of all the link's frames. Refuses, in the name of `user`, frames that differ."""
    if format := waveform_of(link).format_of(link):
        return format
    raise InputError(
        f"a standard's frames differ in size, and so do not fit the items of {user}; "
        "the Receiver block's cells and messages take them"
    )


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
