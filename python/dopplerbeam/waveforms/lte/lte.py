"""LTE as a waveform of the shared receiver."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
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
        return partial(map, self._received, self.downlink.process(samples))

    def flush(self) -> Iterator[Received]:
        return map(self._received, self.downlink.flush())

    def summary(self) -> dict[str, Any]:
        return {"lost_frames": self._lost, **self.downlink.summary()}

    def headlines(self) -> dict[str, str]:
        return self.downlink.headlines()

    def _received(self, delivery: Delivery) -> Received:
        found, decoded, origin = delivery.found, delivery.decoded, delivery.found.origin.copy()
        times = self._date(origin, delivery.subframes)
        attempts = [each.attempt for each in decoded if each.attempt] or [_NO_ATTEMPT]
        blocks = [(time, block) for time, each in zip(times, decoded, strict=True) for block in each.blocks]
        counts = np.array([len(each.attempt.cells) if each.attempt else 0 for each in decoded])
        return Received(
            Detections(
                _end_to_end([each.cells for each in attempts]),
                _end_to_end([each.variances for each in attempts]),
                origin,
                found.estimates,
                found.extras,
            ),
            {"cells": counts} | delivery.columns(),
            [Pdu(block.facts(), block.data) for _, block in blocks],
            {
                PAYLOAD: delivery.payload,
                PACKETS: b"".join([mac_pcap.record(time, block) for time, block in blocks]),
            },
        )

    def _date(self, origin: np.ndarray, batch: Subframes) -> list[float]:
        """Fills in the times, the carriers and the losses. Gives times that need no tags."""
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
        if not batch.continues and self._last_sample is not None:
            elapsed = (samples[0] - self._last_sample) / rate * _SUBFRAMES_A_SECOND
            lost = max(round(elapsed / (1 if batch.cell.duplex == "fdd" else 5)) - 1, 0)
            origin["lost_before"][0] = lost
            self._lost += lost
        self._last_sample = samples[-1]
        return [
            sample / rate if math.isnan(time) else time for sample, time in zip(samples, times, strict=True)
        ]


def _end_to_end(parts: list[np.ndarray]) -> np.ndarray:
    """With no copy, if they are all the parts of one array, as those of `SharedChannel.first_tries` are."""
    whole = parts[0].base
    if (
        whole is not None
        and all([part.base is whole for part in parts])
        and sum(map(len, parts)) == len(whole)
    ):
        return whole
    return np.concatenate(parts)
