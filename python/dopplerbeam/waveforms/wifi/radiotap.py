"""The radiotap header, which tells Wireshark how a frame was received."""

import struct

from .rates import SAMPLE_RATES, Rate

LINK_TYPE = 127  # LINKTYPE_IEEE802_11_RADIOTAP
# The fields TSFT, Flags, Rate and Channel. In this order each is aligned as it must be.
_PRESENT = 0b1111
_HEADER = struct.Struct("<BBHIQBBHH")
_FCS_AT_END = 0x10
_OFDM, _BAND_2GHZ, _BAND_5GHZ, _HALF_RATE = 0x0040, 0x0080, 0x0100, 0x4000


def radiotap(standard: str, rate: Rate, seconds: float, carrier: float) -> bytes:
    """The header of a frame that keeps its FCS, `seconds` into the stream, at `carrier` Hz."""
    sample_rate, megahertz = SAMPLE_RATES[standard], round(carrier / 1e6)
    flags = _OFDM | (_HALF_RATE if standard == "802.11p" else 0)
    # A recording may have been made anywhere, and is then in neither band.
    if 2400 <= megahertz <= 2500:
        flags |= _BAND_2GHZ
    elif 4900 <= megahertz <= 5925:
        flags |= _BAND_5GHZ
    return _HEADER.pack(
        0,
        0,
        _HEADER.size,
        _PRESENT,
        max(round(seconds * 1e6), 0),
        _FCS_AT_END,
        round(2 * rate.mbps(sample_rate)),
        megahertz if megahertz < 1 << 16 else 0,
        flags,
    )
