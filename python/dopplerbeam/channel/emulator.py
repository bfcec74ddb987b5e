"""An endless or limited stream of frames, as the array's radio would deliver it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..model.link import Link, require_link
from ..support import values
from ..support.errors import InputError
from ..support.tags import Tag
from .air import Air
from .echoes import FrameEchoes, first_sample
from .motion import doppler_at
from .propagation import Stretch
from .scenario import Scenario, generator

# Gives (count, data cells) for a count of frames; fewer rows end the stream.
CellSource = Callable[[int], np.ndarray]


class SentFrames(NamedTuple):
    """The truth about some frames. The first axis of each array counts them.

    Attributes:
        cells: (frames, data cells) complex64.
        indices: each frame's place in the cycle of known values, which begins with the stream.
        starts: int64: the output's sample that is nearest to each frame's beginning.
        times: that beginning exactly, in samples, counting those lost in overflows too.
        doppler, offset: in subcarrier spacings, at the frame's centre.
        gains: (frames, antennas) complex64: alpha_r.
        intact: False where a burst or an overflow hits the frame.
        payloads: objects: the bytes that each frame of a standard carries.
    """

    cells: np.ndarray
    indices: np.ndarray
    starts: np.ndarray
    times: np.ndarray
    doppler: np.ndarray
    offset: np.ndarray
    gains: np.ndarray
    intact: np.ndarray
    payloads: np.ndarray


class Piece(NamedTuple):
    """One step of the stream: (samples, antennas), their tags, the frames begun, and the channel."""

    samples: np.ndarray
    tags: list[Tag]
    sent: SentFrames
    stretch: Stretch


class Emulator(Air):
    """Iterates over the `Piece`s of a stream. Their bounds are fixed, so no reader can affect it.

    Args:
        frames: how many to send; None for as many as `cells` has, or else no end.
        cells: (frames, data cells) or a `CellSource`, in place of random data.

    Attributes:
        period: the samples of a frame.
        label: names the signal.
    """

    def __init__(
        self,
        link: Link,
        scenario: Scenario | None = None,
        frames: int | None = None,
        *,
        cells: np.ndarray | CellSource | None = None,
    ) -> None:
        super().__init__(link, scenario, require_link(link).format.power)
        self.period, self.label = float(link.frame_samples), link.format.mapping.name
        self._left = None if frames is None else values.whole("frames", frames, 1)
        self._source = _cell_source(link, self.scenario, cells, self._left)
        self._echoes = FrameEchoes(link.format, self.propagation.longest_delay, self.clock)
        self._gap_rng = generator(self.scenario, "gaps")
        # Beginnings of the frames to come, in the transmitter's samples from the first.
        self._planned = np.zeros(1, np.int64)
        self._begun = self._sent_until = 0
        self._ended = False

    def finish(self) -> None:
        """Begin no more frames, so that the stream ends after those under way."""
        self._left = 0

    def __iter__(self) -> "Emulator":
        return self

    def __next__(self) -> Piece:
        if self._ended:
            raise StopIteration
        scenario, first, count = self.scenario, self.propagation.position, self.propagation.stretch_samples
        cells, times = self._begin_frames(first + count)
        slots = np.rint(times).astype(np.int64)
        stretch = self.propagation.advance(scenario, slots - first)
        index = self.link.format.indices(self._begun, len(cells))
        self._begun += len(cells)
        self._echoes.advance(first, self.link.format.fill(cells, index), times)
        if self._left == 0:
            end = int(first_sample(self.arrival(self._sent_until))) + scenario.lead_out
            self._ended = end <= first + count
            count = int(np.clip(end - first, 0, count))
        samples = self.arriving(stretch, self._echoes.delayed, 0, count)
        samples, tags = self.radio.process(samples, scenario.snr_db, self._ended)
        segments = stretch.segment_of(slots - first)
        sent = SentFrames(
            cells,
            index,
            self.radio.delivered(slots),
            times,
            doppler_at(self.link, scenario, times + self.link.frame_samples / 2),
            stretch.offsets[segments],
            stretch.gains[segments],
            self.radio.intact(slots, self.link.frame_samples),
            np.full(len(cells), b"", object),
        )
        return Piece(samples, tags, sent, stretch)

    def _begin_frames(self, end: int) -> tuple[np.ndarray, np.ndarray]:
        """The cells and times of the frames that begin before sample `end`."""
        link, scenario = self.link, self.scenario
        while np.rint(self.arrival(self._planned[-1])) < end:
            draws = self._gap_rng.random(self.propagation.stretch_samples // link.frame_samples + 1)
            steps = link.frame_samples + scenario.gap + (draws * (scenario.gap_spread + 1)).astype(np.int64)
            self._planned = np.append(self._planned, self._planned[-1] + np.cumsum(steps))
        due = int(np.count_nonzero(np.rint(self.arrival(self._planned)) < end))
        wanted = due if self._left is None else min(due, self._left)
        cells = self._source(wanted) if wanted else np.empty((0, link.data_cells), np.complex64)
        begun, self._planned = self._planned[: len(cells)], self._planned[due:]
        if len(begun):
            self._sent_until = int(begun[-1]) + link.frame_samples
        if len(cells) < wanted:
            self._left = 0
        elif self._left:
            self._left = max(self._left - len(cells), 0)
        return cells, self.arrival(begun)


def _cell_source(link: Link, scenario: Scenario, cells: Any, frames: int | None) -> CellSource:
    if cells is None:
        rng = generator(scenario, "data")
        return lambda count: link.format.mapping.random(count, rng)
    if callable(cells):
        return cells
    rest = np.asarray(cells)
    if rest.ndim != 2 or rest.shape[1] != link.data_cells or not len(rest) or rest.dtype.kind not in "cfi":
        raise InputError(f"cells must be numbers of shape (frames, {link.data_cells}), not {rest.shape}")
    if not np.isfinite(rest).all():
        raise InputError("cells must be finite")
    if frames is not None and frames > len(rest):
        raise InputError(f"frames is {frames}, but cells has only {len(rest)}")

    def take(count: int) -> np.ndarray:
        nonlocal rest
        taken, rest = rest[:count], rest[count:]
        return taken.astype(np.complex64)

    return take
