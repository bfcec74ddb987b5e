"""GNU Radio's serialised PMTs, as its ZMQ sinks and File Meta Sink write them.

They are walked here because GNU Radio's Python cannot say where one ends, and its deserialiser
trusts the lengths in damaged input.
"""

import math
import struct
from typing import Any

from ..support.tags import RX_FREQ, RX_RATE, RX_TIME

_MAX_DEPTH = 64

# The PMT type codes.
_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_SYMBOL, _COMPLEX, _UNIFORM_VECTOR = 0x02, 0x05, 0x0A
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_PAIRS = (0x07, 0x09)  # a plain one, and a link of a dictionary
_SEQUENCES = (0x08, 0x0C)  # vector and tuple
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # u8, s8, ... s64, f32, f64, c32, c64


def radio_value(key: Any, value: Any) -> Any:
    """The value as `tags` defines it; None for any other tag."""
    parts = value if isinstance(value, tuple) else (value, 0.0)
    if len(parts) != 2 or not all(type(part) in (int, float) and math.isfinite(part) for part in parts):
        return None
    if key == RX_TIME:
        return int(parts[0]), parts[1] + (parts[0] - int(parts[0]))
    return float(parts[0]) if key in (RX_RATE, RX_FREQ) and parts[0] > 0 else None


class Cursor:
    """Reads on from `position`. What is malformed raises ValueError."""

    def __init__(self, data: memoryview | bytes, position: int = 0) -> None:
        self._data = memoryview(data)
        self.position = position

    def take(self, size: int) -> memoryview:
        if size > len(self._data) - self.position:
            raise ValueError("they run past its end")
        self.position += size
        return self._data[self.position - size : self.position]

    def number(self, layout: str) -> Any:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))[0]

    def pmt(self, depth: int = 0) -> Any:
        """A number, truth value, text or tuple; None for the kinds that no radio tag uses."""
        if depth > _MAX_DEPTH:
            raise ValueError("they are nested too deeply")
        code, items = self.number("B"), []
        while code in _PAIRS:  # A list or dictionary is a chain of pairs, however long.
            items.append(self.pmt(depth + 1))
            code = self.number("B")
        last = self._value(code, depth)
        return (*items, last) if items else last

    def dictionary(self) -> dict[Any, Any]:
        """The entries of a dictionary; none if it is something else."""
        chain = self.pmt()
        entries = chain if isinstance(chain, tuple) else ()
        return dict(entry for entry in entries if isinstance(entry, tuple) and len(entry) == 2)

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
        return _CONSTANTS.get(code)
