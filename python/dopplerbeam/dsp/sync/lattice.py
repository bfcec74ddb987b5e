"""Frames at a known place: back to back from a given sample."""

import math
from typing import Any

import numpy as np

from ..._native import sync as native
from ...model.link import Link
from .buffer import StreamBuffer
from .correlator import EXPECTED, SUGGESTIVE, UNMASKED, Candidate, Correlator
from .ledger import Ledger, Surroundings
from .timeline import Step, Timeline

SURVEY_EVERY = 128  # frames
DETECTORS_REACH = 0.55  # subcarrier spacings


class Lattice:
    """Hands frames to a ledger, looking only for a large offset, and where samples vanished.

    Attributes:
        horizon: where the next frame begins.
    """

    def __init__(
        self,
        link: Link,
        correlator: Correlator,
        buffer: StreamBuffer,
        timeline: Timeline,
        ledger: Ledger,
        start: int,
    ) -> None:
        self._link, self._buffer, self._timeline, self._ledger = link, buffer, timeline, ledger
        self._correlator = correlator
        self._tuning = 0.0
        self._offset, self._frames, self._next_survey = 0.0, 0, 0
        self.horizon = start
        self._weighed = start  # steps up to this sample have been dealt with

    @property
    def oldest(self) -> int:
        """The first sample that may still be read."""
        return self.horizon

    def advance(self) -> None:
        """Go as far as the buffer's samples allow."""
        buffer, length = self._buffer, self._link.frame_samples
        while steps := self._timeline.steps_between(self._weighed + 1, buffer.end):
            step = steps[0]
            self._admit((step.sample - self.horizon) // length)
            if step.sample + length + self._correlator.span > buffer.end and not buffer.ended:
                return
            self._cross(step)
        self._admit((buffer.end - self.horizon) // length)

    def summary(self) -> dict[str, Any]:
        """Nothing is searched for, so there is nothing to add."""
        return {}

    def _admit(self, count: int) -> None:
        length = self._link.frame_samples
        while count > 0:
            if self._frames == self._next_survey:
                self._measure_offset()
                self._next_survey += min(max(self._frames, 1), SURVEY_EVERY)
            run = min(count, self._next_survey - self._frames)
            found = np.zeros(run, native.FOUND)
            found["start"] = found["sample"] = self.horizon + length * np.arange(run)
            found["offset"], found["tuning"] = self._offset, self._tuning
            self.horizon, self._frames, count = self.horizon + run * length, self._frames + run, count - run
            self._ledger.admit(found, Surroundings(self.horizon))

    def _measure_offset(self) -> None:
        """Note an offset that is beyond the detectors' own reach, if the next frame clearly shows one."""
        seen = self._survey(self.horizon, self._offset, thorough=False)
        if abs(seen.frequency - self._offset) < DETECTORS_REACH / 2:
            self._tuning = self._offset
            return
        seen = self._survey(self.horizon, seen.frequency, thorough=True)
        if seen.score >= EXPECTED + math.log(self._link.format.cycle):
            self._tuning = seen.tuning
            if abs(seen.frequency - self._offset) > DETECTORS_REACH:
                self._offset = seen.frequency * (abs(seen.frequency) > DETECTORS_REACH)

    def _survey(self, start: int, frequency: float, *, thorough: bool) -> native.Detection:
        at = Candidate(start, frequency, EXPECTED, 0)
        seen = self._survey_in(self._buffer, at, thorough)
        if seen.strength < UNMASKED and (view := self._correlator.nulled(self._buffer, start)):
            return max(seen, self._survey_in(view, at, thorough), key=lambda detection: detection.score)
        return seen

    def _survey_in(self, view: StreamBuffer, at: Candidate, thorough: bool) -> native.Detection:
        correlator = self._correlator
        if self._link.format.cycle > 1:
            at = correlator.identify(view, at, parts=2)[0]
        return correlator.survey(view, correlator.resolve_offset(view, at), thorough=thorough)

    def _cross(self, step: Step) -> None:
        """Go on from wherever the known cells are after a step of time: a clock may merely have been set."""
        self._weighed = step.sample
        length = self._link.frame_samples
        ahead = self.horizon - step.sample
        kept, moved = (step.sample + (ahead - vanished) % length for vanished in (0, step.samples))
        if moved != kept and self._fits_better(moved, kept):
            if ahead < 0:
                self._ledger.drop()
            self.horizon = moved

    def _fits_better(self, moved: int, kept: int) -> bool:
        new, old = (self._survey(start, self._offset, thorough=True) for start in (moved, kept))
        if new.score < SUGGESTIVE:
            return False
        # Within a correlation's reach both see the same cells, and only their delay tells them apart.
        return (
            abs(new.shift) <= abs(old.shift)
            if abs(moved - kept) <= self._correlator.reach
            else new.score > old.score
        )
