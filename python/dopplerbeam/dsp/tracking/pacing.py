"""When the tracking receiver learns, and how often it retries what keeps failing."""

import numpy as np

from .fit import Fit
from .tracker import Tracker

# Epochs double in length until a frame surprises. They stay brisk while the gains drift.
FIRST_EPOCH, SHORTEST_EPOCH, BRISK_EPOCH, LONGEST_EPOCH = 8, 2, 32, 256
SETTLED_EPOCH = 64
MEASURED_IN_EPOCH, SPARSEST_MEASURING = 4, 32
LONGEST_WAIT = 2048  # bad frames between attempts


class Epoch:
    """The good frames from which the state will next advance."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.frames = 0
        self._totals: list[np.ndarray] = []
        self._measured: list[Fit] = []

    def measured(self, count: int) -> np.ndarray:
        """Which of the next frames are to be measured: (count,) bool, or fewer if the epoch ends."""
        indices = np.arange(self.frames, min(self.frames + count, self.length))
        return indices % min(max(1, self.length // MEASURED_IN_EPOCH), SPARSEST_MEASURING) == 0

    def add(self, fit: Fit, measured: np.ndarray) -> None:
        self.frames += len(fit)
        self._totals.append(fit.totals)
        if measured.any():
            self._measured.append(fit[measured])

    def teach(self, tracker: Tracker) -> None:
        if self.frames:
            tracker.learn(np.concatenate(self._totals), Fit.join(self._measured))


class Patience:
    """Spaces out attempts that keep failing, so that a hopeless stream costs little."""

    def __init__(self) -> None:
        self.reset()

    @property
    def due(self) -> bool:
        return self._remaining == 0

    def reset(self) -> None:
        self._failures = self._remaining = 0

    def failed(self, frames: int) -> None:
        """An attempt on this many frames has failed. The first failure is forgiven."""
        self._remaining = min(frames * (4**self._failures - 1), LONGEST_WAIT)
        self._failures += self._remaining < LONGEST_WAIT

    def let_pass(self) -> None:
        """A bad frame has gone by."""
        self._remaining = max(0, self._remaining - 1)
