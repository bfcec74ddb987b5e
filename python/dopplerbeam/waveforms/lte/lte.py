"""LTE as a waveform of the shared receiver."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...dsp.frames import ORIGIN, Columns, Detections, Detector
from ...model.link import Link
from ...support.errors import InputError, Notes
from ...support.tags import RX_FREQ, RX_TIME, Tag
from ..base import PACKETS, PAYLOAD, Pdu, Received, Timing, Waveform
from . import mac_pcap
from .cell import SPACING_HZ
from .downlink import Delivery, Downlink
from .lock import Subframes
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
        return self.prepare(samples, tags)()

    def prepare(self, samples: np.ndarray, tags: Sequence[Tag]) -> Callable[[], Iterator[Received]]:
        self._tags.extend([tag for tag in tags if tag.key in (RX_TIME, RX_FREQ)])
        return partial(self._received, self.downlink.process(samples))

    def flush(self) -> Iterator[Received]:
        return self._received(self.downlink.flush())

    def summary(self) -> dict[str, Any]:
        return {"lost_frames": self._lost, **self.downlink.summary()}

    def headlines(self) -> dict[str, str]:
        return self.downlink.headlines()

    def _received(self, coming: Iterable[Delivery]) -> Iterator[Received]:
        """All of them as one batch."""
        if not (deliveries := list(coming)):
            return
        found = [each.found for each in deliveries]
        origin = np.concatenate([each.origin.view(np.int64) for each in found]).view(ORIGIN)
        self._date(origin, [each.subframes for each in deliveries])
        decoded = [each for delivery in deliveries for each in delivery.decoded]
        attempts = [each.attempt or _NO_ATTEMPT for each in decoded]
        times = np.where(np.isnan(origin["time"]), origin["sample"] / self.link.sample_rate, origin["time"])
        blocks = [
            (time, block) for time, each in zip(times.tolist(), decoded, strict=True) for block in each.blocks
        ]
        yield Received(
            Detections(
                np.concatenate([each.cells for each in attempts]),
                np.concatenate([each.variances for each in attempts]),
                origin,
                _joined([each.estimates for each in found]),
                _joined([each.extras for each in found]),
            ),
            {"cells": np.array([len(each.cells) for each in attempts])} | Delivery.columns(deliveries),
            [Pdu(block.facts(), block.data) for _, block in blocks],
            {
                PAYLOAD: b"".join([block.data for _, block in blocks if block.assignment]),
                PACKETS: b"".join([mac_pcap.record(time, block) for time, block in blocks]),
            },
        )

    def _date(self, origin: np.ndarray, batches: Sequence[Subframes]) -> None:
        """Fills in the times, the carriers and the losses."""
        rate, samples, times, carriers = self.link.sample_rate, origin["sample"].tolist(), [], []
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
        row = 0
        for batch in batches:
            if not batch.continues and self._last_sample is not None:
                elapsed = (samples[row] - self._last_sample) / rate * _SUBFRAMES_A_SECOND
                lost = max(round(elapsed / (1 if batch.cell.duplex == "fdd" else 5)) - 1, 0)
                origin["lost_before"][row] = lost
                self._lost += lost
            row += len(batch)
            self._last_sample = samples[row - 1]


def _joined(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
