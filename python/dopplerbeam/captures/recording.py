"""What a format's module is asked, what it answers, and the capture that reads the answer."""

import bisect
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..model.link import MAX_ANTENNAS, SPEED_OF_LIGHT
from ..support.errors import InputError, Notes
from ..support.tags import RX_FREQ, RX_RATE, Tag
from .base import Capture
from .geometry import place_on_track
from .sample_types import SampleType
from .spans import Span, open_span

MAX_METADATA_BYTES = 64 << 20
MAX_SEGMENTS = 1 << 20


@dataclass
class Request:
    """What the user said about a capture, and the files opened for it so far."""

    format: SampleType | None
    antennas: int | None
    variable: str | None
    notes: Notes
    planar: bool = False
    file_per_channel: bool = False
    resources: ExitStack = field(default_factory=ExitStack)
    opened: dict[Path, Span] = field(default_factory=dict)
    visited: list[Path] = field(default_factory=list)  # files that are read, but not kept open

    def open(self, path: Path) -> Span:
        """The bytes of `path`, open until the capture closes."""
        if path not in self.opened:
            self.opened[path] = open_span(path, self.resources)
        return self.opened[path]

    def warn_cut_off(self, name: str, how: str) -> None:
        """Say that a file ends early."""
        self.notes.warn("cut off", f"{name} is cut off {how}; it is read as far as it goes")


class Reader(Protocol):
    """Stored samples, at any position."""

    channels: int
    samples: int

    def read(self, start: int, out: np.ndarray) -> None:
        """Fill the contiguous (count, channels) complex64 `out` with the samples from `start`."""


@runtime_checkable
class Viewer(Protocol):
    """A reader whose samples may be usable as they are stored."""

    def view(self, start: int, count: int) -> np.ndarray | None:
        """The read-only (count, channels) complex64 from `start`; None if they must be read."""

    def check_views(self) -> None:
        """Raise InputError if the file failed beneath a view."""


@dataclass
class Recording:
    """Samples, and what their file says about them.

    Attributes:
        tags: in order of sample.
        positions: (channels, 3) of the antennas, in metres; NaN where unknown.
        x_is_track: `positions` are in the link's axes, not the aperture's.
        first_channel: the place of its channel 0 in an array that spans several recordings.
        link: the link that our own tools stored with it, as `Link.to_dict` gave it.
        stretch: the first sample of one of the files that a long recording was cut into.
        real: the samples have no Q; the reader leaves it zero.
        unlabelled: the file does not say how many channels it holds.
    """

    name: str
    reader: Reader
    description: list[str]
    tags: list[Tag] = field(default_factory=list)
    positions: np.ndarray | None = None
    x_is_track: bool = False
    first_channel: int | None = None
    link: Any = None
    stretch: int | None = None
    real: bool = False
    unlabelled: bool = False

    def place(self, geometry: np.ndarray, source: str, notes: Notes) -> None:
        """Take the positions still unknown from `geometry`, of its own channels or of the whole array."""
        channels = self.reader.channels
        first = 0 if len(geometry) == channels else self.first_channel
        if first is None or first + channels > len(geometry):
            notes.warn(
                "geometry",
                f"{source}: spatial:element_geometry is ignored: it has {len(geometry)} points "
                f"for {channels} channels",
            )
            return
        own = geometry[first : first + channels]
        known = own if self.positions is None else self.positions
        self.positions = np.where(np.isnan(known), own, known)

    def first(self, key: str) -> float | None:
        """The value of the first tag with this key."""
        return next((tag.value for tag in self.tags if tag.key == key), None)


def radio_tags(sample: int, sample_rate: float | None, carrier: float | None) -> list[Tag]:
    """Tags for those of the two, in Hz, that are known. Recorders write 0 for what they do not know."""
    known = {RX_RATE: sample_rate, RX_FREQ: carrier}
    return [Tag(sample, key, float(value)) for key, value in known.items() if value and 0 < value < np.inf]


def check_channels(name: str, channels: int) -> int:
    """`channels`, if an array can have so many."""
    if not 1 <= channels <= MAX_ANTENNAS:
        raise InputError(f"{name} has {channels} channels; 1 to {MAX_ANTENNAS} can be read")
    return channels


def check_segments(name: str, segments: int) -> None:
    """Refuse an index that would itself fill the memory."""
    if segments > MAX_SEGMENTS:
        raise InputError(f"{name} has more than {MAX_SEGMENTS} segments; split it")


class FileCapture(Capture):
    """A recording, read in order."""

    def __init__(self, recording: Recording, request: Request, channels: Sequence[int]) -> None:
        super().__init__(recording.reader.channels, recording.reader.samples, recording.description)
        self._recording = recording
        self._resources = request.resources
        self._states_channels = not recording.unlabelled
        self._select(channels)
        reader = recording.reader
        self._viewer = reader if isinstance(reader, Viewer) and self._selection is None else None
        self.files = [*request.opened, *request.visited]
        self.sample_rate = recording.first(RX_RATE)
        self.carrier = recording.first(RX_FREQ)
        self._pitch = None
        if recording.positions is not None:
            self._pitch, self.positions_m = place_on_track(
                recording.positions, channels, recording.x_is_track, request.notes
            )
        self.spacing = self._spacing_at(self.carrier)

    def close(self) -> None:
        super().close()
        self._resources.close()

    def next_piece(self, spare: np.ndarray) -> tuple[np.ndarray, list[Tag]]:
        count = min(len(spare), self._recording.reader.samples - self._position)
        samples = self._viewer.view(self._position, count) if self._viewer and not self.ended else None
        if samples is None:
            return super().next_piece(spare)
        tags = self._pass(count)
        self._position += count
        return samples, tags

    def check_pieces(self) -> None:
        if self._viewer:
            self._viewer.check_views()

    def _fill(self, out: np.ndarray) -> tuple[int, list[Tag]]:
        reader = self._recording.reader
        count = min(len(out), reader.samples - self._position)
        reader.read(self._position, out[:count])
        return count, self._pass(count)

    def _pass(self, count: int) -> list[Tag]:
        """The tags of the next `count` samples. Sets `ended`."""
        tags, start, stop = self._recording.tags, self._position, self._position + count
        self.ended = stop == self.samples
        first, last = (bisect.bisect_left(tags, edge, key=lambda tag: tag.sample) for edge in (start, stop))
        return tags[first:last]

    def _seek(self, sample: int) -> None:
        self._position = sample
        self.ended = sample == self.samples

    def _spacing_at(self, carrier: float | None) -> float | None:
        """The antennas' spacing in wavelengths of `carrier` Hz, if both are known."""
        return float(f"{self._pitch * carrier / SPEED_OF_LIGHT:.9g}") if self._pitch and carrier else None
