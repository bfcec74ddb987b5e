"""The CFO/COBP Estimator block."""

import numpy as np
import pmt

from ..dsp.paper import Estimator, frequency_columns
from ..model.calibration import CalibrationSource, calibration_for, known_gains
from ..model.link import Link, require_link
from ..reception.table import frame_table
from .items import symbol_item
from .paper_items import estimate_item
from .staged import ESTIMATES, StageBlock, publish_estimates


class cfo_cobp_estimator(StageBlock):
    """Estimates each frame's doppler, offset and subarray weights. Input: symbols from CP Removal.

    Output: an estimate for each frame, for the Beamformer Bank and Branch Compensation.
    The `estimates` port publishes a dictionary for each frame.

    Args:
        method: "optimal-cobp" also weighs the link's subarrays; "no-cobp" takes them as equal.
        calibration: a Calibration, or its file.
        bank: beams on the FFT grid ("fft") or at evenly spaced angles ("angles").
            The later stages follow this choice.
        search: Newton's method from a coarse scan ("scan") or from (0, 0) ("origin"), or a full "grid".
    """

    def __init__(
        self,
        link: Link,
        method: str = "optimal-cobp",
        *,
        calibration: CalibrationSource = None,
        bank: str = "fft",
        search: str = "scan",
    ) -> None:
        gains = known_gains(calibration_for(require_link(link), calibration))
        estimator, item = Estimator(link, method, bank=bank, search=search, gains=gains), estimate_item(link)
        super().__init__("CFO/COBP Estimator", link, [symbol_item(link)], item, carries_tags=False)
        self._estimator, self._item = estimator, item
        self.message_port_register_out(pmt.intern(ESTIMATES))

    def _transform(self, inputs: list[np.ndarray], out: np.ndarray) -> None:
        estimates, origin = self._estimator.estimate(inputs[0]["data"]), inputs[0]["origin"]
        self._item.stamp(out, estimates, self._estimator.bank)
        if self._has_listeners(pmt.intern(ESTIMATES)):
            columns = frequency_columns(estimates, origin) | {"weights": estimates["weights"]}
            publish_estimates(self, frame_table(self._estimator.link, origin, columns))
