"""The Beamformer Bank block."""

import numpy as np

from ..model.link import Link, require_link
from .items import symbol_item
from .paper_items import beam_item, estimate_item
from .staged import StageBlock


class beamformer_bank(StageBlock):
    """Weighs the antennas and forms one beam for each. Output: beams.

    Inputs: symbols from CP Removal, and estimates from the CFO/COBP Estimator, which give the
    weights and the beams' directions.
    """

    def __init__(self, link: Link) -> None:
        estimates, beams = estimate_item(require_link(link)), beam_item(link)
        super().__init__("Beamformer Bank", link, [symbol_item(link), estimates], beams)
        self._estimates, self._beams = estimates, beams

    def _transform(self, inputs: list[np.ndarray], out: np.ndarray) -> None:
        symbols, estimates = inputs
        bank = self._estimates.bank(estimates, self.name())
        bank.beamform(symbols["data"], estimates["estimate"]["weights"], out["data"])
        self._beams.stamp(out, estimates["estimate"], bank)
