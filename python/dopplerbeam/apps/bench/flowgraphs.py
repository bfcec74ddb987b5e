"""Flowgraphs of the blocks, timed at their sinks."""

import time
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import partial
from typing import Any

from gnuradio import dopplerbeam, gr

from . import cases
from .figures import Figure
from .harness import PAPER, Harness
from .instruments import Stopwatch
from .timing import pinned, settled_seconds

_SCENARIO_KEYS = {field.name for field in fields(dopplerbeam.Scenario)}


def stages(harness: Harness) -> Iterator[Figure]:
    """From Capture Source to MRC Detector, with Conditioner and frame search, on one core."""
    recording = harness.recording(cases.NO_COBP)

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
        seconds = harness.best(partial(_item_seconds, partial(wire, method=method), PAPER.data_cells))
        yield harness.cost(f"`{method}`", seconds, target)


def emulator(harness: Harness) -> Iterator[Figure]:
    """The Channel Emulator on one core."""

    def wire(top: Any, case: cases.Case, link: dopplerbeam.Link) -> Any:
        scenario = {key: value for key, value in case.keys.items() if key in _SCENARIO_KEYS}
        return dopplerbeam.channel_emulator(link, frames=harness.frames(case, 0.5), snr_db=20, **scenario)

    standards = [case.with_keys(case.name) for case in cases.STANDARDS]
    for case in (replace(cases.TRACKING, name="The paper's link", at_most=14), *standards):
        sample = harness.recording(case, 10)
        source = partial(wire, case=case, link=sample.link)
        seconds = harness.best(partial(_item_seconds, source, sample.link.antennas), runs=1)
        yield harness.case_cost(case, sample, seconds * sample.period)


def _item_seconds(wire: Callable[[Any], Any], length: int) -> float:
    """The processor time for a vector of `length` from the block that `wire` returns, given a top block."""
    top, sink = gr.top_block(), Stopwatch(length, time.process_time)
    top.connect(wire(top), sink)
    with pinned(1):
        began = time.process_time()
        dopplerbeam.run(top)
    return settled_seconds(began, sink.progress)
