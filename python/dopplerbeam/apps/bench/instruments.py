"""Blocks that stand at the ends of a flowgraph that is measured."""

import time
from collections.abc import Callable

import numpy as np

from ...blocks.base import DONE, Block, vector
from ...blocks.unread import Backlog
from .harness import Recording
from .timing import Progress

# A radio delivers its samples in packets.
_PACKET_SECONDS = 0.0005
_PATIENCE_SECONDS = 0.05


class Stopwatch(Block):
    """A sink that notes when its items come."""

    def __init__(self, length: int, clock: Callable[[], float] = time.perf_counter) -> None:
        super().__init__("Stopwatch", [vector(length)])
        self._clock = clock
        self.progress: Progress = []

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        self.progress.append((self._clock(), self.nitems_read(0) + len(inputs[0])))
        self.consume(0, len(inputs[0]))
        return 0


class Radio(Block):
    """Plays a recording at `rate` samples a second, from the moment `began`. It asks for no buffer.

    Attributes:
        longest_wait: the most seconds for which a sample was due and could not leave.
    """

    def __init__(self, recording: Recording, rate: float) -> None:
        super().__init__("Radio", [], [vector(recording.link.antennas)])
        self._samples = np.fromfile(recording.path, np.complex64).reshape(-1, recording.link.antennas)
        self.rate = rate
        self.began = self.longest_wait = 0.0
        self._awaits_reader = False

    def await_reader(self, buffer_seconds: float) -> None:
        """Take a buffer, and begin only once the first sample is read: the reader may be slow to start."""
        self._reserve(0, round(buffer_seconds * self.rate))
        self._awaits_reader = True

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        sent = self.nitems_written(0)
        if sent == len(self._samples):
            self._samples = self._samples[:0].copy()
            return DONE
        if self._awaits_reader and not self.began:
            if not sent:
                outputs[0][0] = self._samples[0]
                return 1
            if not Backlog(self).drains(_PATIENCE_SECONDS):
                return 0
        self.began = self.began or time.perf_counter()
        ready = self.began + sent / self.rate + _PACKET_SECONDS
        if (early := ready - time.perf_counter()) > 0:
            time.sleep(early)
        now = time.perf_counter()
        self.longest_wait = max(self.longest_wait, now - ready)
        due = self._samples[sent : int((now - self.began) * self.rate)][: len(outputs[0])]
        outputs[0][: len(due)] = due
        return len(due)
