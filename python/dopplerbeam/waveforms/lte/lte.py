"""LTE as a waveform of the shared receiver."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from ...dsp.frames import Detector
from ...model.link import Link
from ...support.errors import InputError, Notes
from ...support.tags import RX_FREQ, RX_TIME, Tag
from ..base import PACKETS, PAYLOAD, Pdu, Received, Timing, Waveform
from . import mac_pcap
from .cell import SPACING_HZ
from .decoder import Decoded
from .downlink import Delivery, Downlink

_SUBFRAMES_A_SECOND = 1000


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
        for delivery in deliveries:
            columns = delivery.columns()
            origin = self._origin(delivery)
            times = np.where(
                np.isnan(origin["time"]), origin["sample"] / self.link.sample_rate, origin["time"]
            )
            equalised = [_equalised(each) for each in delivery.decoded]
            sizes = [len(cells) for cells, _ in equalised]
            for _, group in groupby(range(len(origin)), sizes.__getitem__):
                rows = list(group)
                cells, variances = (np.array([equalised[row][part] for row in rows]) for part in (0, 1))
                blocks = [(times[row], block) for row in rows for block in delivery.decoded[row].blocks]
                yield Received(
                    replace(
                        delivery.found[rows[0] : rows[-1] + 1],
                        cells=cells,
                        variances=variances,
                        origin=origin[rows],
                    ),
                    {name: column[rows] for name, column in columns.items()},
                    [Pdu(block.facts(), block.data) for _, block in blocks],
                    {
                        PAYLOAD: b"".join(block.data for _, block in blocks if block.assignment),
                        PACKETS: b"".join(mac_pcap.record(time, block) for time, block in blocks),
                    },
                )

    def _origin(self, delivery: Delivery) -> np.ndarray:
        subframes, rate, origin = delivery.subframes, self.link.sample_rate, delivery.found.origin.copy()
        samples = origin["sample"]
        for each in origin:
            while self._tags and self._tags[0].sample <= each["sample"]:
                tag = self._tags.popleft()
                if tag.key == RX_TIME:
                    self._epoch = sum(tag.value) - tag.sample / rate
                else:
                    self._carrier = tag.value
            each["time"], each["carrier"] = self._epoch + each["sample"] / rate, self._carrier
        if not subframes.continues and self._last_sample is not None:
            elapsed = (samples[0] - self._last_sample) / rate * _SUBFRAMES_A_SECOND
            lost = max(round(elapsed / (1 if subframes.cell.duplex == "fdd" else 5)) - 1, 0)
            origin["lost_before"][0] = lost
            self._lost += lost
        self._last_sample = int(samples[-1])
        return origin


def _equalised(decoded: Decoded) -> tuple[np.ndarray, np.ndarray]:
    """The assigned cells, and the power of their errors."""
    if decoded.attempt is None:
        return np.empty(0, np.complex64), np.empty(0, np.float32)
    variances = 1 / np.maximum(decoded.attempt.gains, np.float32(1e-30))
    return decoded.attempt.outputs * variances, variances
