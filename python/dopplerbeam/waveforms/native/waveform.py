"""The waveform at a level that a DAC can take."""

import numpy as np

from ...model.link import Link

# Mean power relative to full scale. Gaussian samples then pass PEAK about once in 6e9.
LEVEL_DB = -14.0
LEVEL_RANGE_DB = (-120.0, 0.0)
# Leaves the DAC's interpolation some room to overshoot.
PEAK = 0.95


def waveform(link: Link, cells: np.ndarray, level_db: float = LEVEL_DB, index: int = 0) -> np.ndarray:
    """(frames * frame samples,) complex64, never above PEAK in magnitude, for (frames, data cells).

    `index` counts the frames sent before, which places these in the format's cycle.
    A frame that would exceed PEAK is turned down whole: that distorts nothing, as it has its own pilots.
    """
    frames = link.format.modulate(cells, index)
    gain = 10 ** (level_db / 20) / np.sqrt(link.format.power)
    frames *= np.minimum(np.float32(gain), PEAK / np.abs(frames).max(axis=1, keepdims=True))
    return frames.ravel()
