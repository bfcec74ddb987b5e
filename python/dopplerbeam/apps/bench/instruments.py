"""Blocks that stand at the ends of a flowgraph that is measured."""

import time
from collections.abc import Callable

import numpy as np

from ...blocks.base import DONE, Block, vector
from .harness import Recording
from .timing import Progress

# A radio delivers its samples in packets.
_PACKET_SECONDS = 0.001
_POLL_SECONDS = 0.005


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
    """Plays a recording at `rate` samples a second, as if from the moment `began`. It asks for no buffer.

    Args:
        lead: so many samples leave at once, and the rest only when the reader is `ready`.

    Attributes:
        longest_wait: the most seconds for which a sample was due and could not leave.
    """

    def __init__(
        self, recording: Recording, rate: float, lead: int = 0, ready: Callable[[], bool] = lambda: True
    ) -> None:
        super().__init__("Radio", [], [vector(recording.link.antennas)])
        self._samples = np.fromfile(recording.path, np.complex64).reshape(-1, recording.link.antennas)
        self._rate, self._lead, self._ready = rate, lead, ready
        self.began = self.longest_wait = 0.0

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        sent = self.nitems_written(0)
        if sent == len(self._samples):
            return DONE
        due = self._samples[sent : self._lead if sent < self._lead else self._await(sent)][: len(outputs[0])]
        outputs[0][: len(due)] = due
        return len(due)

    def _await(self, sent: int) -> int:
        """Wait for the next packet, and return how many samples have come in all."""
        if not self.began:
            if not self._ready():
                time.sleep(_POLL_SECONDS)
                return sent
            self.began = time.perf_counter() - sent / self._rate
        complete = self.began + sent / self._rate + _PACKET_SECONDS
        if (early := complete - time.perf_counter()) > 0:
            time.sleep(early)
        now = time.perf_counter()
        self.longest_wait = max(self.longest_wait, now - complete)
        return int((now - self.began) * self._rate)

    def _end(self) -> None:
        self._samples = self._samples[:0].copy()
