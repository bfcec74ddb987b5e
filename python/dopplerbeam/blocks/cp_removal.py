"""The CP Removal block."""

import numpy as np

from ..dsp.frames import remove_prefixes
from ..model.link import Link, require_link
from .items import Item, as_frames
from .staged import StageBlock


class cp_removal(StageBlock):
    """Drops each symbol's cyclic prefix. Input: frames from Frame Sync. Output: symbols."""

    def __init__(self, link: Link) -> None:
        self._link = require_link(link)
        super().__init__("CP Removal", link, [Item(link, "frames")], Item(link, "symbols"))

    def _transform(self, inputs: list[np.ndarray], out: np.ndarray) -> None:
        out["data"] = remove_prefixes(as_frames(self._link, inputs[0])).data
