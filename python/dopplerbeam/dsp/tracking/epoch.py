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
        self._stride = min(max(1, length // MEASURED_IN_EPOCH), SPARSEST_MEASURING)
        self._surprised = False
        self._totals: list[np.ndarray] = []
        self._measured: list[Fits] = []
        self._samples: list[Frames] = []

    def measured(self, count: int) -> np.ndarray:
        """Which of the next frames are to be measured: (count,) bool, or fewer if the epoch ends."""
        measured = np.zeros(min(count, self.length - self.frames), bool)
        measured[-self.frames % self._stride :: self._stride] = True
        return measured

    def until_change(self, tracked: Tracked) -> tuple[int, bool]:
        """How many of the next frames come before a bad one, or up to a change; and whether one came.

        Two surprises in a row are a change. A lone one has just had bad luck.
        """
        for frame in tracked.unusual():
            verdict = tracked.verdict(frame)
            if verdict.bad:
                return frame, False
            before = tracked.verdict(frame - 1).surprising if frame else self._surprised
            if verdict.revived or (verdict.surprising and before):
                return frame + 1, True
        return len(tracked.frames), False

    def add(self, tracked: Tracked, measured: np.ndarray) -> None:
        self.frames += len(measured)
        self._surprised = tracked.verdict(-1).surprising
        self._totals.append(tracked.fit.totals)
        if len(chosen := measured.nonzero()[0]):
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
