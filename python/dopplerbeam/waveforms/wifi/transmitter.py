"""Packets from MAC frames, or from bytes that need a frame around them."""

from collections.abc import Iterator

import numpy as np

from ...support import values
from ...support.errors import InputError
from ..native.waveform import LEVEL_DB, PEAK
from . import mac, ppdu
from .coding import LONGEST_PSDU, SCRAMBLER_PERIOD
from .rates import RATES, SAMPLE_RATES, rate_of

# QPSK at rate 1/2: 6 Mb/s in 802.11p, and 12 in the others.
DEFAULT_RATE = RATES[2]
# The short interframe space: 16 µs at 20 MS/s and 32 µs at 10 (Table 17-21).
GAP_SAMPLES = 320
# Ethernet's, which other stations' MAC layers also take.
BODY_BYTES = 1500


class Transmitter:
    """Makes each packet with the silence after it: (samples,) complex64, never above `PEAK` in magnitude.

    Args:
        standard: one of `SAMPLE_RATES`.
        level_db: a packet's mean power relative to full scale. One that would clip is turned down whole.
        gap: samples of silence after each packet.
        body_bytes: the most that `send` puts into a frame.
    """

    def __init__(
        self,
        standard: str,
        rate_mbps: float | None = None,
        level_db: float = LEVEL_DB,
        gap: int = GAP_SAMPLES,
        body_bytes: int = BODY_BYTES,
    ) -> None:
        self.standard = values.choice("standard", standard, SAMPLE_RATES)
        self.rate = DEFAULT_RATE if rate_mbps is None else rate_of(self.standard, rate_mbps)
        self._gain = 10 ** (level_db / 20) / np.sqrt(ppdu.USED.mean())
        self._silence = np.zeros(values.whole("gap", gap, 0), np.complex64)
        self._body_bytes = values.whole("body_bytes", body_bytes, 1, mac.LONGEST_BODY)
        self._packets = 0

    def send_psdu(self, psdu: bytes) -> np.ndarray:
        """The packet of a whole MAC frame with its FCS, as from a PDU marked `crc_included`."""
        if not 1 <= len(psdu) <= LONGEST_PSDU:
            raise InputError(f"an {self.standard} packet holds 1 to {LONGEST_PSDU} bytes, not {len(psdu)}")
        packet = ppdu.modulate(psdu, self.rate, 1 + self._packets % SCRAMBLER_PERIOD)
        self._packets += 1
        packet *= np.float32(min(self._gain, PEAK / np.sqrt((packet.real**2 + packet.imag**2).max())))
        return np.concatenate([packet, self._silence])

    def send(self, message: bytes) -> Iterator[np.ndarray]:
        """The packets of numbered broadcast data frames whose bodies, end to end, are `message`."""
        for first in range(0, max(len(message), 1), self._body_bytes):
            yield self.send_psdu(mac.data_frame(message[first : first + self._body_bytes], self._packets))
