"""The Capture Source block."""

from collections.abc import Sequence

import numpy as np

from ..captures import Capture, open_capture
from ..captures.base import chunk_samples
from ..captures.repeating import Repeating
from ..captures.selection import Paths
from ..support import values
from ..support.errors import InputError
from .base import DONE, Block, vector

_BUFFERED_CHUNKS = 4


class capture_source(Block):
    """Plays a capture as an array stream, with rx_rate, rx_freq and rx_time tags where it states them.

    Args:
        paths: as for `open_capture`, or a Capture that is already open and stays the caller's to close.
        format, channels, variable: as for `open_capture`.
        antennas: the channels of an interleaved raw file or a live stream. Any other capture must
            hold or give this many.
        repeat: start again at the end. Time runs on across the join.
        samples: stop after this many.

    Attributes:
        capture: the open Capture.
    """

    def __init__(
        self,
        paths: Paths | Capture,
        *,
        format: str | None = None,
        antennas: int | None = None,
        channels: str | Sequence[int] | None = None,
        variable: str | None = None,
        repeat: bool = False,
        samples: int | None = None,
    ) -> None:
        self._limit = np.inf if samples is None else values.whole("samples", samples, 0)
        self._owned = not isinstance(paths, Capture)
        if not isinstance(paths, Capture):
            paths = open_capture(
                paths, format=format, antennas=antennas, channels=channels, variable=variable
            )
        self.capture = paths
        try:
            self._check_antennas(antennas)
            self._stream = Repeating(self.capture) if repeat else self.capture
        except InputError:
            self._release()
            raise
        super().__init__("Capture Source", [], [vector(self.capture.channels)])
        self._reserve(0, _BUFFERED_CHUNKS * chunk_samples(self.capture.channels))
        self._first = self.capture._position  # Tags count from the capture's start, and items from ours.

    def finish(self) -> None:
        """End the stream after the samples already sent. Any thread may call it."""
        self._limit = 0

    def _check_antennas(self, antennas: int | None) -> None:
        counts = (self.capture.channels, self.capture._stored_channels)
        if antennas is not None and values.whole("antennas", antennas) not in counts:
            raise InputError(
                f"antennas is {antennas}, but {self.capture.channels} channels were read from the capture"
            )

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        room = min(self._limit - self.nitems_written(0), chunk_samples(self.capture.channels))
        if room <= 0 or self._stream.ended:
            self._release()
            return DONE
        count, tags = self._stream.read_into(outputs[0][: int(room)])
        self._write_tags(tag._replace(sample=tag.sample - self._first) for tag in tags)
        return count

    def _release(self) -> None:
        # Not when the flowgraph merely stops: lock() and unlock() stop it and start it again.
        if self._owned:
            self.capture.close()
