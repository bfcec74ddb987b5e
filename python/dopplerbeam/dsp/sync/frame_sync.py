"""The stage that turns the array stream into frames."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...model.link import Link
from ...support import values
from ...support.errors import InputError, Notes
from ...support.tags import Tag
from ..frames import Frames
from .buffer import StreamBuffer
from .correlator import Correlator
from .cutter import Cutter
from .finder import Finder
from .indexer import Indexer
from .lattice import Lattice
from .ledger import Ledger
from .timeline import Timeline

STATED_OFFSET = 4.0  # subcarrier spacings: what the manual promises


class FrameSync:
    """Finds the frames of an array stream. The results do not depend on how the stream is cut.

    With `start`, frames lie back to back from that sample, the first of a prefix, and are not
    searched for. Only an offset that is too large for the detectors is still removed.
    """

    def __init__(self, link: Link, start: int | None = None, *, notes: Notes | None = None) -> None:
        self._link = link
        self._notes = notes or Notes()
        self._buffer = StreamBuffer(link.antennas)
        self._timeline = Timeline(link.sample_rate, self._notes)
        correlator = Correlator(link)
        self._pattern = correlator.pattern
        self._ledger = Ledger(link, self._timeline, self._pattern.head)
        self._indexer = Indexer(link, correlator, self._buffer)
        self._cutter = Cutter(link, self._buffer, self._timeline)
        parts = (link, correlator, self._buffer, self._timeline, self._ledger)
        self._source: Finder | Lattice
        if start is None:
            self._source = Finder(*parts)
            self._warn_of_ambiguity(self._pattern.max_offset)
        else:
            self._source = Lattice(*parts, values.whole("start", start, 0, np.iinfo(np.int64).max // 2))

    @property
    def horizon(self) -> int:
        """No later frame will begin before this sample."""
        return max(min(self._source.horizon, self._indexer.horizon), 0)

    def process(self, samples: np.ndarray, tags: Iterable[Tag] = ()) -> list[Frames]:
        """The frames that finite (samples, antennas) complete, valid until the call after next.

        They may be views of `samples`. `tags` are those of these samples, or of later ones.
        """
        if samples.ndim != 2 or samples.shape[1] != self._link.antennas:
            raise InputError(f"samples must have shape (any, {self._link.antennas}), not {samples.shape}")
        self._buffer.push(np.ascontiguousarray(samples, np.complex64))
        self._timeline.add(tags)
        return self._advance()

    def flush(self) -> list[Frames]:
        """End the stream, and return the frames that waited for what would follow them."""
        self._buffer.ended = True
        batches = self._advance()
        self._buffer.ended = False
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
        batches = self._cutter.cut(self._indexer.label(runs))
        horizon, waiting = self._source.horizon, self._indexer.horizon
        self._ledger.settle(min(horizon, self._buffer.end))
        self._timeline.forget(min(horizon, waiting))
        self._buffer.keep(min(self._source.oldest, waiting))
        self._warn()
        return batches

    def _warn(self) -> None:
        if self._ledger.lost:
            self._notes.warn(
                "lost frames", "frames were lost: samples are missing from the stream, or were spoilt"
            )
        if self._indexer.guessed:
            self._notes.warn(
                "ambiguous cycle",
                "the known cells of some frames fit several places in their cycle equally: the index of "
                "those frames, and so their data, may be wrong",
            )
        if isinstance(self._source, Finder) and self._source.guessed:
            self._notes.warn(
                "ambiguous start",
                f"the known cells recur every {self._pattern.recurrence} symbols, and frames were joined "
                "amid signal: they may be cut at the wrong symbol. State their start, or let the known "
                "values differ by symbol",
            )

    def _warn_of_ambiguity(self, max_offset: float) -> None:
        if max_offset < STATED_OFFSET:
            self._notes.warn(
                "ambiguous pilot",
                "the known cells, like a chirp or a plain comb, look the same at another frequency: "
                f"frames are only searched for within {max_offset:.1f} subcarrier spacings of the carrier",
            )
