"""A message of GNU Radio's ZMQ PUSH Sink, with Pass Tags on.

Its tags are serialised PMTs end to end. GNU Radio's Python cannot say where one ends, so they are
walked here, which also keeps a malformed message from reaching C++.
"""

import math
import struct
from typing import Any, NamedTuple

from ..support.errors import InputError
from ..support.tags import RX_FREQ, RX_RATE, RX_TIME, Tag

_HEADER = struct.Struct("<HBQQ")  # magic, version, offset of the first item, number of tags
_MAGIC = 0x5FF0
_VERSION = 1
_MAX_DEPTH = 64

# The PMT type codes.
_CONSTANTS = (0x00, 0x01, 0x06)  # true, false and nil
_SYMBOL, _COMPLEX, _UNIFORM_VECTOR = 0x02, 0x05, 0x0A
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_PAIRS = (0x07, 0x09)  # a plain one, and a link of a dictionary
_SEQUENCES = (0x08, 0x0C)  # vector and tuple
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # u8, s8, ... s64, f32, f64, c32, c64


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
    cursor, tags = _Cursor(data, _HEADER.size), []
    try:
        for _ in range(count):
            place, key, value, _ = cursor.number("<Q") - offset, cursor.pmt(), cursor.pmt(), cursor.pmt()
            if (value := _radio_value(key, value)) is not None:
                tags.append(Tag(place, key, value))
    except ValueError as error:
        raise InputError(f"a message from {source} has malformed tags: {error}") from None
    return Message(offset, sorted(tags, key=lambda tag: tag.sample), data[cursor.position :])


def _radio_value(key: Any, value: Any) -> Any:
    """The value as `tags` defines it; None for any other tag."""
    parts = value if isinstance(value, tuple) else (value, 0.0)
    if len(parts) != 2 or not all(isinstance(part, int | float) and math.isfinite(part) for part in parts):
        return None
    if key == RX_TIME:
        return int(parts[0]), parts[1] + (parts[0] - int(parts[0]))
    return float(parts[0]) if key in (RX_RATE, RX_FREQ) and parts[0] > 0 else None


class _Cursor:
    def __init__(self, data: memoryview, position: int) -> None:
        self._data = data
        self.position = position

    def take(self, size: int) -> memoryview:
        if size > len(self._data) - self.position:
            raise ValueError("they run past its end")
        self.position += size
        return self._data[self.position - size : self.position]

    def number(self, layout: str) -> Any:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))[0]

    def pmt(self, depth: int = 0) -> Any:
        """A number, text or tuple; None for the kinds that no radio tag uses."""
        if depth > _MAX_DEPTH:
            raise ValueError("they are nested too deeply")
        code, items = self.number("B"), []
        while code in _PAIRS:  # A list or dictionary is a chain of pairs, however long.
            items.append(self.pmt(depth + 1))
            code = self.number("B")
        last = self._value(code, depth)
        return (*items, last) if items else last

    def _value(self, code: int, depth: int) -> Any:
        if code in _NUMBERS:
            return self.number(_NUMBERS[code])
        if code == _SYMBOL:
            return str(self.take(self.number(">H")), errors="replace")
        if code in _SEQUENCES:
            return tuple(self.pmt(depth + 1) for _ in range(self.number(">I")))
        if code == _COMPLEX:
            self.take(struct.calcsize(">dd"))
        elif code == _UNIFORM_VECTOR:
            kind, length, padding = self.number("B"), self.number(">I"), self.number("B")
            if kind >= len(_ELEMENT_BYTES):
                raise ValueError(f"a vector has the unknown type {kind}")
            self.take(padding + length * _ELEMENT_BYTES[kind])
        elif code not in _CONSTANTS:
            raise ValueError(f"a value has the unknown type {code}")
        return None
