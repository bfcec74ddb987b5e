"""The Beamformer Bank block."""

import numpy as np

from ..model.link import Link, require_link
from .items import Item
from .paper_items import PaperItem
from .staged import StageBlock


class beamformer_bank(StageBlock):
    """Weighs the antennas and forms one beam for each. Output: beams.

    Inputs: symbols from CP Removal, and estimates from the CFO/COBP Estimator, which give the
    weights and the beams' directions.
    """

    def __init__(self, link: Link) -> None:
        estimates, beams = PaperItem(require_link(link), "estimates"), PaperItem(link, "beams")
        super().__init__("Beamformer Bank", link, [Item(link, "symbols"), estimates], beams)
        self._estimates, self._beams = estimates, beams

    def _transform(self, inputs: list[np.ndarray], out: np.ndarray) -> None:
        symbols, estimates = inputs
        for part, bank in self._estimates.by_bank(estimates, self.name()):
            found = estimates["estimate"][part]
            bank.beamform(symbols["data"][part], found["weights"], out["data"][part])
            self._beams.stamp(out[part], found, bank)
