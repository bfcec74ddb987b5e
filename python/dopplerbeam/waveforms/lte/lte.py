"""LTE as a waveform of the shared receiver."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...dsp.frames import Detections, Detector
from ...model.link import Link
from ...support.errors import InputError, Notes
from ...support.tags import RX_FREQ, RX_TIME, Tag
from ..base import PACKETS, PAYLOAD, Pdu, Received, Timing, Waveform
from . import mac_pcap
from .cell import SPACING_HZ
from .downlink import Delivery, Downlink
from .shared import Attempt

_SUBFRAMES_A_SECOND = 1000
_NO_ATTEMPT = Attempt(None, False, np.empty(0, np.complex64), np.empty(0, np.float32))


class Lte(Waveform):
    """A frame is a subframe, and its cells are those of the identifier's assignment, if it has one.

    The stream runs at the link's `sample_rate`, a multiple of 1.92 MS/s.
    """

    subcarrier_hz = SPACING_HZ

    def __init__(
        self, link: Link, timing: Timing, new_detector: Callable[[Link], Detector], notes: Notes
    ) -> None:
        super().__init__(link, timing, new_detector, notes)
        if timing is not None:
            raise InputError("LTE subframes are always searched for, so no start can be given.")
        self.files = {PAYLOAD: b"", PACKETS: mac_pcap.FILE_HEADER}
        self.downlink = Downlink(link, new_detector(link), notes)
        self._tags: deque[Tag] = deque()
        self._epoch = self._carrier = math.nan  # The time of sample 0, and the carrier, by the last tags.
        self._last_sample: int | None = None
        self._lost = 0

    def process(self, samples: np.ndarray, tags: Sequence[Tag]) -> Iterator[Received]:
        self._tags.extend(tag for tag in tags if tag.key in (RX_TIME, RX_FREQ))
        return self._received(self.downlink.process(samples))

    def flush(self) -> Iterator[Received]:
        return self._received(self.downlink.flush())

    def summary(self) -> dict[str, Any]:
        return {"lost_frames": self._lost, **self.downlink.summary()}

    def headlines(self) -> dict[str, str]:
        return self.downlink.headlines()

    def _received(self, deliveries: Iterable[Delivery]) -> Iterator[Received]:
        """All of them as one batch. Their detectors' cells are let go one by one."""
        found, tables, attempts, blocks = [], [], [], []
        for delivery in deliveries:
            origin = self._origin(delivery)
            none = np.empty((len(origin), 0))
            found.append(Detections(none, none, origin, delivery.found.estimates, delivery.found.extras))
            tables.append(delivery.columns())
            attempts += [each.attempt or _NO_ATTEMPT for each in delivery.decoded]
            for (sample, time), each in zip(
                origin[["sample", "time"]].tolist(), delivery.decoded, strict=True
            ):
                time = sample / self.link.sample_rate if math.isnan(time) else time
                blocks += [(time, block) for block in each.blocks]
        if not found:
            return
        columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        yield Received(
            replace(
                Detections.join(self.link, found),
                cells=np.concatenate([each.cells for each in attempts]),
                variances=np.concatenate([each.variances for each in attempts]),
            ),
            {"cells": np.array([len(each.cells) for each in attempts])} | columns,
            [Pdu(block.facts(), block.data) for _, block in blocks],
            {
                PAYLOAD: b"".join(block.data for _, block in blocks if block.assignment),
                PACKETS: b"".join(mac_pcap.record(time, block) for time, block in blocks),
            },
        )

    def _origin(self, delivery: Delivery) -> np.ndarray:
        subframes, rate, origin = delivery.subframes, self.link.sample_rate, delivery.found.origin.copy()
        samples, times, carriers = origin["sample"].tolist(), [], []
        for sample in samples:
            while self._tags and self._tags[0].sample <= sample:
                tag = self._tags.popleft()
                if tag.key == RX_TIME:
                    self._epoch = sum(tag.value) - tag.sample / rate
                else:
                    self._carrier = tag.value
            times.append(self._epoch + sample / rate)
            carriers.append(self._carrier)
        origin["time"], origin["carrier"] = times, carriers
        if not subframes.continues and self._last_sample is not None:
            elapsed = (samples[0] - self._last_sample) / rate * _SUBFRAMES_A_SECOND
            lost = max(round(elapsed / (1 if subframes.cell.duplex == "fdd" else 5)) - 1, 0)
            origin["lost_before"][0] = lost
            self._lost += lost
        self._last_sample = samples[-1]
        return origin
