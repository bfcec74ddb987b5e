"""The MRC Detector block."""

import numpy as np

from ..dsp.frames import Detections
from ..dsp.paper import Combiner, detections
from ..model.link import Link, require_link
from .paper_items import PaperItem
from .staged import DetectorBlock


class mrc_detector(DetectorBlock):
    """Least-squares channel and maximum-ratio combining. Input: beams from Branch Compensation.

    Outputs, an item for each frame: the data cells, and their error variances.
    The `estimates` port publishes a dictionary for each frame.
    """

    def __init__(self, link: Link) -> None:
        beams, combiner = PaperItem(require_link(link), "beams"), Combiner(link)
        super().__init__("MRC Detector", link, beams)
        self._beams, self._combiner = beams, combiner

    def _detect(self, records: np.ndarray) -> Detections:
        self._beams.check(records, self.name())
        return detections(self._combiner.combine(records["data"]), records["estimate"], records["origin"])
