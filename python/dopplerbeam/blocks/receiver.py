"""The Receiver block."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..model.calibration import CalibrationSource
from ..model.link import Link, require_link
from ..reception.receiver import Receiver
from ..waveforms.base import Received
from .base import radio_tags, vector
from .frame_sync import tag_reach
from .staged import PDUS, DetectionRelay, publish_pdus
from .tracking_detector import extra_ports


class receiver(DetectionRelay):
    """Every stage in one block. Input: the array stream.

    Outputs, an item for each frame: the data cells, their error variances, then each of `extras`.
    The `estimates` port publishes a dictionary for each frame. If the frames carry packets, the
    `pdus` port publishes each message. Where frames differ in size, cells and variances are plain
    streams, with each frame's tags on its first cell.

    Args:
        method: "tracking", "no-cobp" or "optimal-cobp".
        start: frames lie back to back from this sample. None searches for them.
        calibration: a Calibration, or its file.
        condition: whether the Conditioner runs first.
        bank, search: for the paper's receivers, as on the CFO/COBP Estimator.
        threads, extras: for the tracking receiver, as on the Tracking Detector.
    """

    def __init__(
        self,
        link: Link,
        method: str = "tracking",
        start: int | None = None,
        *,
        calibration: CalibrationSource = None,
        condition: bool = True,
        bank: str = "fft",
        search: str = "scan",
        threads: int = 1,
        extras: Sequence[str] = (),
    ) -> None:
        ports = extra_ports(require_link(link), extras)
        whole = Receiver(
            link,
            method,
            start,
            calibration=calibration,
            condition=condition,
            bank=bank,
            search=search,
            threads=threads,
            extras=tuple(ports),
        )
        super().__init__("Receiver", link, vector(link.antennas), ports, [PDUS], whole.notes)
        self._receiver = whole
        self._reach = tag_reach(link, start) if whole.format else 1

    def summary(self) -> dict[str, Any]:
        """Counts, medians, warnings and what each stage has learnt so far, as in summary.json."""
        return self._receiver.summary()

    def _feed(self, items: np.ndarray, tags: list[Any]) -> None:
        self._intake.recount(tags)
        for tag in tags:
            self._carrier.add(tag.offset, tag)
        self._deliver(self._receiver.process(items, radio_tags(tags)))
        self._carrier.trim()

    def _finish(self) -> None:
        self._deliver(self._receiver.flush())

    def _deliver(self, batches: Iterable[Received]) -> None:
        for batch in batches:
            publish_pdus(self._herald, batch.pdus)
            self._send_detections(batch.detections, batch.columns, self._reach)
