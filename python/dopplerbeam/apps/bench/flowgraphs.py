"""Flowgraphs of the blocks, timed at their sinks."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from gnuradio import dopplerbeam, gr

from ...blocks.base import DONE, Block, vector
from .commands import TARGETS
from .figures import Figure
from .harness import LEAD_IN, PAPER, Harness, Recording
from .timing import Progress, pinned, settled_seconds

# A radio delivers its samples in packets.
_PACKET_SECONDS = 0.0005


class _Stopwatch(Block):
    """A sink that notes when its items come."""

    def __init__(self, length: int, clock: Callable[[], float] = time.perf_counter) -> None:
        super().__init__("Stopwatch", [vector(length)])
        self._clock = clock
        self.progress: Progress = []

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        self.progress.append((self._clock(), self.nitems_read(0) + len(inputs[0])))
        self.consume(0, len(inputs[0]))
        return 0


class _Radio(Block):
    """Plays a recording in real time, from the moment `began`."""

    def __init__(self, recording: Recording) -> None:
        super().__init__("Radio", [], [vector(recording.link.antennas)])
        self._reserve_array_stream(recording.link)
        self._capture, self._rate = dopplerbeam.open_capture(recording.path), recording.link.sample_rate
        self.began = 0.0

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self._capture.ended:
            return DONE
        sent = self.nitems_written(0)
        self.began = self.began or time.perf_counter()
        time.sleep(max(0, self.began + sent / self._rate + _PACKET_SECONDS - time.perf_counter()))
        due = int((time.perf_counter() - self.began) * self._rate)
        return self._capture.read_into(outputs[0][: due - sent])[0]

    def _end(self) -> None:
        self._capture.close()


def stages(harness: Harness) -> Iterator[Figure]:
    """From Capture Source to MRC Detector, with Conditioner and frame search, on one core."""
    recording = harness.recording()

    def wire(top: Any, method: str) -> Any:
        symbols, estimator = dopplerbeam.cp_removal(PAPER), dopplerbeam.cfo_cobp_estimator(PAPER, method)
        bank, compensation = dopplerbeam.beamformer_bank(PAPER), dopplerbeam.branch_compensation(PAPER)
        source, detector = dopplerbeam.capture_source(recording.path), dopplerbeam.mrc_detector(PAPER)
        top.connect(source, dopplerbeam.conditioner(PAPER), dopplerbeam.frame_sync(PAPER), symbols)
        top.connect(symbols, bank, compensation, detector)
        top.connect(symbols, estimator, (bank, 1))
        top.connect(estimator, (compensation, 1))
        return detector

    for method, target in (("no-cobp", 10), ("optimal-cobp", None)):
        seconds = harness.best(
            partial(_item_seconds, harness, partial(wire, method=method), PAPER.data_cells)
        )
        yield harness.cost(f"`{method}`", seconds, target)


def emulator(harness: Harness) -> Iterator[Figure]:
    """The Channel Emulator on one core, and the live demo's flowgraph on two."""

    def alone(top: Any) -> Any:
        return dopplerbeam.channel_emulator(PAPER, frames=harness.usual_frames())

    def received(top: Any) -> Any:
        receiver = dopplerbeam.receiver(PAPER)
        top.connect(alone(top), receiver)
        return receiver

    seconds = harness.best(partial(_item_seconds, harness, alone, PAPER.antennas)) * PAPER.frame_samples
    yield harness.cost("Continuous channel", seconds, 14)
    seconds = harness.best(partial(_item_seconds, harness, received, PAPER.data_cells, cores=2))
    yield harness.cost("Into the tracking receiver, on two cores", seconds)


def latency(harness: Harness) -> Iterator[Figure]:
    """From the arrival of a frame's last sample until its cells leave the Receiver block."""
    # Settling includes working off the frames that came while the receiver first acquired the signal.
    recording = harness.recording(4 * harness.usual_frames())

    def percentile(method: str) -> float:
        top, radio, sink = gr.top_block(), _Radio(recording), _Stopwatch(PAPER.data_cells)
        top.connect(radio, dopplerbeam.receiver(PAPER, method, threads=2), sink)
        with pinned(2):
            dopplerbeam.run(top)
        moments, counts = np.transpose(sink.progress)
        frames = np.arange(recording.frames // 2, recording.frames)
        arrived = radio.began + (LEAD_IN + (frames + 1) * PAPER.frame_samples) / PAPER.sample_rate
        return float(np.percentile(moments[np.searchsorted(counts, frames, side="right")] - arrived, 99))

    for method in TARGETS:
        yield Figure(f"`{method}`", 1e3 * harness.best(partial(percentile, method)), "ms", at_most=10)


def _item_seconds(harness: Harness, wire: Callable[[Any], Any], length: int, cores: int = 1) -> float:
    """The time for a vector of `length` from the block that `wire` returns, given a top block."""
    clock = time.process_time if harness.cpu_time and cores == 1 else time.perf_counter
    top, sink = gr.top_block(), _Stopwatch(length, clock)
    top.connect(wire(top), sink)
    with pinned(cores):
        began = clock()
        dopplerbeam.run(top)
    return settled_seconds(began, sink.progress)
