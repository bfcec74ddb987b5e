"""The stage that turns the array stream into frames."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...model.link import Link
from ...support import values
from ...support.errors import InputError, Notes
from ...support.tags import Tag
from ..frames import Frames
from .cutter import Cutter
from .finder import Finder
from .lattice import Lattice
from .ledger import Ledger
from .pilot import MAX_OFFSET
from .timeline import Timeline
from .window import Window


class FrameSync:
    """Finds the frames of an array stream. The results do not depend on how the stream is cut.

    With `start`, frames lie back to back from that sample, the first of a prefix, and are not
    searched for. Only an offset that is too large for the detectors is still removed.
    """

    def __init__(self, link: Link, start: int | None = None, *, notes: Notes | None = None) -> None:
        self._link = link
        self._notes = notes or Notes()
        self._window = Window(link.antennas)
        self._timeline = Timeline(link.sample_rate, self._notes)
        self._ledger = Ledger(link, self._timeline)
        self._cutter = Cutter(link, self._window, self._timeline)
        parts = (link, self._window, self._timeline, self._ledger)
        self._source: Finder | Lattice
        if start is None:
            self._source = Finder(*parts)
            self._warn_of_ambiguity(self._source.pilot.max_offset)
        else:
            self._source = Lattice(*parts, values.whole("start", start, 0, np.iinfo(np.int64).max // 2))

    @property
    def horizon(self) -> int:
        """No later frame will begin before this sample."""
        return max(self._source.horizon, 0)

    def process(self, samples: np.ndarray, tags: Iterable[Tag] = ()) -> list[Frames]:
        """The frames that finite (samples, antennas) complete, valid until the next call.

        They may be views of `samples`. `tags` are those of these samples, or of later ones.
        """
        if samples.ndim != 2 or samples.shape[1] != self._link.antennas:
            raise InputError(f"samples must have shape (any, {self._link.antennas}), not {samples.shape}")
        self._window.push(np.ascontiguousarray(samples, np.complex64))
        self._timeline.add(tags)
        return self._advance()

    def flush(self) -> list[Frames]:
        """End the stream, and return the frames that waited for what would follow them."""
        self._window.ended = True
        batches = self._advance()
        self._window.ended = False
        return batches

    def summary(self) -> dict[str, Any]:
        """Counts, as plain data. A search adds its `acquisitions` and its `best_pilot_score`."""
        return {
            "frames": self._ledger.frames,
            "lost_frames": self._ledger.lost,
            "time_steps_forward": self._timeline.forward_steps,
            "time_steps_back": self._timeline.backward_steps,
        } | self._source.summary()

    def _advance(self) -> list[Frames]:
        self._source.advance()
        runs, self._ledger.runs = self._ledger.runs, []
        batches = self._cutter.cut(runs)
        horizon = self._source.horizon
        self._ledger.settle(min(horizon, self._window.end))
        self._timeline.forget(horizon)
        self._window.keep(self._source.oldest)
        if self._ledger.lost:
            self._notes.warn(
                "lost frames", "frames were lost: samples are missing from the stream, or were spoilt"
            )
        return batches

    def _warn_of_ambiguity(self, max_offset: float) -> None:
        if max_offset < MAX_OFFSET / 2:
            self._notes.warn(
                "ambiguous pilot",
                "the pilot, like a chirp, cannot tell a frequency offset from a delay: frames are only "
                f"searched for within {max_offset:.1f} subcarrier spacings of the carrier",
            )
