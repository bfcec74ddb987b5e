"""The Receiver block."""

import threading
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..dsp.frames import Detections, Frames
from ..dsp.paper import BANKS, SEARCHES
from ..model.calibration import CalibrationSource, calibration_for
from ..model.link import Link, require_link
from ..reception.detectors import METHODS, kind_of, receiver_name
from ..reception.receiver import Receiver
from ..support import values
from ..support.errors import Notes
from ..waveforms.base import Received
from .base import radio_tags, vector
from .frame_sync import tag_reach
from .qt_angle_doppler import ANGLE_DOPPLER, MapPublisher
from .staged import PDUS, DetectionRelay, publish_pdus
from .tracking_detector import extra_ports


class receiver(DetectionRelay):
    """Every stage in one block. Input: the array stream.

    Outputs, an item for each frame: the data cells, their error variances, then each of `extras`.
    The `estimates` port publishes a dictionary for each frame. If the frames carry packets, the
    `pdus` port publishes each message. Where frames differ in size, cells and variances are plain
    streams, with each frame's tags on its first cell. The `angle_doppler` port publishes a map a few
    times a second, for `qt_angle_doppler`.

    Args:
        method: "tracking", "no-cobp", "optimal-cobp", a standard's baseline, or your own as "module:Name".
        start: frames lie back to back from this sample. None searches for them.
        calibration: a Calibration, or its file.
        condition: whether the Conditioner runs first.
        bank, search: for the paper's receivers, as on the CFO/COBP Estimator.
        threads, extras: as on the Tracking Detector. The paper's receivers use threads too.
        verdict: whether warnings at the end say why frames were missed or decoded badly.

    Attributes:
        methods: the names of the module's own.
    """

    methods = METHODS

    def __init__(
        self,
        link: Link,
        method: str | type = "tracking",
        start: int | None = None,
        *,
        calibration: CalibrationSource = None,
        condition: bool = True,
        bank: str = "fft",
        search: str = "scan",
        threads: int = 1,
        extras: Sequence[str] = (),
        verdict: bool = True,
    ) -> None:
        ports, notes = extra_ports(require_link(link), extras), Notes()
        calibration = calibration_for(link, calibration, notes)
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
            notes=notes,
            observe=self._observe,
            verdict=verdict,
        )
        super().__init__("Receiver", link, vector(link.antennas), ports, [PDUS, ANGLE_DOPPLER], notes)
        self._receiver = whole
        self._reach = tag_reach(link, start) if whole.format else 1
        self._maps = MapPublisher(self._herald)
        self._settings = {"method": whole.method, "calibration": calibration, "bank": bank, "search": search}
        self._receiving = threading.Lock()

    def set_method(self, method: str | type) -> None:
        """Go on with another detector. No frame is lost, and a method that is refused changes nothing."""
        self._retune(method=receiver_name("method", method))

    def set_calibration(self, calibration: CalibrationSource) -> None:
        """Start the detector again from a Calibration, its file, or None. The Conditioner keeps its skew."""
        self._retune(calibration=calibration_for(self._link, calibration, self._receiver.notes))

    def set_bank(self, bank: str) -> None:
        """Choose the beams of the paper's receivers."""
        self._retune(bank=values.choice("bank", bank, BANKS))

    def set_search(self, search: str) -> None:
        """Choose the frequency search of the paper's receivers."""
        self._retune(search=values.choice("search", search, SEARCHES))

    def summary(self) -> dict[str, Any]:
        """Counts, medians, warnings and what each stage has learnt so far, as in summary.json."""
        return self._receiver.summary()

    def _feed(self, items: np.ndarray, tags: list[Any]) -> None:
        for tag in tags:
            self._carrier.add(tag.offset, tag)
        with self._receiving:
            batches = self._receiver.process(items, radio_tags(tags))
        self._deliver(batches)
        self._carrier.trim()

    def _finish(self) -> None:
        with self._receiving:
            self._deliver(self._receiver.flush())

    def _retune(self, **change: Any) -> None:
        with self._receiving:
            chosen: dict[str, Any] = self._settings | change
            method, notes = chosen["method"], self._receiver.notes
            options = {key: chosen[key] for key in ("bank", "search") if key in kind_of(method).options}
            if unused := change.keys() - {"method", "calibration", *options}:
                notes.warn(
                    "unused", f"{unused.pop()} has no effect until one of the paper's receivers is chosen"
                )
            elif chosen != self._settings:
                self._receiver.retune(method, chosen["calibration"], extras=self._extras, **options)
            self._settings = chosen

    def _observe(self, link: Link, symbols: Frames, found: Detections) -> None:
        self._maps.offer(link, symbols, found, self._receiver.gains)

    def _deliver(self, batches: Iterable[Received]) -> None:
        for batch in batches:
            publish_pdus(self._herald, batch.pdus)
            self._send_detections(batch.detections, batch.columns, self._reach)
