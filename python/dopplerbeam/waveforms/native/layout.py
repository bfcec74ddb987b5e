"""The bytes of a packet: CRC, header and body, and their scrambling."""

import zlib
from typing import NamedTuple

import numpy as np

from ...model.link import Link
from ...support.errors import InputError
from .code import FrameCode

FORMAT_VERSION = 1
CRC_BYTES = 4
MAX_MESSAGE_BYTES = 1 << 24
SCRAMBLER_PERIOD = 127


class Header(NamedTuple):
    """A header's fields, from the most significant bit down."""

    version: int
    first: int  # the packet begins a message
    last: int  # the packet ends a message
    session: int  # chosen when the sender starts
    sequence: int  # packets sent before this one
    message: int  # messages sent before this one
    length: int  # bytes of the message in this packet; all ones in an idle packet


# The fields' widths in bits, by the least size of packet that has them.
FIELD_BITS = {
    0: Header(2, 1, 1, 3, 13, 7, 5),
    32: Header(2, 1, 1, 8, 18, 18, 8),
    256: Header(2, 1, 1, 16, 26, 26, 24),
}


class Layout:
    """How a link's packets are laid out and coded.

    Attributes:
        masks: each field's largest value.
        room: bytes in a packet's body.
    """

    def __init__(self, link: Link) -> None:
        self.code = FrameCode(link)
        size = self.code.block_bytes
        bits = FIELD_BITS[max(least for least in FIELD_BITS if least <= size)]
        self.masks = Header(*((1 << width) - 1 for width in bits))
        self._fields = [(sum(bits[index + 1 :]), mask) for index, mask in enumerate(self.masks)]
        self._header_bytes = sum(bits) // 8
        self.room = size - CRC_BYTES - self._header_bytes
        if self.room < 1:
            raise InputError(
                f"a frame has no room for a packet: {link.data_cells} data cells of "
                f"{link.format.mapping.name} with code {link.code} hold {size} bytes, "
                f"and the least is {size - self.room + 1}. "
                "Use more symbols or subcarriers, or a higher modulation or code rate."
            )
        sequence = np.resize(_scrambler_bytes(), SCRAMBLER_PERIOD + size - CRC_BYTES)
        self._scramblers = np.lib.stride_tricks.sliding_window_view(sequence, size - CRC_BYTES)

    def pack(self, packets: list[tuple[Header, bytes]]) -> np.ndarray:
        """(packets, block bytes) uint8, scrambled. Counters wrap, and bodies are filled with zeros."""
        joined = bytearray()
        for header, body in packets:
            word = sum(
                (value & mask) << shift for value, (shift, mask) in zip(header, self._fields, strict=True)
            )
            content = word.to_bytes(self._header_bytes, "big") + body.ljust(self.room, b"\0")
            joined += crc(content) + content
        return self._scramble(np.frombuffer(joined, np.uint8).reshape(len(packets), self.code.block_bytes))

    def unpack(self, blocks: np.ndarray) -> list[tuple[Header, bytes] | None]:
        """The header and body of each of the scrambled `blocks`, or None where the CRC fails."""
        joined, size = self._scramble(blocks).tobytes(), self.code.block_bytes
        return [self._parse(joined[start : start + size]) for start in range(0, len(joined), size)]

    def _parse(self, packet: bytes) -> tuple[Header, bytes] | None:
        if crc(packet[CRC_BYTES:]) != packet[:CRC_BYTES]:
            return None
        word = int.from_bytes(packet[CRC_BYTES : -self.room], "big")
        return Header._make([word >> shift & mask for shift, mask in self._fields]), packet[-self.room :]

    def _scramble(self, blocks: np.ndarray) -> np.ndarray:
        # The CRC chooses where the sequence starts, so like packets differ on air at no cost in bits.
        starts = np.ascontiguousarray(blocks[:, :CRC_BYTES]).view("<u4")[:, 0] % SCRAMBLER_PERIOD
        scrambled = blocks.copy()
        scrambled[:, CRC_BYTES:] ^= self._scramblers[starts]
        return scrambled


def crc(content: bytes | bytearray) -> bytes:
    """The CRC-32 of IEEE 802.3, least significant byte first."""
    return zlib.crc32(content).to_bytes(CRC_BYTES, "little")


def _scrambler_bytes() -> np.ndarray:
    """One period, in bytes, of the sequence of x^7 + x^4 + 1 that follows seven ones."""
    bits = [1] * 7
    for _ in range(8 * SCRAMBLER_PERIOD):
        bits.append(bits[-7] ^ bits[-4])
    return np.packbits(bits[7:])
