"""The seam between channel estimation and decoding: all that the decoders know of the air."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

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


# Takes (subframes, 14, N, antennas) complex64 time samples without prefixes, each port's known cells, and
# each subframe's place in their cycle.
Estimator = Callable[[np.ndarray, Sequence[FrameFormat], np.ndarray], Matched]
