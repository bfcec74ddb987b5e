"""802.11a, g and p as a waveform of the receiver."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...dsp.frames import Detections, Detector, Frames
from ...dsp.sync.timeline import Timeline
from ...model.link import Link
from ...support import values
from ...support.errors import InputError, Notes
from ...support.tags import Tag
from .. import pcap
from ..base import PACKETS, PAYLOAD, Pdu, Received, Timing, Waveform
from . import mac, radiotap
from .framer import Outcome, Packet, PacketFramer
from .rates import SAMPLE_RATES, SUBCARRIERS

# LINKTYPE_IEEE802_11: a MAC frame with nothing before it.
_PDU_LINK_TYPE = 105


class Wifi(Waveform):
    """Packets of any rate and length, from a stream at the standard's sample rate.

    The detector must return each frame's detections at once, since the frames stand alone.
    """

    def __init__(
        self, link: Link, timing: Timing, new_detector: Callable[[Link], Detector], notes: Notes
    ) -> None:
        super().__init__(link, timing, new_detector, notes)
        self._standard = _standard_of(link)
        if timing is not None:
            raise InputError(f"{self._standard} packets are always searched for, so start cannot be given")
        self._sample_rate = SAMPLE_RATES[self._standard]
        self.subcarrier_hz = self._sample_rate / SUBCARRIERS
        self.files = {PAYLOAD: b"", PACKETS: pcap.file_header(radiotap.LINK_TYPE)}
        self._detector = new_detector(link)
        self._framer = PacketFramer(link.antennas, self._detect)
        self._timeline = Timeline(self._sample_rate, notes)
        self._bytes = self._rescued = 0

    def process(self, samples: np.ndarray, tags: Sequence[Tag]) -> list[Received]:
        self._timeline.add(tags)
        received = [self._deliver(packet) for packet in self._framer.process(samples)]
        self._timeline.forget(self._framer.oldest)
        self._timeline.take_steps(self._framer.oldest)
        return received

    def flush(self) -> list[Received]:
        received = [self._deliver(packet) for packet in self._framer.flush()]
        counts = self._framer.counts
        good, later = counts[Outcome.GOOD], counts[Outcome.LATER_STANDARD]
        failed = counts[Outcome.BAD_FCS] + counts[Outcome.BAD_HEADER]
        if failed > good:
            self.notes.warn(
                "packets", f"{failed} of {failed + good} packets failed their header's check or their FCS"
            )
        if later and not good:
            self.notes.warn(
                "later standards", f"{later} packets are of 802.11n or later, which is not decoded"
            )
        return received

    def summary(self) -> dict[str, Any]:
        counts = self._framer.counts
        return {
            "packets": {
                "packets": counts[Outcome.GOOD],
                "bytes": self._bytes,
                "rescued_by_priors": self._rescued,
                "bad_fcs": counts[Outcome.BAD_FCS],
                "bad_headers": counts[Outcome.BAD_HEADER],
                "cut_short": counts[Outcome.CUT_SHORT],
                "later_standards": counts[Outcome.LATER_STANDARD],
            }
        }

    def headlines(self) -> dict[str, str]:
        text = "{packets} good, {bad_fcs} with a bad FCS, {later_standards} of later standards, {bytes} bytes"
        return {"Packets": text.format(**self.summary()["packets"])}

    def _detect(self, frames: Frames) -> Detections:
        self._timeline.stamp(frames.origin)
        return self._detector.process(frames)

    def _deliver(self, packet: Packet) -> Received:
        rate, length = packet.header
        row = {
            "rate_mbps": rate.mbps(self._sample_rate),
            "length": length,
            "crc_ok": packet.crc_ok,
            "passes": packet.passes,
        }
        columns = {name: np.array([value]) for name, value in row.items()}
        if not packet.crc_ok:
            return Received(packet.detections, columns)

        time, carrier = packet.detections.origin[["time", "carrier"]][0].tolist()
        carrier = self.link.carrier if math.isnan(carrier) or self.link.states("carrier") else carrier
        seconds = packet.sample / self._sample_rate
        header = radiotap.radiotap(self._standard, rate, seconds, carrier)
        files = {
            PAYLOAD: mac.data_body(packet.psdu),
            PACKETS: pcap.record(seconds if math.isnan(time) else time, header + packet.psdu),
        }
        self._bytes += len(files[PAYLOAD])
        self._rescued += packet.passes > 1
        return Received(packet.detections, columns, [self._pdu(packet, carrier)], files)

    def _pdu(self, packet: Packet, carrier: float) -> Pdu:
        """As gr-ieee802-11's Decode MAC sends it: the frame without its FCS, with its keys and types."""
        estimates = packet.detections.estimates
        facts = {
            "frame bytes": np.uint64(packet.header.length),
            "encoding": np.uint64(packet.header.rate.number),
            "snr": float(estimates["snr_db"][0]),
            "nominal frequency": float(carrier),
            "frequency offset": float(estimates["offset"][0]) * self._sample_rate / SUBCARRIERS,
            "dlt": _PDU_LINK_TYPE,
        }
        return Pdu(facts, packet.psdu[: -mac.FCS_BYTES])


def _standard_of(link: Link) -> str:
    return values.choice("standard", link.standard, SAMPLE_RATES)
