"""The Branch Compensation block."""

import numpy as np

from ..model.link import Link, require_link
from .paper_items import beam_item, estimate_item
from .staged import StageBlock


class branch_compensation(StageBlock):
    """Removes from each beam its own frequency, doppler · cos θ + offset. Output: beams.

    Inputs: beams from the Beamformer Bank, and estimates from the CFO/COBP Estimator.
    """

    def __init__(self, link: Link) -> None:
        estimates, beams = estimate_item(require_link(link)), beam_item(link)
        super().__init__("Branch Compensation", link, [beams, estimates], beams)
        self._estimates, self._beams = estimates, beams

    def _transform(self, inputs: list[np.ndarray], out: np.ndarray) -> None:
        beams, estimates = inputs
        self._estimates.bank(estimates, self.name())
        bank, found = self._beams.bank(beams, self.name()), estimates["estimate"]
        bank.compensate(beams["data"], bank.frequencies(found["doppler"], found["offset"]), out["data"])
        self._beams.stamp(out, found, bank)
