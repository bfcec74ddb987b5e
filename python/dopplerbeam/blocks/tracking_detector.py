"""The Tracking Detector block."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..dsp.frames import Detections
from ..dsp.tracking import ANGLES_DEG, TrackingDetector
from ..model.calibration import CalibrationSource, calibration_for, known_gains
from ..model.link import Link, require_link
from ..support import values
from .base import Port, vector
from .items import as_frames, one_format, symbol_item
from .staged import DetectorBlock


def extra_ports(link: Link, extras: Sequence[str]) -> dict[str, Port]:
    """The port of each further output of the tracking receiver, in the order asked for."""
    ports = {
        "angle_power": vector(len(ANGLES_DEG), np.float32),
        "channel": vector(link.symbols * link.subcarriers * link.antennas),
    }
    names = [
        values.choice("extras", name, ports) for name in ([extras] if isinstance(extras, str) else extras)
    ]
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
        gains = known_gains(calibration_for(link, calibration))
        detector = TrackingDetector(link, gains=gains, threads=threads, extras=tuple(ports))
        super().__init__("Tracking Detector", link, symbol_item(link), ports)
        self._detector = detector

    def summary(self) -> dict[str, Any]:
        """What it has learnt so far, as plain data."""
        return self._detector.summary()

    def _detect(self, records: np.ndarray) -> Detections:
        return self._detector.process(as_frames(self._link, records))

    def _flush(self) -> Detections:
        return self._detector.flush()
