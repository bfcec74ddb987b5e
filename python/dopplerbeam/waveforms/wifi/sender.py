"""802.11's transmitter, for the commands, the blocks and the emulator."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...model.link import Link
from ...model.standards import STANDARDS
from ...support import values
from ..sending import Sender, Sent
from . import mac, ppdu
from .coding import Header
from .transmitter import BODY_BYTES, GAP_SAMPLES, Transmitter

# LINKTYPE_IEEE802_11, by which a receiver's PDU says that it is a MAC frame without its FCS.
_MAC_FRAME = 105


class _Psdu(bytes):
    """A whole MAC frame with its FCS."""


class WifiSender(Sender):
    """Messages become the bodies of broadcast data frames, each followed by a short interframe space."""

    options = ("rate_mbps", "packet_bytes")

    def __init__(
        self, link: Link, level_db: float, rate_mbps: Any = None, packet_bytes: Any = BODY_BYTES
    ) -> None:
        super().__init__(link, level_db)
        assert link.standard
        self.room = values.whole("packet_bytes", packet_bytes, 1, mac.LONGEST_BODY)
        mbps = None if rate_mbps is None else values.number("rate_mbps", rate_mbps)
        self._transmitter = Transmitter(link.standard, mbps, level_db, body_bytes=self.room)
        rate = self._transmitter.rate
        full = Header(rate, mac.HEADER_BYTES + self.room + mac.FCS_BYTES)
        self.period = (ppdu.packet_samples(full) + GAP_SAMPLES) * self._ratio
        self.label = f"{link.standard} at {rate.mbps(link.at_own_rate.sample_rate):g} Mb/s"
        self._occupy(STANDARDS[link.standard].bandwidth(link.sample_rate))

    def message(self, facts: Mapping[str, Any], content: bytes) -> bytes:
        """A whole MAC frame, from gr-ieee802-11's WiFi MAC or from a receiver, goes out as it is."""
        if facts.get("crc_included"):
            return _Psdu(content)
        return _Psdu(mac.with_fcs(content)) if facts.get("dlt") == _MAC_FRAME else content

    def _send(self, messages: Iterator[bytes]) -> Iterator[Sent]:
        for message in messages:
            if isinstance(message, _Psdu):
                yield Sent(self._transmitter.send_psdu(message)[:, None], 1, mac.data_body(message))
                continue
            for number, packet in enumerate(self._transmitter.send(message)):
                yield Sent(packet[:, None], 1, message[number * self.room : (number + 1) * self.room])

    def _idle(self) -> Sent:
        return next(self._send(iter([b""])))
