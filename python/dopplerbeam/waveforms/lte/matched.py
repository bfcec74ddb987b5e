"""The seam between channel estimation and decoding: all that the decoders know of the air."""

from typing import NamedTuple

import numpy as np

from ...dsp.frames import Detections
from ...model.frame_format import FrameFormat


class Matched(NamedTuple):
    """Each port's matched filter for y = Σ_p h_p·x_p + noise, where y and h_p are vectors over the antennas.

    Every value is finite. `Layout.ranked` says where a channel's cells lie on the last axis.

    Attributes:
        cells: (subframes, ports, data cells) complex64: h_pᴴ·y / |h_p|².
        variances: the same shape, float32 and positive: the noise's power over |h_p|².
    """

    cells: np.ndarray
    variances: np.ndarray

    @staticmethod
    def of(found: Detections, format: FrameFormat) -> "Matched":
        shape = (len(found), -1, format.data_cells)
        return Matched(found.cells.reshape(shape), found.variances.reshape(shape))
