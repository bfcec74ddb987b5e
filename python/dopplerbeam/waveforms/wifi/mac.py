"""MAC frames: the FCS (9.2.4.8), and the bodies of data frames (9.3.2.1)."""

import struct
import zlib

from .coding import LONGEST_PSDU

FCS_BYTES = 4
HEADER_BYTES = 24
LONGEST_BODY = LONGEST_PSDU - HEADER_BYTES - FCS_BYTES
# Outside a BSS, where 802.11p works, this is also the BSSID.
BROADCAST = b"\xff" * 6
# A locally administered address, which belongs to no maker.
SENDER = bytes.fromhex("020000000001")
_SEQUENCE_NUMBERS = 4096
# The CRC of any frame with its own FCS: that of the empty one.
_RESIDUE = zlib.crc32(bytes(FCS_BYTES))
# Bits of the Frame Control field (9.2.4.1).
_VERSION_AND_TYPE, _DATA = 0x000F, 0x0008
_NO_BODY, _QOS = 0x0040, 0x0080
_TO_AND_FROM_DS, _ORDER = 0x0300, 0x8000


def with_fcs(frame: bytes) -> bytes:
    """The PSDU of a MAC frame."""
    return frame + struct.pack("<I", zlib.crc32(frame))


def fcs_holds(psdu: bytes) -> bool:
    """Whether a PSDU ends in the FCS of what comes before. That of nothing, four zeros, does not count."""
    return len(psdu) > FCS_BYTES and zlib.crc32(psdu) == _RESIDUE


def data_frame(body: bytes, sequence: int, sender: bytes = SENDER, receiver: bytes = BROADCAST) -> bytes:
    """The PSDU of a data frame outside a BSS, with 6-byte addresses."""
    number = sequence % _SEQUENCE_NUMBERS << 4
    return with_fcs(struct.pack("<HH6s6s6sH", _DATA, 0, receiver, sender, BROADCAST, number) + body)


def data_body(psdu: bytes) -> bytes:
    """The frame body, as it was sent. It is empty for any frame but a data frame that has one."""
    control = int.from_bytes(psdu[:2], "little")
    if control & _VERSION_AND_TYPE != _DATA or control & _NO_BODY:
        return b""
    header = HEADER_BYTES
    if control & _TO_AND_FROM_DS == _TO_AND_FROM_DS:
        header += 6  # Address 4
    if control & _QOS:
        header += 6 if control & _ORDER else 2  # QoS Control, and then HT Control
    return psdu[header:-FCS_BYTES]
