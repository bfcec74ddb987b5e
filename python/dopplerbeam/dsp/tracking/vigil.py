"""The watch over a settled belief: which frames it cannot serve, and when the next lesson is due."""

import numpy as np

from .belief import Belief, Fit
from .wiener import OFFSET_DRIFT

EPOCH = 40  # frames
SHORTEST_REST, LONGEST_REST = 2 * EPOCH, 32 * EPOCH  # from one lesson's frames to the next one's
# The frames between the steps of a lesson, by the rest before it. The longer a belief has held, the less its
# successor presses, and the thinner the work is spread, so that a receiver near its limit keeps up.
QUICKEST_PACE = 4
PACES = {SHORTEST_REST: QUICKEST_PACE, 4 * SHORTEST_REST: 10, LONGEST_REST: EPOCH}
# A frame is a surprise if its noise on some antenna, or its misfit, is this many times what it should be.
# Chance does not reach either.
NOISE_SURPRISE, MISFIT_SURPRISE = 8.0, 3.0
# An epoch calls for a lesson if its misfit rises against its noise, or its noise moves, by this factor.
MISFIT_DRIFT, NOISE_DRIFT = 1.3, 2.0
# It ends the belief if its frequencies have moved by so many of their deviations, beyond `OFFSET_DRIFT`.
# With a third of that margin it calls for a lesson.
DEVIATIONS = 5.0


class Vigil:
    """Begins with the `fits` of the frames that `belief` was learnt from.

    Attributes:
        frames: how many it has admitted.
        due: after how many the next lesson begins.
        pace: the frames between the steps of the lesson in hand. It divides the epoch.
        moved: whether the frequencies have left the belief's.
    """

    def __init__(self, belief: Belief, fits: list[Fit]) -> None:
        _, noises, misfits, scores = zip(*fits, strict=True)
        self._belief, self._scatter = belief, belief.scatter(EPOCH)
        self.frames, self.due, self.pace, self.moved = 0, SHORTEST_REST, QUICKEST_PACE, False
        self._rest, self._last_lesson = SHORTEST_REST, 0
        self._usual_misfit, self._usual_noise = float(np.mean(misfits)), float(np.mean(noises))
        self._tolerated = max(1.0, float(np.median(misfits)))
        # The frequencies in the last epoch that was judged, and in the last one that taught.
        self._latest = belief.frequencies_in(np.mean(scores, axis=0))
        self._taught = self._latest
        self._usual: np.ndarray | None = self._latest
        self._epoch: list[list[float]] = []  # each frame's misfit, noise and scores
        self._believed_since, self._learning = 0, False

    def admit(self, fits: list[Fit]) -> int:
        """How many frames precede the first surprise. They must not reach beyond the epoch."""
        for count, (wholes, noises, misfit, scores) in enumerate(fits):
            noise = sum(noises) / len(noises)  # A NaN shows in it, and fails its test.
            sound = (
                noise < NOISE_SURPRISE and max(noises) < NOISE_SURPRISE and min(wholes) > 1 / NOISE_SURPRISE
            )
            if not (sound and misfit < MISFIT_SURPRISE * max(noise, self._tolerated)):
                return count
            self._epoch.append([misfit, noise, *scores])
        self.frames += len(fits)
        if self.frames % EPOCH == 0:
            epoch, self._epoch = self._epoch, []
            if self.frames - EPOCH >= self._believed_since:
                self._judge(np.array([sum(column) / EPOCH for column in zip(*epoch, strict=True)]))
        return len(fits)

    def on_lesson(self) -> None:
        """A lesson begins, from the frames so far."""
        self._last_lesson, self._taught, self._learning = self.frames, self._latest, True
        self.pace = PACES[self._rest]
        self.due = self.frames + min(4 * self._rest, LONGEST_REST)

    def on_belief(self, belief: Belief) -> None:
        """The lesson has ended."""
        earlier, self._belief = self._belief, belief
        self._believed_since, self._learning = self.frames, False
        self._rest = min(4 * self._rest, LONGEST_REST) if belief.confirms(earlier) else SHORTEST_REST
        self.due = max(self._last_lesson + self._rest, self.frames + 1)
        # A channel's bias holds only near the frequencies at which it was seen.
        self._usual = None if self._differ(belief.frequencies, earlier.frequencies) else self._taught
        self._scatter = np.maximum(earlier.scatter(EPOCH), belief.scatter(EPOCH))

    def _judge(self, means: np.ndarray) -> None:
        misfit, noise = means[:2].tolist()
        self._latest = self._belief.frequencies_in(means[2:])
        self._usual = self._latest if self._usual is None else self._usual
        self.moved = self._differ(self._latest, self._usual)
        worse = misfit / noise > MISFIT_DRIFT * self._usual_misfit / self._usual_noise
        worse |= self._differ(self._latest, self._usual, OFFSET_DRIFT / 3)
        if worse or not 1 / NOISE_DRIFT < noise / self._usual_noise < NOISE_DRIFT:
            self.pace = QUICKEST_PACE
            if not self._learning:
                self.due, self._rest = min(self.due, self.frames + EPOCH), SHORTEST_REST
        if self.frames - self._believed_since < 2 * EPOCH:  # The first whole epoch of this belief.
            self._usual_misfit, self._usual_noise = misfit, noise

    def _differ(self, frequencies: np.ndarray, others: np.ndarray, margin: float = OFFSET_DRIFT) -> bool:
        return bool((abs(frequencies - others) > margin + DEVIATIONS * self._scatter).any())
