"""Frames at a known place: back to back from a given sample."""

from typing import Any

import numpy as np

from ..._native import sync as native
from ...link import Link
from .ledger import Ledger, Surroundings
from .pilot import SUGGESTIVE, Pilot
from .timeline import Step, Timeline
from .window import Window


class Lattice:
    """Hands frames to a ledger without looking at them, except where a tag says that samples vanished.

    Attributes:
        horizon: where the next frame begins.
    """

    def __init__(self, link: Link, window: Window, timeline: Timeline, ledger: Ledger, start: int) -> None:
        self._link, self._window, self._timeline, self._ledger = link, window, timeline, ledger
        self._pilot: Pilot | None = None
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

    def _admit(self, count: int, successor: int | None = None) -> None:
        if count > 0:
            length = self._link.frame_samples
            found = np.zeros(count, native.FOUND)
            found["start"] = found["sample"] = self.horizon + length * np.arange(count)
            self.horizon = self.horizon + count * length if successor is None else successor
            self._ledger.admit(found, Surroundings(self.horizon))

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
        self._pilot = self._pilot or Pilot(self._link)
        new, old = (self._pilot.survey(self._window, start, 0.0, thorough=True) for start in (moved, kept))
        if new.score < SUGGESTIVE:
            return False
        # Within a look's reach both see the same pilot, and only its delay tells them apart.
        return (
            abs(new.shift) <= abs(old.shift)
            if abs(moved - kept) <= self._pilot.reach
            else new.score > old.score
        )
