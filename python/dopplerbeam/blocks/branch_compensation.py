"""The Branch Compensation block."""

import numpy as np

from ..model.link import Link, require_link
from .paper_items import PaperItem
from .staged import StageBlock


class branch_compensation(StageBlock):
    """Removes from each beam its own frequency, doppler · cos θ + offset. Output: beams.

    Inputs: beams from the Beamformer Bank, and estimates from the CFO/COBP Estimator.
    """

    def __init__(self, link: Link) -> None:
        estimates, beams = PaperItem(require_link(link), "estimates"), PaperItem(link, "beams")
        super().__init__("Branch Compensation", link, [beams, estimates], beams)
        self._estimates, self._beams = estimates, beams

    def _transform(self, inputs: list[np.ndarray], out: np.ndarray) -> None:
        beams, estimates = inputs
        self._estimates.check(estimates, self.name())
        for part, bank in self._beams.by_bank(beams, self.name()):
            found = estimates["estimate"][part]
            frequencies = bank.frequencies(found["doppler"], found["offset"])
            bank.compensate(beams["data"][part], frequencies, out["data"][part])
            self._beams.stamp(out[part], found, bank)
