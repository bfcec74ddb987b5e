"""Whether the tracking receiver trusts its estimates, and when it acquires them anew."""

from enum import Enum, auto

import numpy as np

from .acquisition import Hypothesis
from .model import CLEAN
from .tracker import Tracker
from .verdicts import REVIVAL

LONGEST_WAIT = 2048  # bad frames between attempts
# An acquisition is outdated once the noise has grown by 4 dB, or an antenna revives. One that fitted poorly
# is also outdated by 2 dB less noise, since what misled it may be gone.
NOISE_GROWTH, RELIEF = 2.5, 1.5


class State(Enum):
    SEARCHING = auto()  # nothing has fitted yet: frames are held for an acquisition, and all count as bad
    PROVISIONAL = auto()  # the estimates rest on few frames, or are outdated: frames are held for a new one
    LOCKED = auto()  # frames leave at once, and only bad ones are held


class Backoff:
    """Spaces out attempts that keep failing, so that a hopeless stream costs little."""

    def __init__(self) -> None:
        self.reset()

    @property
    def due(self) -> bool:
        return self.remaining == 0

    def reset(self) -> None:
        self._failures = self.remaining = 0

    def failed(self, frames: int) -> None:
        """An attempt on this many frames has failed. The first failure is forgiven."""
        self.remaining = min(frames * (4**self._failures - 1), LONGEST_WAIT)
        self._failures += self.remaining < LONGEST_WAIT

    def let_pass(self, frames: int = 1) -> None:
        """Bad frames have gone by."""
        self.remaining = max(0, self.remaining - frames)


class Lock:
    """The detector's state. Only the `on_` methods change it.

    Args:
        settling_frames: how many a full acquisition holds. Half as many are enough to lock.

    Attributes:
        support: the frames behind the acquisition; 0 if it is outdated.
        acquisitions, recoveries: when a new acquisition, and a second try of one frame, are worth their cost.
    """

    def __init__(self, settling_frames: int) -> None:
        self.state, self.support = State.SEARCHING, 0
        self.acquisitions, self.recoveries = Backoff(), Backoff()
        self._enough = settling_frames / 2
        self._noise_range, self._highest_weights = (0.0, np.inf), np.array(np.inf)

    @property
    def holds_all(self) -> bool:
        """Whether even good frames are held now."""
        return self.state is not State.LOCKED and self.acquisitions.due

    @property
    def patience(self) -> int:
        """How many bad frames may go by before any attempt is due."""
        searching = self.state is State.SEARCHING
        return min(self.acquisitions.remaining, LONGEST_WAIT if searching else self.recoveries.remaining)

    def let_pass(self, frames: int) -> None:
        self.acquisitions.let_pass(frames)
        self.recoveries.let_pass(frames)

    def on_acquisition(self, found: Hypothesis, frames: int) -> None:
        if not found.locked:
            self.acquisitions.failed(frames)
            self.state = State.SEARCHING if self.state is State.SEARCHING else State.LOCKED
            return
        tracker, noise = found.tracker, found.tracker.model.noise
        doubted = bool(tracker.heading) or not found.convincing
        self._noise_range = (doubted * noise / RELIEF, NOISE_GROWTH * max(noise, CLEAN))
        self._highest_weights = np.where(tracker.live, REVIVAL * tracker.weights, np.inf)
        self.support = frames
        self.on_confirmation(frames)
        self.on_steady_run()

    def on_confirmation(self, frames: int) -> None:
        """The estimates have now fitted this many frames."""
        self.state = State.LOCKED if frames >= self._enough else State.PROVISIONAL

    def on_steady_run(self) -> None:
        self.acquisitions.reset()
        self.recoveries.reset()

    def on_learning(self, tracker: Tracker) -> None:
        low, high = self._noise_range
        if not low <= tracker.model.noise <= high or (tracker.weights > self._highest_weights).any():
            self._noise_range, self._highest_weights = (0.0, np.inf), np.array(np.inf)
            self._outdate()

    def on_retuning(self) -> None:
        self.acquisitions.reset()
        self._outdate()

    def _outdate(self) -> None:
        self.state, self.support = State.SEARCHING if self.state is State.SEARCHING else State.PROVISIONAL, 0
