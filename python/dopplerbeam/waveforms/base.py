"""What the receiver asks of a waveform. docs/architecture.md says how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ..dsp.frames import Columns, Detections, Detector, Frames
from ..model.frame_format import FrameFormat
from ..model.link import Link
from ..support.errors import Notes
from ..support.tags import Tag

# The files that a waveform may fill, beside those that every run writes.
PAYLOAD, PACKETS = FILES = ("payload.bin", "packets.pcap")


class Pdu(NamedTuple):
    """A message for the `pdus` port. `facts` are plain values; an `np.uint64` stays unsigned."""

    facts: dict[str, Any]
    content: bytes


@dataclass(frozen=True)
class Received:
    """Frames in order, and what they carried. There may be none.

    Attributes:
        detections: of each frame's last pass. `origin["sample"]` counts the samples given to `process`.
            If the frames differ in size, cells and variances are flat, and the column `cells` counts them.
        columns: (frames,) numbers or bools for frames.jsonl: the waveform's own, and from the
            Receiver all of them.
        files: bytes to append to those of `Waveform.files`.
    """

    detections: Detections
    columns: Columns = field(default_factory=dict)
    pdus: Sequence[Pdu] = ()
    files: Mapping[str, bytes] = field(default_factory=dict)


@runtime_checkable
class Framer(Protocol):
    """Finds and cuts frames, as `FrameSync` does. They are valid until the call after next."""

    def process(self, samples: np.ndarray, tags: Iterable[Tag] = ()) -> list[Frames]: ...

    def flush(self) -> list[Frames]: ...

    def summary(self) -> dict[str, Any]: ...


# Where frames lie: None searches, a number is the first sample of frames back to back, and a
# Framer knows already.
Timing = int | Framer | None


class Waveform(ABC):
    """One run's way from the conditioned array stream to what the frames carry.

    The waveform drives the detector, since a header decides what is cut next, and a failed check
    may call for another pass with `Frames.priors`. Results do not depend on how the stream is cut.

    Args:
        timing: one that can only search refuses any but None.
        new_detector: makes the detector that the user chose, for a link with these antennas. The
            run's calibration and the detector's summary are those of the last one made.

    Attributes:
        files: those of `FILES` that it fills, each with the bytes that it begins with.
    """

    # In Hz, if a standard fixes it. Otherwise it follows the stream's sample rate.
    subcarrier_hz: float | None = None

    def __init__(
        self, link: Link, timing: Timing, new_detector: Callable[[Link], Detector], notes: Notes
    ) -> None:
        self.link, self.notes = link, notes
        self.files: dict[str, bytes] = {}

    @staticmethod
    def format_of(link: Link) -> FrameFormat | None:
        """The format of every frame; None if a header or the frame's number decides it.

        With None, cells leave as one flat stream, and the waveform itself warns of bad frames.
        """
        return None

    @abstractmethod
    def process(self, samples: np.ndarray, tags: Sequence[Tag]) -> Iterable[Received]:
        """What the next finite (samples, antennas) complete. They are valid only during the call."""

    def prepare(self, samples: np.ndarray, tags: Sequence[Tag]) -> Callable[[], Iterable[Received]]:
        """`process` in two steps: it does what needs no detector, and returns the rest.

        Another thread may prepare the next samples while that rest runs, and these stay valid meanwhile.
        """
        return partial(self.process, samples, tags)

    @abstractmethod
    def flush(self) -> Iterable[Received]:
        """What is still held at the stream's end. This is the time to warn of what went wrong."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Its entries of summary.json so far, as plain data, with `lost_frames` if it counts them.

        The report shows the numbers of each entry that is a dictionary, or a list of them.
        """

    def headlines(self) -> dict[str, str]:
        """Short texts for the terminal and the top of the report, by a label of one word."""
        return {}
