"""Frames at a known place: back to back from a given sample."""

from typing import Any

import numpy as np

from ..._native import sync as native
from ...model.link import Link
from .ledger import Ledger, Surroundings
from .pilot import CONVINCING, SUGGESTIVE, Pilot
from .timeline import Step, Timeline
from .window import Window

SURVEY_EVERY = 128  # frames
DETECTORS_REACH = 0.55  # subcarrier spacings


class Lattice:
    """Hands frames to a ledger, looking only for a large offset, and where samples vanished.

    Attributes:
        horizon: where the next frame begins.
    """

    def __init__(self, link: Link, window: Window, timeline: Timeline, ledger: Ledger, start: int) -> None:
        self._link, self._window, self._timeline, self._ledger = link, window, timeline, ledger
        self._pilot = Pilot(link)
        self._offset, self._frames, self._next_survey = 0.0, 0, 0
        self.horizon = start
        self._weighed = start  # steps up to this sample have been dealt with

    @property
    def oldest(self) -> int:
        """The first sample that may still be read."""
        return self.horizon

    def advance(self) -> None:
        """Go as far as the window's samples allow."""
        window, length = self._window, self._link.frame_samples
        while steps := self._timeline.steps_between(self._weighed + 1, window.end):
            step = steps[0]
            self._admit((step.sample - self.horizon) // length)
            if step.sample + length + self._link.symbol_samples > window.end and not window.ended:
                return
            self._cross(step)
        self._admit((window.end - self.horizon) // length)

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
            found["offset"] = self._offset
            self.horizon, self._frames, count = self.horizon + run * length, self._frames + run, count - run
            self._ledger.admit(found, Surroundings(self.horizon))

    def _measure_offset(self) -> None:
        """Note an offset that is beyond the detectors' own reach, if the next pilot clearly shows one."""
        sighting = self._pilot.survey(self._window, self.horizon, self._offset, thorough=False)
        if abs(sighting.frequency - self._offset) < DETECTORS_REACH / 2:
            return
        sighting = self._pilot.survey(self._window, self.horizon, sighting.frequency, thorough=True)
        if sighting.score >= CONVINCING and abs(sighting.frequency - self._offset) > DETECTORS_REACH:
            self._offset = sighting.frequency * (abs(sighting.frequency) > DETECTORS_REACH)

    def _cross(self, step: Step) -> None:
        """Go on from wherever the pilots are after a step of time: a clock may merely have been set."""
        self._weighed = step.sample
        length = self._link.frame_samples
        ahead = self.horizon - step.sample
        kept, moved = (step.sample + (ahead - vanished) % length for vanished in (0, step.samples))
        if moved != kept and self._fits_better(moved, kept):
            if ahead < 0:
                self._ledger.drop()
            self.horizon = moved

    def _fits_better(self, moved: int, kept: int) -> bool:
        new, old = (
            self._pilot.survey(self._window, start, self._offset, thorough=True) for start in (moved, kept)
        )
        if new.score < SUGGESTIVE:
            return False
        # Within a look's reach both see the same pilot, and only its delay tells them apart.
        return (
            abs(new.shift) <= abs(old.shift)
            if abs(moved - kept) <= self._pilot.reach
            else new.score > old.score
        )
