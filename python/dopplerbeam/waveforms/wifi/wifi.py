"""802.11a, g and p as a waveform of the receiver."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...dsp.frames import ORIGIN, Detections, Detector, Frames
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
        self._framer = PacketFramer(
            link.antennas, self._detect, threads=getattr(self._detector, "threads", None)
        )
        self._timeline = Timeline(self._sample_rate, notes)
        self._bytes = self._rescued = 0

    def process(self, samples: np.ndarray, tags: Sequence[Tag]) -> list[Received]:
        return self.prepare(samples, tags)()

    def prepare(self, samples: np.ndarray, tags: Sequence[Tag]) -> Callable[[], list[Received]]:
        return partial(self._read, self._framer.prepare(samples), tags)

    def flush(self) -> list[Received]:
        received = self._deliver(self._framer.flush())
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

    def _read(self, packets: Callable[[], list[Packet]], tags: Sequence[Tag]) -> list[Received]:
        self._timeline.add(tags)
        received = self._deliver(packets())
        oldest = self._framer.oldest
        self._timeline.forget(oldest)
        self._timeline.take_steps(oldest)
        return received

    def _detect(self, frames: Frames) -> Detections:
        self._timeline.stamp(frames.origin)
        return self._detector.process(frames)

    def _deliver(self, packets: list[Packet]) -> list[Received]:
        runs = _runs(packets)
        # Larger results have a shape that follows the packet's.
        if packets and not packets[0].batch.extras:
            return [self._received(packets, _end_to_end([found for _, found in runs]))]
        return [self._received(*run) for run in runs]

    def _received(self, packets: list[Packet], found: Detections) -> Received:
        columns = {
            "cells": np.array([packet.batch.cells.shape[1] for packet in packets]),
            "rate_mbps": np.array([packet.header.rate.mbps(self._sample_rate) for packet in packets]),
            "length": np.array([packet.header.length for packet in packets]),
            "crc_ok": np.array([packet.crc_ok for packet in packets]),
            "passes": np.array([packet.passes for packet in packets]),
        }
        facts = [found.origin[name] for name in ("sample", "time", "carrier")]
        facts += [found.estimates[name] for name in ("snr_db", "offset")]
        pdus, bodies, records, stated = [], [], [], self.link.states("carrier")
        for packet, sample, time, carrier, snr_db, offset in zip(
            packets, *(each.tolist() for each in facts), strict=True
        ):
            if not packet.crc_ok:
                continue
            carrier = self.link.carrier if stated or math.isnan(carrier) else carrier
            seconds = sample / self._sample_rate
            header = radiotap.radiotap(self._standard, packet.header.rate, seconds, carrier)
            records.append(pcap.record(seconds if math.isnan(time) else time, header + packet.psdu))
            self._rescued += packet.passes > 1
            bodies.append(mac.data_body(packet.psdu))
            pdus.append(self._pdu(packet, snr_db, carrier, offset))
        files = {PAYLOAD: b"".join(bodies), PACKETS: b"".join(records)}
        self._bytes += len(files[PAYLOAD])
        return Received(found, columns, pdus, files)

    def _pdu(self, packet: Packet, snr_db: float, carrier: float, offset: float) -> Pdu:
        """As gr-ieee802-11's Decode MAC sends it: the frame without its FCS, with its keys and types."""
        facts = {
            "frame bytes": np.uint64(packet.header.length),
            "encoding": np.uint64(packet.header.rate.number),
            "snr": snr_db,
            "nominal frequency": float(carrier),
            "frequency offset": offset * self._sample_rate / SUBCARRIERS,
            "dlt": _PDU_LINK_TYPE,
        }
        return Pdu(facts, packet.psdu[: -mac.FCS_BYTES])


def _runs(packets: list[Packet]) -> list[tuple[list[Packet], Detections]]:
    """The packets in runs that were neighbours in one batch, each with its detections."""
    runs: list[list[Packet]] = []
    for packet in packets:
        if runs and packet.batch is runs[-1][-1].batch and packet.row == runs[-1][-1].row + 1:
            runs[-1].append(packet)
        else:
            runs.append([packet])
    return [
        (run, run[0].batch if len(run) == len(run[0].batch) else run[0].batch[run[0].row : run[-1].row + 1])
        for run in runs
    ]


def _end_to_end(batches: list[Detections]) -> Detections:
    """One batch, whose cells and variances are flat unless there is only one."""
    if len(batches) == 1:
        return batches[0]
    return Detections(
        np.concatenate([batch.cells.ravel() for batch in batches]),
        np.concatenate([batch.variances.ravel() for batch in batches]),
        np.frombuffer(bytearray().join(batch.origin.tobytes() for batch in batches), ORIGIN),
        {name: np.concatenate([batch.estimates[name] for batch in batches]) for name in batches[0].estimates},
    )


def _standard_of(link: Link) -> str:
    return values.choice("standard", link.standard, SAMPLE_RATES)
