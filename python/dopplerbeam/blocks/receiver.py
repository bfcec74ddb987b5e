"""The Receiver block."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..dsp.frames import Detections
from ..model.calibration import CalibrationSource
from ..model.link import Link, require_link
from ..reception.chain import Chain
from ..waveforms.native import PacketDecoder
from .base import radio_tags, vector
from .frame_sync import tag_reach
from .packet_decoder import PDUS, publish_messages
from .staged import DetectionRelay
from .tracking_detector import extra_ports


class receiver(DetectionRelay):
    """Every stage in one block. Input: the array stream.

    Outputs, an item for each frame: the data cells, their error variances, then each of `extras`.
    The `estimates` port publishes a dictionary for each frame. If the link has a code, the `pdus`
    port publishes each message.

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
        chain = Chain(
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
        super().__init__("Receiver", link, vector(link.antennas), ports, [PDUS])
        self._chain = chain
        self._decoder = PacketDecoder(link, notes=chain.notes) if link.code != "none" else None
        self._reach = tag_reach(link, start)
        self._frames = 0

    def summary(self) -> dict[str, Any]:
        """Counts, warnings and what each stage has learnt so far, as in summary.json."""
        packets = {"packets": self._decoder.summary()} if self._decoder else {}
        return {"frames": self._frames, **self._chain.summary(), **packets}

    def _feed(self, items: np.ndarray, tags: list[Any]) -> None:
        for tag in tags:
            self._carrier.add(tag.offset, tag)
        self._deliver(self._chain.process(items, radio_tags(tags)))

    def _finish(self) -> None:
        self._deliver(self._chain.flush())
        if self._decoder:
            self._decoder.flush()

    def _deliver(self, detections: Detections) -> None:
        self._frames += len(detections)
        if self._decoder and len(detections):
            publish_messages(self._herald, self._decoder.process(detections.cells, detections.variances))
        self._send_detections(detections, self._reach)
