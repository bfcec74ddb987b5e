"""When the tracking receiver learns."""

import numpy as np

from ..frames import Frames
from .fit import Fits
from .residue import noise_share
from .tracker import Tracker
from .verdicts import Tracked

# Epochs double in length until frames surprise. They stay brisk while gains drift or nulls may move.
FIRST_EPOCH, SHORTEST_EPOCH, BRISK_EPOCH, SETTLED_EPOCH = 8, 2, 32, 64
# Learning costs about the same whatever the frames' size, and small frames notice stale estimates less.
EPOCH_VALUES, LONGEST_EPOCHS = 1 << 20, (256, 1024)
MEASURED_IN_EPOCH, SPARSEST_MEASURING = 4, 32


def longest_epoch(frame_values: int) -> int:
    """For frames of this many samples on all antennas together."""
    return int(np.clip(EPOCH_VALUES // frame_values, *LONGEST_EPOCHS))


class Epoch:
    """The good frames from which the state will next advance.

    Attributes:
        unchecked: it is long, and the known cells have yet to show that the decisions have not slipped.
    """

    def __init__(self, length: int) -> None:
        self.length = length
        self.frames = 0
        self.unchecked = length >= SETTLED_EPOCH
        self._surprised = False
        self._totals: list[np.ndarray] = []
        self._measured: list[Fits] = []
        self._samples: list[Frames] = []

    def measured(self, count: int) -> np.ndarray:
        """Which of the next frames are to be measured: (count,) bool, or fewer if the epoch ends."""
        indices = np.arange(self.frames, min(self.frames + count, self.length))
        return indices % min(max(1, self.length // MEASURED_IN_EPOCH), SPARSEST_MEASURING) == 0

    def changes(self, surprising: np.ndarray) -> np.ndarray:
        """Which of the next frames surprise as the one before did. A lone one has just had bad luck."""
        return surprising & np.append(self._surprised, surprising[:-1])

    def add(self, tracked: Tracked, measured: np.ndarray) -> None:
        self.frames += len(measured)
        self._surprised = tracked.surprising[-1]
        self._totals.append(tracked.fit.totals)
        if len(chosen := np.flatnonzero(measured)):
            self._measured.append(tracked.fit[chosen])
            self._samples.append(tracked.frames[chosen])

    def teach(self, tracker: Tracker, wanted: int) -> int:
        """Advance the tracker. Returns the next epoch's length, which is at most the `wanted` one."""
        totals = np.concatenate(self._totals)
        earlier = tracker.interferers
        if earlier or tracker.spill or tracker.expectation.fits_worse(totals):
            tracker.look_for_interferers(Frames.join(self._samples))
        if tracker.spill or tracker.noise_share < 1:
            tracker.noise_share = noise_share(tracker, Frames.join(self._samples))
        tracker.learn(totals, Fits.join(self._measured))
        if tracker.interferers and tracker.interferers.escape(earlier):
            return min(wanted, max(self.frames // 4, MEASURED_IN_EPOCH))
        return min(wanted, BRISK_EPOCH) if tracker.gains.drifting or tracker.interferers else wanted
