"""A message of GNU Radio's ZMQ PUSH Sink, with Pass Tags on. Its tags are PMTs, end to end."""

import struct
from typing import NamedTuple

from ..support.errors import InputError
from ..support.tags import Tag
from .pmts import Cursor, radio_value

_HEADER = struct.Struct("<HBQQ")  # magic, version, offset of the first item, number of tags
_MAGIC = 0x5FF0
_VERSION = 1


class Message(NamedTuple):
    """What one work call of the sender wrote."""

    offset: int  # items that the sender wrote before
    tags: list[Tag]  # the well-formed rx_time, rx_rate and rx_freq, placed from this message's start
    payload: memoryview


def parse_message(data: memoryview, source: str) -> Message:
    """The parts of a message that came from `source`."""
    magic, version, offset, count = _HEADER.unpack_from(data) if len(data) >= _HEADER.size else (0,) * 4
    if magic != _MAGIC:
        raise InputError(
            f"a message of {len(data)} bytes from {source} has no GNU Radio tag header; "
            "the sender must be a ZMQ PUSH Sink with Pass Tags set to Yes"
        )
    if version != _VERSION:
        raise InputError(f"{source} sends tag headers of version {version}; only {_VERSION} can be read")
    cursor, tags = Cursor(data, _HEADER.size), []
    try:
        for _ in range(count):
            place, key, value, _ = cursor.number("<Q") - offset, cursor.pmt(), cursor.pmt(), cursor.pmt()
            if (value := radio_value(key, value)) is not None:
                tags.append(Tag(place, key, value))
    except ValueError as error:
        raise InputError(f"a message from {source} has malformed tags: {error}") from None
    return Message(offset, sorted(tags, key=lambda tag: tag.sample), data[cursor.position :])
