"""What every capture offers, whether it is a file or live."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..model.link import Link
from ..support import values
from ..support.errors import InputError
from ..support.tags import Tag

_CHUNK_BYTES = 1 << 23


class Capture(ABC):
    """An array stream that is read in order. Close it, or use it in a `with` statement.

    Attributes:
        channels: columns of what is read.
        samples: its length; None if it is live.
        sample_rate, carrier: in Hz, at its start; None if unknown.
        spacing: of its antennas, in wavelengths; None unless they are known to lie evenly on a line.
        positions_m: (channels, 3) of any other array, in metres with x along the track; None if unknown.
        files: every path that it reads.
        description: lines that say how it is read.
        ended: nothing more will come. Until then, a live read may return no samples.
    """

    def __init__(self, channels: int, samples: int | None, description: Sequence[str]) -> None:
        self.channels = channels
        self.samples = samples
        self.sample_rate: float | None = None
        self.carrier: float | None = None
        self.spacing: float | None = None
        self.positions_m: np.ndarray | None = None
        self.files: list[Path] = []
        self.description = [_printable(line) for line in description]
        self.ended = samples == 0
        self._position = 0
        self._stored_channels = channels
        self._states_channels = False  # Otherwise the user had to say how many are stored.
        self._selection: np.ndarray | None = None
        self._stored = np.empty((0, channels), np.complex64)

    def read_into(self, out: np.ndarray) -> tuple[int, list[Tag]]:
        """Fill the start of `out`, a contiguous (samples, channels) complex64 array.

        Returns the number of samples, and their tags, placed from the stream's start.
        """
        if out.dtype != np.complex64 or out.shape[1:] != (self.channels,) or not out.flags.c_contiguous:
            raise InputError(f"out must be a contiguous complex64 array of shape (samples, {self.channels})")
        if self.ended or not len(out):
            return 0, []
        if self._selection is None:
            count, tags = self._fill(out)
        else:
            count, tags = self._fill(self._stored[: len(out)])
            np.take(self._stored[:count], self._selection, axis=1, out=out[:count], mode="clip")
        self._position += count
        return count, tags

    def next_piece(self, spare: np.ndarray) -> tuple[np.ndarray, list[Tag]]:
        """As `read_into`, but returns the samples: the start of `spare`, or a read-only view of a file.

        Call `check_pieces` before trusting what was made of them.
        """
        count, tags = self.read_into(spare)
        return spare[:count], tags

    def check_pieces(self) -> None:  # noqa: B027
        """Raise InputError if a file failed beneath the views that `next_piece` gave."""

    def read(self, count: int | None = None) -> np.ndarray:
        """The next `count` samples, or all that are left, as (samples, channels) complex64.

        There are fewer only at the end. Tags are dropped.
        """
        limits = [] if count is None else [values.whole("count", count, 0)]
        limits += [] if self.samples is None else [self.samples]
        if not limits:
            raise InputError("a live capture has no end: say how many samples to read")
        out = np.empty((min(limits), self.channels), np.complex64)
        step = chunk_samples(self.channels)
        done = 0
        while done < len(out) and not self.ended:
            done += self.read_into(out[done : done + step])[0]
        return out[:done]

    def close(self) -> None:
        """Release its files or its socket."""
        self.ended = True

    def __enter__(self) -> "Capture":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def _fill(self, out: np.ndarray) -> tuple[int, list[Tag]]:
        """As `read_into`, but with every stored channel. Sets `ended`, and never waits for long."""

    def _use_link(self, link: Link, sample_rate: float | None = None) -> None:  # noqa: B027
        """Learn the link, and the capture's rate if that differs. A live one drops and times whole frames."""

    def _select(self, channels: Sequence[int]) -> None:
        """Read only these stored channels, in this order."""
        if list(channels) == list(range(self._stored_channels)):
            return
        self._selection = np.array(channels, np.intp)
        self._stored = np.empty((chunk_samples(self._stored_channels), self._stored_channels), np.complex64)
        self.channels = len(channels)
        self.description.append(f"channels used, in order: {', '.join(map(str, channels))}")


def _printable(line: str) -> str:
    """File names and metadata must not drive the terminal on which they are shown."""
    return "".join(character if character.isprintable() else "?" for character in line)


def chunk_samples(channels: int) -> int:
    """Samples to read at a time: enough to hide a call's cost, and few enough to keep memory flat."""
    return max(1, _CHUNK_BYTES // (8 * channels))
