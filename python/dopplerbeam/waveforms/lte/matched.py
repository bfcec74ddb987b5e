"""The seam between channel estimation and decoding: all that the decoders know of the air."""

from dataclasses import dataclass

import numpy as np

from ...dsp.frames import Detections
from ...model.frame_format import FrameFormat


@dataclass(frozen=True)
class Matched:
    """Sufficient statistics of y = Σ_p h_p·x_p + noise, where y and h_p are vectors over the antennas.

    The noise is white. An estimator that knows better, by antenna or by cell, whitens y and h_p first.
    Every value is finite. Cells are in FFT order.

    Attributes:
        outputs: (subframes, ports, 14, N) complex64: z_p = h_pᴴ·y.
        products: (subframes, ports, ports, 14, N) complex64: h_pᴴ·h_q.
        noise: (subframes,) its power in one cell of one antenna.
    """

    outputs: np.ndarray
    products: np.ndarray
    noise: np.ndarray

    @staticmethod
    def of(found: Detections, format: FrameFormat) -> "Matched":
        """From a detector's cells. It treats each port alone, so the products between ports are 0.

        They only matter as far as the channel differs between neighbouring subcarriers.
        """
        count, ports, places = len(found), len(format.ports), np.flatnonzero(format.data_mask)
        gains = 1 / found.variances.reshape(count, ports, -1)
        outputs = np.zeros((count, ports, format.bits.size), np.complex64)
        products = np.zeros((count, ports, *outputs.shape[1:]), np.complex64)
        outputs[..., places] = found.cells.reshape(gains.shape) * gains
        for port in range(ports):
            products[:, port, port][:, places] = gains[:, port]
        grids = (each.reshape(*each.shape[:-1], *format.bits.shape) for each in (outputs, products))
        return Matched(next(grids), next(grids), np.ones(count))
