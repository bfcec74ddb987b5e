"""The stage that turns the array stream into frames."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ... import values
from ...errors import Notes
from ...link import Link
from ...tags import Tag
from ..frames import Frames, back_to_back
from .timeline import Timeline
from .window import Window


class FrameSync:
    """Cuts frames that lie back to back from `start`."""

    def __init__(self, link: Link, start: int | None = None, *, notes: Notes | None = None) -> None:
        self._link = link
        self.horizon = 0 if start is None else values.whole("start", start, 0)
        self._window = Window(link.antennas)
        self._timeline = Timeline(link.sample_rate, notes or Notes())
        self._frames = 0

    def process(self, samples: np.ndarray, tags: Iterable[Tag] = ()) -> list[Frames]:
        """The frames that (samples, antennas) complete, valid until the next call."""
        window, length = self._window, self._link.frame_samples
        window.push(np.ascontiguousarray(samples, np.complex64))
        self._timeline.add(tags)
        batches = []
        while (count := (window.end - self.horizon) // length) > 0:
            last = self.horizon + length * (count if self.horizon >= window.piece_start else 1)
            batches.append(back_to_back(self._link, window.read(self.horizon, last), self.horizon))
            self._timeline.stamp(batches[-1].origin)
            self._frames += len(batches[-1])
            self.horizon = last
        window.keep(self.horizon)
        self._timeline.forget(self.horizon)
        return batches

    def flush(self) -> list[Frames]:
        """End the stream."""
        return []

    def summary(self) -> dict[str, Any]:
        """Counts, as plain data."""
        return {"frames": self._frames, "lost_frames": 0}
