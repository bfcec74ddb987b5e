"""The CFO/COBP Estimator block."""

import numpy as np
import pmt

from ..dsp.paper import frequency_columns
from ..model.calibration import CalibrationSource
from ..model.link import Link, require_link
from ..reception.table import Tabulator
from .estimating import Estimating
from .items import Item
from .paper_items import PaperItem
from .staged import ESTIMATES, StageBlock, publish_estimates


class cfo_cobp_estimator(Estimating, StageBlock):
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
        item = PaperItem(require_link(link), "estimates")
        super().__init__("CFO/COBP Estimator", link, [Item(link, "symbols")], item, carries_tags=False)
        self._set_up_estimator(link, calibration, method=method, bank=bank, search=search)
        self._tabulator = Tabulator(link)
        self.message_port_register_out(pmt.intern(ESTIMATES))

    def set_search(self, search: str) -> None:
        """Go on with the search "scan", "origin" or "grid"."""
        self._retune(search=search)

    def _transform(self, inputs: list[np.ndarray], out: np.ndarray) -> None:
        estimates, origin = self._estimate(inputs[0], out), inputs[0]["origin"]
        if self._has_listeners(pmt.intern(ESTIMATES)):
            columns = frequency_columns(estimates, origin) | {"weights": estimates["weights"]}
            publish_estimates(self, self._tabulator(origin, columns))
