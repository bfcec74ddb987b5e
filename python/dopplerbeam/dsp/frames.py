"""What the receiver's stages hand to each other: batches of frames, and facts about each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..model.frame_format import FrameFormat
from ..model.link import Link

# Facts about frames, by name. The first axis of each array counts frames.
Columns = dict[str, np.ndarray]

# What frame synchronisation knows about a frame.
ORIGIN = np.dtype(
    [
        ("sample", np.int64),  # where its earliest echo begins in the stream
        ("index", np.int64),  # its place in the cycle of the format's known values
        ("coarse_offset", np.float64),  # frequency already removed from it, in subcarrier spacings
        ("time", np.float64),  # of `sample`, in seconds, from rx_time tags; NaN without them
        ("sample_rate", np.float64),  # Hz, from rx_rate tags; NaN without them
        ("carrier", np.float64),  # Hz, from rx_freq tags; NaN without them
        ("lost_before", np.int64),  # frames known to be lost since the previous one
    ]
)
_UNKNOWN = np.array([(0, 0, 0, np.nan, np.nan, np.nan, 0)], ORIGIN)


class Priors(NamedTuple):
    """What a decoder believes about data cells, (frames, data cells) each.

    A cell of variance 0 is as good as a pilot; of one with mean 0 and variance 1, nothing is known.
    """

    means: np.ndarray  # complex64
    variances: np.ndarray  # float32, from 0 to 1

    @staticmethod
    def none(frames: int, cells: int) -> "Priors":
        return Priors(np.zeros((frames, cells), np.complex64), np.ones((frames, cells), np.float32))


@dataclass(frozen=True)
class Frames:
    """A batch of frames, in order. It may be empty.

    Attributes:
        data: complex64. (frames, frame samples, antennas) from frame synchronisation, and
            (frames, symbols, subcarriers, antennas) once the prefixes are gone: still time samples.
            The last two axes are contiguous; the others may be strided. It may be a view of a
            buffer that is about to be reused, so a stage copies what it keeps, and never writes to
            it. Samples are finite, on any scale. An antenna that is left out is exactly zero.
            Echoes lie within the link's taps from sample 0, give or take half a sample.
        origin: (frames,) of dtype `ORIGIN`.
        format: that of all the frames.
        pause: the stream went on without frames after these, so held frames should now leave.
        priors: from a decoder, for frames that are detected again.
        alone: each may be another sender's, so it leaves at once and nothing of it serves the next.
    """

    data: np.ndarray
    origin: np.ndarray
    format: FrameFormat
    pause: bool = False
    priors: Priors | None = None
    alone: bool = False

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, frames: slice | np.ndarray) -> "Frames":
        """Some of the frames, with no pause after them."""
        priors = self.priors and Priors(self.priors.means[frames], self.priors.variances[frames])
        return Frames(self.data[frames], self.origin[frames], self.format, priors=priors, alone=self.alone)

    @staticmethod
    def join(batches: Sequence["Frames"]) -> "Frames":
        """A copy of one or more batches of one format, end to end."""
        format, priors = batches[0].format, None
        if any(batch.priors for batch in batches):
            parts = [batch.priors or Priors.none(len(batch), format.data_cells) for batch in batches]
            priors = Priors(*map(np.concatenate, zip(*parts, strict=True)))
        data, origin = (
            np.concatenate([getattr(batch, name) for batch in batches]) for name in ("data", "origin")
        )
        return Frames(data, origin, format, priors=priors, alone=batches[0].alone)


@dataclass(frozen=True)
class Detections:
    """A detector's results for a batch of frames, in order. It owns its arrays.

    Attributes:
        cells: (frames, data cells) complex64, finite, equalised, unbiased and not sliced.
        variances: (frames, data cells) float32: the power of each cell's error.
        origin: (frames,) of dtype `ORIGIN`, as it came in.
        estimates: (frames,) each. At least `doppler`, `offset` (the whole, with `coarse_offset`),
            `doppler_std`, `offset_std`, `snr_db` and `evm_db`. NaN where a value is unknown.
        extras: larger results that were asked for, such as `angle_power`.
        again: if the detector offers it: takes a frame's row and its priors, and detects it once more, or
            gives None. It teaches the detector nothing, and works while the frames' data are valid.
    """

    cells: np.ndarray
    variances: np.ndarray
    origin: np.ndarray
    estimates: Columns
    extras: Columns = field(default_factory=dict)
    again: "Callable[[int, Priors], Detections | None] | None" = None

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, frames: slice) -> "Detections":
        estimates, extras = (
            {k: v[frames] for k, v in each.items()} for each in (self.estimates, self.extras)
        )
        return Detections(self.cells[frames], self.variances[frames], self.origin[frames], estimates, extras)

    @staticmethod
    def join(link: Link, batches: Sequence["Detections"]) -> "Detections":
        """The batches end to end. With no frames at all, the columns are empty dicts."""
        batches = [batch for batch in batches if len(batch)]
        if len(batches) == 1:
            return batches[0]
        if not batches:
            shape = (0, link.data_cells)
            return Detections(
                np.empty(shape, np.complex64), np.empty(shape, np.float32), np.empty(0, ORIGIN), {}
            )
        return Detections(
            np.concatenate([batch.cells for batch in batches]),
            np.concatenate([batch.variances for batch in batches]),
            np.concatenate([batch.origin for batch in batches]),
            _join_columns([batch.estimates for batch in batches]),
            _join_columns([batch.extras for batch in batches]),
            partial(_again, batches) if any(batch.again for batch in batches) else None,
        )


class Detector(Protocol):
    """Turns symbols into data cells. Results do not depend on how the frames are batched."""

    def process(self, symbols: Frames) -> Detections:
        """The frames that are ready. Some may be held for later, unless `symbols.pause` is set."""

    def flush(self) -> Detections:
        """Every frame still held. More may follow."""

    def summary(self) -> dict[str, Any]:
        """What it has learnt, as plain data."""


def origins(samples: np.ndarray) -> np.ndarray:
    """(frames,) `ORIGIN` records of frames that begin at `samples`, with nothing else known."""
    origin = _UNKNOWN.repeat(len(samples))
    origin["sample"] = samples
    return origin


def back_to_back(link: Link, samples: np.ndarray, first_sample: int = 0) -> Frames:
    """The whole frames of a (samples, antennas) stream that begins with its cycle, as a view."""
    count = len(samples) // link.frame_samples
    data = samples[: count * link.frame_samples].reshape(count, link.frame_samples, link.antennas)
    origin = origins(first_sample + link.frame_samples * np.arange(count))
    origin["index"] = link.format.indices(0, count)
    return Frames(data, origin, link.format)


def remove_prefixes(frames: Frames) -> Frames:
    """The frames as (frames, symbols, subcarriers, antennas): a view, if the symbols lie evenly."""
    data = frames.format.remove_prefixes(frames.data)
    return Frames(data, frames.origin, frames.format, frames.pause, frames.priors, frames.alone)


def _again(batches: Sequence[Detections], row: int, priors: Priors) -> Detections | None:
    for batch in batches:
        if row < len(batch):
            break
        row -= len(batch)
    return batch.again(row, priors) if batch.again else None


def _join_columns(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
