"""The command, timed from outside as a user would."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .figures import Figure
from .harness import Harness
from .timing import usable_cores

# The most that a frame of the paper's link may take, in F.
TARGETS = {"no-cobp": 5, "optimal-cobp": 8, "tracking": 18}
# About where the tracking receiver's symbol error rate is 1e-3.
LOW_SNR_DB = 1


def receivers(harness: Harness) -> Iterator[Figure]:
    """The three receivers on one core."""
    timers = [harness.timer(harness.recording(), method) for method in TARGETS]
    *times, seconds = harness.bests(
        [*timers, harness.timer(harness.recording(snr_db=LOW_SNR_DB), "tracking")]
    )
    for (method, target), each in zip(TARGETS.items(), times, strict=True):
        yield harness.cost(f"`{method}`", each, target)
    yield harness.cost(f"`tracking` at {LOW_SNR_DB} dB SNR", seconds, TARGETS["tracking"])


def small_and_coded(harness: Harness) -> Iterator[Figure]:
    """Where work that does not shrink with the array would show."""
    links: list[dict[str, Any]] = [{"subarrays": 1}, {"subarrays": 1, "code": "conv-1/2"}, {"subarrays": 4}]
    plain, coded, uncalibrated = harness.bests(
        [harness.timer(harness.recording(antennas=4, **keys), "tracking") for keys in links]
    )
    yield harness.cost("`tracking` on 4 antennas", plain, 3)
    yield harness.cost("`tracking` on 4 antennas, none calibrated", uncalibrated, 3)
    added = coded - plain
    yield Figure("What `conv-1/2` adds", added / harness.f_seconds, "F", at_most=2, frame_us=1e6 * added)


def two_cores(harness: Harness) -> Iterator[Figure]:
    """What a second core gains, and whether it changes the output."""
    if len(usable_cores()) < 2:
        return
    recording = harness.recording()
    harness.receive(recording, "tracking")
    cells = np.load(harness.symbols)
    one, two = harness.bests([harness.timer(recording, "tracking", cores) for cores in (1, 2)])
    yield harness.cost("`tracking`", two)
    yield Figure("Speed over one core's", one / two, "×", at_least=1.6)
    yield Figure("Output that differs", int((np.load(harness.symbols) != cells).sum()), "cells", at_most=0)


def length(harness: Harness) -> Iterator[Figure]:
    """Time and memory on the usual capture, and on one ten times as long."""
    usual = harness.recording()
    long = harness.recording(10 * usual.frames)
    for method in TARGETS:
        short_run, long_run = harness.receive(usual, method), harness.receive(long, method)
        yield Figure(f"`{method}`: a frame's time", long_run.frame_seconds / short_run.frame_seconds, "×")
        for recording, run in ((usual, short_run), (long, long_run)):
            name = f"`{method}`: peak memory, {recording.frames:,} frames"
            yield Figure(name, run.peak_bytes / 1e6, "MB", at_most=400)
    harness.discard()


def startup(harness: Harness) -> Iterator[Figure]:
    """How soon the command answers."""
    yield Figure("`dopplerbeam --help`", 1e3 * harness.best(lambda: harness.command("--help")), "ms")
    seconds = harness.best(lambda: harness.receive(harness.recording(), "tracking").first_frame_seconds)
    yield Figure("`receive`, until its first frames are written", 1e3 * seconds, "ms", at_most=1000)
    seconds = harness.best(lambda: harness.receive(harness.recording(10), "tracking").seconds)
    yield Figure("`receive` of 10 frames, with the report", 1e3 * seconds, "ms", at_most=1000)
