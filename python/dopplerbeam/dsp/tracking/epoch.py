"""When the tracking receiver learns."""

import numpy as np

from ..frames import Frames
from .fit import Fits
from .tracker import Tracker

# Epochs double in length until a frame surprises. They stay brisk while gains drift or nulls may move.
FIRST_EPOCH, SHORTEST_EPOCH, BRISK_EPOCH, LONGEST_EPOCH = 8, 2, 32, 256
SETTLED_EPOCH = 64
MEASURED_IN_EPOCH, SPARSEST_MEASURING = 4, 32


class Epoch:
    """The good frames from which the state will next advance."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.frames = 0
        self._totals: list[np.ndarray] = []
        self._measured: list[Fits] = []
        self._samples: list[Frames] = []

    def measured(self, count: int) -> np.ndarray:
        """Which of the next frames are to be measured: (count,) bool, or fewer if the epoch ends."""
        indices = np.arange(self.frames, min(self.frames + count, self.length))
        return indices % min(max(1, self.length // MEASURED_IN_EPOCH), SPARSEST_MEASURING) == 0

    def add(self, frames: Frames, fit: Fits, measured: np.ndarray) -> None:
        self.frames += len(fit)
        self._totals.append(fit.totals)
        if measured.any():
            self._measured.append(fit[measured])
            self._samples.append(frames[measured])

    def teach(self, tracker: Tracker) -> int:
        """Advance the tracker. Returns the longest that the next epoch should be."""
        totals = np.concatenate(self._totals)
        earlier = tracker.interferers
        if earlier or tracker.spill or tracker.expectation.fits_worse(totals):
            tracker.look_for_interferers(Frames.join(self._samples))
        tracker.learn(totals, Fits.join(self._measured))
        if tracker.interferers and tracker.interferers.escape(earlier):
            return max(self.frames // 4, MEASURED_IN_EPOCH)
        return BRISK_EPOCH if tracker.gains.drifting or tracker.interferers else LONGEST_EPOCH
