"""Classic pcap files, little-endian with times in microseconds, as Wireshark and tcpdump read them."""

import math
import struct
from typing import BinaryIO

_MAGIC = 0xA1B2C3D4
_VERSION = (2, 4)
# The longest record that libpcap reads.
LONGEST_RECORD = 262_144


def file_header(link_type: int) -> bytes:
    """What a file begins with, whose records are all of `link_type`, one of pcap's LINKTYPE numbers."""
    return struct.pack("<IHHiIII", _MAGIC, *_VERSION, 0, 0, LONGEST_RECORD, link_type)


def record(time: float, packet: bytes) -> bytes:
    """One packet at `time`, in seconds since 1970 or since the capture began.

    A time that the format cannot hold is written as 0, so that the packet is kept.
    """
    microseconds = round(time * 1e6) if math.isfinite(time) else 0
    seconds, microseconds = divmod(microseconds if 0 <= microseconds < 2**32 * 10**6 else 0, 10**6)
    kept = packet[:LONGEST_RECORD]
    return struct.pack("<IIII", seconds, microseconds, len(kept), len(packet)) + kept


class PcapWriter:
    """Writes to an open binary file, which stays the caller's. Without packets it is still a pcap file."""

    def __init__(self, file: BinaryIO, link_type: int) -> None:
        self._file = file
        file.write(file_header(link_type))

    def write(self, time: float, packet: bytes) -> None:
        """Append a `record`."""
        self._file.write(record(time, packet))
