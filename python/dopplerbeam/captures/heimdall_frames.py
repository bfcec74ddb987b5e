"""IQ frames of KrakenSDR's Heimdall firmware: a 1,024-byte header, then one channel after another.

The layout is iq_header.h of heimdall_daq_fw, and the frames' timing that of its rebuffer.c and
fir_decimate.c.
"""

import struct
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from ..support.tags import Tag
from .recording import radio_tags
from .sample_types import CF32, SampleType
from .times import time_tag

SYNC = struct.pack("<I", 0x2BF7B95A)
HEADER_BYTES = 1024
# The fields of `Header`, in iq_header_struct as a C compiler pads it.
_FIELDS = struct.Struct("<4x I 16x I I 8x Q 8x Q I 4x Q 4x I 12x I I 128x I")
_DATA_FRAME = 0
_TYPES = {32: CF32, 8: SampleType(np.dtype("u1"))}
_MILLISECOND_STAMPS = 10**11  # Older firmware counts seconds, and stays below this.
# The host stamps a block when it gets round to it. A block of the default size lasts 109 ms.
_STAMP_JITTER = Fraction(1, 20)


class Header(NamedTuple):
    frame_type: int
    unit: int
    channels: int
    carrier: int
    sample_rate: int
    samples: int
    time_stamp: int
    counter: int
    bit_depth: int
    overdrive: int
    delay_synced: int

    @classmethod
    def parse(cls, raw: bytes, source: str) -> "Header":
        """The header in `raw`, which begins with the sync word."""
        header = cls(*_FIELDS.unpack_from(raw))
        if header.samples and header.bit_depth not in _TYPES:
            raise InputError(f"{source} has a frame of {header.bit_depth}-bit samples; Heimdall has 8 or 32")
        return header

    @property
    def holds_data(self) -> bool:
        """Whether the antennas' samples follow, rather than the noise source's or none."""
        return self.frame_type == _DATA_FRAME and self.samples > 0

    @property
    def kind(self) -> SampleType:
        return _TYPES[self.bit_depth]

    @property
    def payload_bytes(self) -> int:
        return self.channels * self.samples * self.kind.size if self.samples else 0

    @property
    def seconds(self) -> Fraction:
        """Its length. Calibration frames have their own size, and are not decimated."""
        return Fraction(self.samples, self.sample_rate) if self.sample_rate else Fraction(0)

    @property
    def stamp(self) -> Fraction:
        """Seconds since 1970 at its end, by the host's clock."""
        return Fraction(self.time_stamp, 1000 if self.time_stamp >= _MILLISECOND_STAMPS else 1)

    def check_follows(self, first: "Header", source: str) -> None:
        """Refuse a data frame of another array than the `first`."""
        for field, what in (("channels", "channel counts"), ("unit", "receiver units")):
            if (old := getattr(first, field)) != (new := getattr(self, field)):
                raise InputError(f"{source} mixes Heimdall frames of different {what}: {old} and {new}")


class Timeline:
    """Gives the data frames their tags. It must see every frame, in order.

    Time is counted in samples, since the host's stamps jitter. They measure only a gap that cannot be
    counted: one with dummy frames, which do not state what they replace, or with frames that never came.
    """

    def __init__(self) -> None:
        self._data: Header | None = None  # the last data frame
        self._counter = 0
        self._now = self._gap = Fraction(0)  # when that ended, and what was skipped since
        self._counted = True

    def tags(self, header: Header, sample: int) -> list[Tag]:
        """The tags of the next frame, if its data begin at `sample`."""
        # A counter that goes back marks a restart.
        lost = 1 if header.counter < self._counter else max(header.counter - self._counter - 1, 0)
        last, self._counter = self._data, header.counter
        self._gap += lost * last.seconds if last else 0
        self._counted &= bool(header.samples) and not lost
        if not header.holds_data:
            self._gap += header.seconds
            return []
        same = last and (last.sample_rate, last.carrier) == (header.sample_rate, header.carrier)
        tags = [] if same else radio_tags(sample, header.sample_rate, header.carrier)
        gap = self._gap_between(last, header) if last else header.stamp
        if header.sample_rate and (gap or not last):
            tags.append(time_tag(sample, self._now + gap))
        self._now += gap + header.seconds
        self._data, self._gap, self._counted = header, Fraction(0), True
        return tags

    def _gap_between(self, last: Header, header: Header) -> Fraction:
        if self._counted or not header.sample_rate:
            return self._gap
        stamped = header.stamp - last.stamp - header.seconds
        if (
            last.time_stamp >= _MILLISECOND_STAMPS
            and stamped > 0
            and abs(stamped - self._gap) > _STAMP_JITTER
        ):
            return stamped
        return max(self._gap, Fraction(1, header.sample_rate))
