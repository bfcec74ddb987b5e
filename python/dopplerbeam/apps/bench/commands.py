"""The commands, timed from outside as a user would."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..results import SYMBOLS
from . import cases
from .cases import Case
from .figures import Figure
from .harness import PAPER, Harness, Recording
from .timing import usable_cores

# About where the tracking receiver's symbol error rate is 1e-3.
LOW_SNR_DB = 1
# Where it needs finer models and more passes to stay under the noise.
HIGH_SNR_DB = 30
# `demo` is asked for this many times its usual rate, so that it never waits for the clock.
_DEMO_HASTE = 4


def receivers(harness: Harness) -> Iterator[Figure]:
    """Large arrays on one core."""
    weak = cases.TRACKING.with_keys(f"{cases.TRACKING.name}, {LOW_SNR_DB} dB SNR", snr_db=LOW_SNR_DB)
    return costs(harness, *cases.RECEIVERS, replace(weak, at_most=18), _strong(cases.TRACKING), cases.MEDIUM)


def small_and_coded(harness: Harness) -> Iterator[Figure]:
    """Where work that does not shrink with the array would show."""
    fast = cases.FAST
    return costs(
        harness,
        cases.SLOW,
        _strong(cases.SLOW),
        fast,
        fast.with_keys("The same, none calibrated", subarrays=4),
        fast.with_keys("The same, calibrated, with `conv-1/2`", code="conv-1/2"),
        _strong(fast),
    )


def _strong(case: Case) -> Case:
    return case.with_keys(f"{case.name}, {HIGH_SNR_DB} dB SNR", snr_db=HIGH_SNR_DB)


def standards(harness: Harness) -> Iterator[Figure]:
    """802.11p and LTE at full load, on 4 antennas."""
    short = cases.WIFI.with_keys("The same, packets of 500 bytes", packet_bytes=500)
    return costs(harness, cases.WIFI, replace(short, frames=1500), cases.NARROW_LTE, cases.WIDE_LTE)


def costs(harness: Harness, *rows: Case) -> Iterator[Figure]:
    """Processor time in `receive`, on one core."""
    for case in rows:
        recording = harness.recording(case)
        yield harness.case_cost(case, recording, harness.best(harness.timer(recording, case.method)))


def two_cores(harness: Harness) -> Iterator[Figure]:
    """What a second core gains in elapsed time, and whether it changes the output."""
    if len(usable_cores()) < 2:
        return
    cells: dict[int, np.ndarray] = {}

    def elapsed(recording: Recording, method: str, cores: int) -> float:
        seconds = harness.receive(recording, method, cores).elapsed_frame_seconds
        cells[cores] = np.load(harness.results / SYMBOLS)
        return seconds

    for case in (cases.NO_COBP, cases.TRACKING, cases.FAST, cases.WIFI, cases.WIDE_LTE):
        recording = harness.recording(case)
        one, two = harness.bests([partial(elapsed, recording, case.method, cores) for cores in (1, 2)])
        yield Figure(case.name, one / two, "×", at_least=1.6, column="Speed over one core's")
        differing = int((cells[1] != cells[2]).sum()) if cells[1].shape == cells[2].shape else cells[1].size
        yield Figure(case.name, differing, "cells", at_most=0, column="Output that differs")


def demo(harness: Harness) -> Iterator[Figure]:
    """The emulator into the tracking receiver, with error rates and all outputs."""
    if len(usable_cores()) < 2:
        return
    options = (
        f"--sample-rate={_DEMO_HASTE * PAPER.sample_rate}",
        f"--frames={harness.frames(cases.TRACKING, 2)}",
    )
    seconds = harness.best(lambda: harness.run("demo", *options, cores=2).elapsed_frame_seconds)
    spare = 1 - seconds * PAPER.sample_rate / PAPER.frame_samples
    yield Figure("`demo`: time to spare", 100 * spare, "%", at_least=20)


def length(harness: Harness) -> Iterator[Figure]:
    """Time and memory on a capture, and on one ten times as long."""
    peaks: dict[int, float] = {}

    def seconds(recording: Recording, method: str) -> float:
        run = harness.receive(recording, method)
        peaks[recording.frames] = run.peak_bytes
        return run.frame_seconds

    for rows, share in ((cases.RECEIVERS, 1), ([cases.WIFI], 0.5), ([cases.NARROW_LTE], 0.5)):
        usual = harness.recording(rows[0], harness.frames(rows[0], share))
        long = harness.recording(rows[0], 10 * usual.frames)
        for case in rows:
            times = harness.bests([partial(seconds, each, case.method) for each in (usual, long)])
            row = partial(Figure, case.name)
            yield row(usual.frames, "frames", column="Usual length")
            yield row(times[1] / times[0], "×", column="A frame's time")
            yield row(peaks[usual.frames] / 1e6, "MB", at_most=400, column="Usual peak memory")
            yield row(peaks[long.frames] / 1e6, "MB", at_most=400, column="Peak memory")
        harness.discard(long)


def startup(harness: Harness) -> Iterator[Figure]:
    """How soon the command answers."""
    usual, short = harness.recording(cases.TRACKING), harness.recording(cases.TRACKING, 10)
    yield Figure("`dopplerbeam --help`", 1e3 * harness.best(lambda: harness.command("--help")), "ms")
    seconds = harness.best(lambda: harness.receive(usual, "tracking").first_frame_seconds)
    yield Figure("`receive`, until its first frames are written", 1e3 * seconds, "ms", at_most=1000)
    seconds = harness.best(lambda: harness.receive(short, "tracking").seconds)
    yield Figure("`receive` of 10 frames, with the report", 1e3 * seconds, "ms", at_most=1000)
