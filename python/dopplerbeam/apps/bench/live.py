"""Receivers that a radio feeds: how late their frames leave, and how long the radio waits."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, dopplerbeam, gr, zeromq

from ...blocks.unread import Backlog
from . import cases
from .cases import Case
from .figures import Figure
from .harness import Harness, Recording
from .instruments import Radio, Stopwatch
from .timing import pinned, settled_seconds

LOAD = 0.7
_LEAD_SHARE = 0.4
_SENDERS_BUFFER_SECONDS = 0.02

LATENCIES = (
    *cases.RECEIVERS,
    cases.SLOW,
    cases.WIFI,
    replace(cases.WIFI.with_keys("The same at rest, `preamble`", speed_kmh=0), method="preamble"),
    cases.NARROW_LTE,
    replace(cases.NARROW_LTE, name="The same, `conventional`", method="conventional"),
    cases.WIDE_LTE,
)
# The longest acquisition that is known.
_HARD = cases.TRACKING.with_keys("64 antennas, none calibrated, one dominant path", subarrays=64, rice_db=10)


def latency(harness: Harness) -> Iterator[Figure]:
    """From the arrival of a frame's last sample until its cells leave the Receiver block, on two cores."""
    for case in LATENCIES:
        recording = harness.recording(
            case, case.frames * (1 if harness.quick else 2)
        )  # Acquisition is no quicker.
        seconds, ends, items = _survey(recording, case.method)
        real, loaded = recording.link.sample_rate, LOAD * recording.period / seconds
        yield Figure(case.name, 100 * seconds / recording.frame_seconds, "%", column="Load in real time")
        for column, rate in (("In real time", real), (f"At {100 * LOAD:.0f} % load", loaded)):
            if rate <= loaded:
                late = harness.best(partial(_lateness, recording, case.method, rate, ends, items))
                yield Figure(case.name, 1e3 * late, "ms", at_most=10, column=column)


def _survey(recording: Recording, method: str) -> tuple[float, np.ndarray, np.ndarray]:
    """The block's processor time for a frame. For each frame with cells, its last sample and first item."""
    top, receiver = gr.top_block(), dopplerbeam.receiver(recording.link, method)
    sink, tags = (
        _stopwatch(receiver, time.process_time),
        blocks.tag_debug(_item_bytes(receiver), "", "frame_sample"),
    )
    tags.set_display(False)
    tags.set_save_all(True)
    top.connect(dopplerbeam.capture_source(recording.path), receiver, sink)
    top.connect(receiver, tags)
    with pinned(1):
        began = time.process_time()
        dopplerbeam.run(top)
    starts, items = np.transpose([(pmt.to_long(tag.value), tag.offset) for tag in tags.current_tags()])
    seconds = settled_seconds(began, sink.progress) * sink.progress[-1][1] / recording.frames
    return seconds, starts + recording.period, items


def _lateness(recording: Recording, method: str, rate: float, ends: np.ndarray, items: np.ndarray) -> float:
    """The 99th percentile, after a lead in which the receiver acquires the signal."""
    receiver, lead = dopplerbeam.receiver(recording.link, method), int(_LEAD_SHARE * ends[-1])
    radio = Radio(recording, rate, lead, lambda: receiver._intake.position == lead)
    top, sink = gr.top_block(), _stopwatch(receiver)
    top.connect(radio, receiver, sink)
    with pinned(2):
        dopplerbeam.run(top)
    moments, counts = np.transpose(sink.progress)
    late = moments[np.searchsorted(counts, items, side="right")] - (radio.began + ends / rate)
    return float(np.percentile(late[ends > lead], 99))


def waits(harness: Harness) -> Iterator[Figure]:
    """A radio in real time, from its first sample on, with two cores."""
    rows: list[tuple[str, Case, Callable[[Recording], float]]] = [
        *((f"Receiver: {case.name}", case, _receiver) for case in (cases.TRACKING, _HARD, *cases.STANDARDS)),
        (f"Tracking Detector: {_HARD.name}", _HARD, _stages),
        (f"`receive tcp://`: {_HARD.name}", _HARD, partial(_zeromq, harness)),
    ]
    for name, case, wait in rows:
        seconds = harness.best(partial(wait, harness.recording(case)), runs=1)
        yield Figure(name, 1e3 * seconds, "ms", at_most=50)


def _receiver(recording: Recording) -> float:
    return _wait(recording, dopplerbeam.receiver(recording.link))


def _stages(recording: Recording) -> float:
    front = (dopplerbeam.conditioner, dopplerbeam.frame_sync, dopplerbeam.cp_removal)
    return _wait(recording, *(stage(recording.link) for stage in (*front, dopplerbeam.tracking_detector)))


def _wait(recording: Recording, *chain: Any) -> float:
    top, radio = gr.top_block(), Radio(recording, recording.link.sample_rate)
    top.connect(radio, *chain, blocks.null_sink(_item_bytes(chain[-1])))
    with pinned(2):
        dopplerbeam.run(top)
    return radio.longest_wait


def _zeromq(harness: Harness, recording: Recording) -> float:
    """The radio begins when `receive` has connected, which its first sample shows."""
    link, top = recording.link, gr.top_block()
    radio: Radio = Radio(recording, link.sample_rate, 1, lambda: Backlog(radio).count() <= 0)
    radio._reserve(0, round(_SENDERS_BUFFER_SECONDS * link.sample_rate))
    sink = zeromq.push_sink(gr.sizeof_gr_complex, link.antennas, "tcp://127.0.0.1:*", 100, True)
    top.connect(radio, sink)
    options = (f"--subarrays={link.subarrays}", f"--duration={recording.frames * recording.frame_seconds}")
    with pinned(2):
        top.start()
    try:
        harness.run("receive", sink.last_endpoint(), *options, cores=2)
    finally:
        top.stop()
        top.wait()
    if dropped := harness.summary()["dropped_frames"]:
        raise RuntimeError(f"receive dropped {dropped} frames of a live stream")
    return radio.longest_wait


def _item_bytes(block: Any) -> int:
    return block.output_signature().sizeof_stream_item(0)


def _stopwatch(block: Any, clock: Callable[[], float] = time.perf_counter) -> Stopwatch:
    return Stopwatch(_item_bytes(block) // gr.sizeof_gr_complex, clock)
