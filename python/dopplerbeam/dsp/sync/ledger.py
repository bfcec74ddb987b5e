"""Which frames an overflow hit, and how many are lost."""

import math
from typing import NamedTuple

import numpy as np

from ...model.link import Link
from .timeline import Step, Timeline

# A step of time up to this long, in seconds, is taken for an overflow unless the frames say
# otherwise. A longer one may be a clock being set, and needs their support.
SHORT_STEP = 0.1
# Where whole frames may have vanished, the frames say nothing. A step is then taken for a clock
# being set if it is longer than any overflow, or a multiple of a round time.
LONGEST_OVERFLOW, ROUND_STEP = 60.0, 0.05
TIMING_JITTER = 2  # samples
CLOCK_ERROR = 50e-6


class Run(NamedTuple):
    """Frames that are to leave: (frames,) `FOUND`, and how many were lost before the first."""

    found: np.ndarray
    lost_before: int
    place: int = 0  # the first's index in the cycle


class Surroundings(NamedTuple):
    """What lies around a run of frames."""

    successor: int | None = None  # where the next frame begins, if it follows at once
    signal_before: bool = False  # the rest of some other frame, for instance
    signal_after: bool = False
    full_length: bool = False  # a lone frame's signal begins and ends where the frame should


class Ledger:
    """Passes on the frames that are whole, and counts the others.

    Attributes:
        runs: what is ready to leave. None marks a pause.
        last: the sample of the latest frame that was passed on.
    """

    def __init__(self, link: Link, timeline: Timeline, head: int) -> None:
        """`head` counts the samples of a frame up to the end of the first known cells that it is found on."""
        self._link, self._timeline, self._head = link, timeline, head
        self.runs: list[Run | None] = []
        self.last: int | None = None
        self.frames = 0
        self._counted = 0
        self._dropped = 0
        self._vanished = Step(0, 0, 0.0)  # all steps since the latest frame
        self._spacing = link.frame_samples
        self._regular = True  # frames come every `_spacing` samples; assumed until two are seen
        self._signal_after = False

    @property
    def lost(self) -> int:
        """Frames known to be lost."""
        return self._counted + self._dropped

    @property
    def back_to_back(self) -> bool:
        """Whether the latest two frames had no gap between them."""
        return self.frames > 1 and self._adjoining(self._spacing)

    def drop(self) -> None:
        """A frame was found, but it is damaged."""
        self._dropped += 1

    def admit(self, found: np.ndarray, around: Surroundings) -> None:
        """Frames that lie back to back, as (frames,) `FOUND`."""
        samples = found["sample"]
        first, last = int(samples[0]), int(samples[-1])
        steps = self._timeline.steps_between(first + 1, last + self._link.frame_samples)
        if steps and len(found) > 1:
            half = len(found) // 2
            self.admit(found[:half], around._replace(successor=int(samples[half]), signal_after=False))
            self.admit(found[half:], around._replace(signal_before=False))
        elif any(self._hits(step, first, around) for step in steps):
            self.drop()
        else:
            self._pass_on(found, around)

    def settle(self, sample: int) -> None:
        """No frame that is still to be admitted begins before `sample`."""
        for step in self._timeline.take_steps(sample):
            total = self._vanished
            self._vanished = Step(step.sample, total.samples + step.samples, total.seconds + step.seconds)

    def _pass_on(self, found: np.ndarray, around: Surroundings) -> None:
        samples = found["sample"]
        first = int(samples[0])
        self.settle(first + 1)
        lost = self._dropped
        if self.last is not None:
            spacing = first - self.last
            lost = max(lost, self._missing(spacing, around))
            if not lost:
                self._note_spacing(spacing)
        if len(found) > 1:
            self._note_spacing(int(samples[-1] - samples[-2]))
        self.runs.append(Run(found, lost))
        self.last = int(samples[-1])
        self.frames += len(found)
        self._counted += lost
        self._dropped, self._vanished, self._signal_after = 0, Step(0, 0, 0.0), around.signal_after

    def _note_spacing(self, spacing: int) -> None:
        # Any spacing that a run of frames can have counts as regular, since cuts split runs anywhere.
        followed = abs(spacing - self._link.frame_samples) <= self._link.taps
        self._regular = followed or abs(spacing - self._spacing) <= TIMING_JITTER
        self._spacing = self._link.frame_samples if self._adjoining(spacing) else spacing

    def _adjoining(self, spacing: int) -> bool:
        return abs(spacing - self._link.frame_samples) <= TIMING_JITTER

    def _remainder(self, spacing: int) -> int:
        """How many samples `spacing` is from a whole number of frames."""
        return min(spacing % self._spacing, -spacing % self._spacing)

    def _explains(self, step: Step, spacing: int) -> bool:
        """Whether frames `spacing` apart bear out that the step's samples vanished between them."""
        with_step, without = self._remainder(spacing + step.samples), self._remainder(spacing)
        if without <= TIMING_JITTER:
            return with_step <= without and not _sets_clock(step)
        return with_step <= self._link.taps + CLOCK_ERROR * step.samples

    def _hits(self, step: Step, sample: int, around: Surroundings) -> bool:
        if around.successor is None:
            # A frame keeps its length if whole spacings vanished, so these must be believed.
            whole = self._regular and self._remainder(step.samples) <= self._link.taps
            return (step.seconds <= SHORT_STEP and (whole or not around.full_length)) or around.signal_after
        # A frame whose head was cut is found by the head's end, in step with the frames after it.
        in_head = step.sample < sample + self._head
        if in_head and self.last is not None and self._regular and self._explains(step, sample - self.last):
            return True
        return self._explains(step, around.successor - sample)

    def _missing(self, spacing: int, around: Surroundings) -> int:
        """Frames that belong between two that are `spacing` samples apart."""
        if self._regular and self._vanished.samples and self._explains(self._vanished, spacing):
            return round((spacing + self._vanished.samples) / self._spacing) - 1
        if self.back_to_back and self._signal_after and around.signal_before:
            return -((self._link.taps + self._spacing - spacing) // self._spacing)
        return 0


def _sets_clock(step: Step) -> bool:
    is_round = abs(math.remainder(step.seconds, ROUND_STEP)) < step.seconds / step.samples
    return step.seconds > LONGEST_OVERFLOW or (step.seconds > SHORT_STEP and is_round)
