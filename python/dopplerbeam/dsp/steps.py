"""Finds where a radio's gain stepped, from the powers of a run of frames."""

import numpy as np

# A step moves some antenna's level by this much, and by this many times the levels' own scatter.
_LEAST_STEP_DB = 8.0
_OVER_SCATTER = 6.0
# The scatter that fading is taken to give before any is seen, and how many frames that belief is worth.
_USUAL_SCATTER_DB, _USUAL_FRAMES = 4.0, 2


def find_step(powers: np.ndarray) -> int:
    """The first frame after the clearest step in (frames, antennas) `powers`, or 0 if there is none."""
    powers = powers[:, ((powers > 0) & (powers < np.inf)).all(axis=0)]
    frames = len(powers)
    if frames < 2 or not powers.size:
        return 0
    levels = 10 * np.log10(powers, dtype=float)
    levels -= levels.mean(axis=0)
    before = np.arange(1, frames)[:, None]
    sums = np.cumsum(levels, axis=0)[:-1]
    steps = sums * frames / (before * (frames - before))
    best = int((sums * steps).sum(axis=1).argmax())
    left = ((levels**2).sum(axis=0) - sums[best] * steps[best]).mean()
    scatter = np.sqrt((left + _USUAL_FRAMES * _USUAL_SCATTER_DB**2) / (frames - 2 + _USUAL_FRAMES))
    # Slow fading parts the two sides' means too, but not from one frame to the next.
    sizes = np.minimum(abs(steps[best]), abs(levels[best + 1] - levels[best]))
    return best + 1 if sizes.max() > max(_LEAST_STEP_DB, _OVER_SCATTER * scatter) else 0
