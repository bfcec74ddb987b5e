"""The Tracking Detector block."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..dsp.frames import Detections
from ..dsp.tracking import ANGLES_DEG, TrackingDetector
from ..model.calibration import CalibrationSource, calibration_for, known_gains
from ..model.link import Link, require_link
from ..reception.extras import extra_names
from ..reception.wrappers import Slot
from .base import Port, vector
from .items import Item, as_frames, one_format
from .staged import DetectorBlock


def extra_ports(link: Link, extras: Sequence[str]) -> dict[str, Port]:
    """The port of each further output of a detector, in the order asked for."""
    ports = {
        "angle_power": vector(len(ANGLES_DEG), np.float32),
        "channel": vector(link.symbols * link.subcarriers * link.antennas),
    }
    names = extra_names(extras, list(ports))
    if "channel" in names:
        one_format(link, "the channel output")
    return {name: ports[name] for name in names}


class tracking_detector(DetectorBlock):
    """The tracking receiver. Input: symbols from CP Removal.

    Outputs, an item for each frame: the data cells, their error variances, then each of `extras`.
    The `estimates` port publishes a dictionary for each frame.

    Args:
        calibration: a Calibration or its file, as a starting point.
        threads: how many frames to work on at once; the results are the same.
        extras: "angle_power", 181 floats from 0° to 180°, and "channel", a complex vector that is
            (symbols, subcarriers, antennas) in FFT order.
    """

    def __init__(
        self,
        link: Link,
        *,
        calibration: CalibrationSource = None,
        threads: int = 1,
        extras: Sequence[str] = (),
    ) -> None:
        ports = extra_ports(require_link(link), extras)
        self._build = lambda source: TrackingDetector(
            link, gains=known_gains(calibration_for(link, source)), threads=threads, extras=tuple(ports)
        )
        detector = Slot(link, self._build(calibration))
        super().__init__("Tracking Detector", link, Item(link, "symbols"), ports, acquires=True)
        self._detector, self._detecting = detector, threading.Lock()

    def set_calibration(self, calibration: CalibrationSource) -> None:
        """Start again from a Calibration, its file, or None. No frame is lost."""
        detector = self._build(calibration)
        with self._detecting:
            self._detector.exchange(detector)

    def summary(self) -> dict[str, Any]:
        """What it has learnt so far, as plain data."""
        return self._detector.summary()

    def _detect(self, records: np.ndarray) -> Detections:
        with self._detecting:
            return self._detector.process(as_frames(self._link, records))

    def _flush(self) -> Detections:
        with self._detecting:
            return self._detector.flush()
