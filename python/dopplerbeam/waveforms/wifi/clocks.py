"""A packet's own CFO and sample clock, measured over its whole length, and its symbols without them.

A clock that is off by ε delays sample n by ε·n. Two things show that. The phase between two pilot tones is
exact on a still channel, but wanders when it fades. The prefixes' place in the symbol is coarse, but stays
with the echoes at any speed. Both are series whose phase turns in proportion to the delay. Each is weighed
by how well it fits a steady turn, as the likelihood of a fit with unknown noise, so neither needs to be
told the speed. A slip that neither shows is left in.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._native import wifi as kernels
from ...dsp.paper.chunks import aligned_empty
from ...model.frame_format import FrameFormat
from ...support.sharing import Threads, share
from .ppdu import LONG_SYMBOLS, pilots
from .rates import SUBCARRIERS


def cut(
    frames: Sequence[np.ndarray],
    format: FrameFormat,
    clocks: np.ndarray,
    views: Sequence[np.ndarray | None] | None = None,
    threads: Threads | None = None,
) -> np.ndarray:
    """(frames, symbols, 64, antennas) complex64: the time samples without prefixes, CFO or slip.

    Args:
        frames: (frame samples, antennas) each.
        clocks: (frames, 2) float64: each one's CFO in subcarrier spacings, and its ε.
        views: each one's `Balance.view`, if the clocks are to be measured first. They then come with the
            preambles' CFOs, and leave with the whole packets'.
    """
    symbols = aligned_empty((len(frames), format.symbols, SUBCARRIERS, frames[0].shape[1]))
    common = (format.bodies, pilots(format.symbols - LONG_SYMBOLS) if views else None)
    rows: tuple[Any, ...] = (frames, views or [None] * len(frames), clocks, symbols)
    share(threads, kernels.cut, common, rows, symbols.size)
    return symbols
