"""A packet's own CFO and sample clock, measured over its whole length, and its symbols without them.

A clock that is off by ε delays sample n by ε·n. Two things show that. The phase between two pilot tones is
exact on a still channel, but wanders when it fades. The prefixes' place in the symbol is coarse, but stays
with the echoes at any speed. Both are series whose phase turns in proportion to the delay. Each is weighed
by how well it fits a steady turn, as the likelihood of a fit with unknown noise, so neither needs to be
told the speed. A slip that neither shows is left in.
"""

from collections.abc import Sequence

import numpy as np

from ..._native import wifi as kernels
from ...dsp.paper.chunks import aligned_empty
from ...model.frame_format import FrameFormat
from ...support.sharing import Pool, share
from .ppdu import LONG_SYMBOLS, pilots
from .rates import SUBCARRIERS


def measure(
    samples: np.ndarray,
    starts: np.ndarray,
    format: FrameFormat,
    views: Sequence[np.ndarray | None],
    clocks: np.ndarray,
    pool: Pool | None = None,
) -> None:
    """Measure the frames that begin at `starts` in (samples, antennas), each through its `Balance.view`.

    Args:
        clocks: (frames, 2) float64. It comes with the preambles' CFOs in subcarrier spacings, and leaves
            with the whole packets' and with their ε.
    """
    mixes = max((view.shape[1] for view in views if view is not None), default=0)
    matrices = np.zeros((len(starts), samples.shape[1], mixes), np.complex64)
    for row, view in enumerate(views):
        if view is not None:
            matrices[row] = view
    rows = (starts + format.starts[LONG_SYMBOLS], matrices, clocks)
    size = len(starts) * format.samples * samples.shape[1]
    share(pool, kernels.clocks, (samples, pilots(format.symbols - LONG_SYMBOLS)), rows, size)


def cut(
    samples: np.ndarray, starts: np.ndarray, format: FrameFormat, clocks: np.ndarray, pool: Pool | None = None
) -> np.ndarray:
    """(frames, symbols, 64, antennas) complex64: their time samples without prefixes, CFO or slip."""
    symbols = aligned_empty((len(starts), format.symbols, SUBCARRIERS, samples.shape[1]))
    share(
        pool, kernels.cut, (samples, format.bodies, format.samples), (starts, clocks, symbols), symbols.size
    )
    return symbols
