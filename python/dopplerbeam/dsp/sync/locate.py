"""Searches of one block of samples, for stages that only look at it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...model.link import Link
from ...support.errors import Notes
from ..frames import origins
from .buffer import StreamBuffer
from .correlator import Correlator
from .cutter import describe
from .finder import Finder
from .indexer import Indexer
from .ledger import Ledger
from .search import CandidateSearch
from .timeline import Timeline


class PilotPeak(NamedTuple):
    """A place at which the known cells pass the search's test."""

    start: int  # of the frame that they would belong to
    strength: float  # the share of the power on the known cells that they explain
    frequency: float  # in subcarrier spacings
    score: float  # about -log of the chance that noise does as well


def locate_frames(link: Link, samples: np.ndarray) -> np.ndarray:
    """(frames,) `ORIGIN` records of the whole frames in (samples, antennas). Nothing is cut or warned of."""
    buffer, timeline = _whole(link, samples), Timeline(link.sample_rate, Notes())
    correlator = Correlator(link)
    ledger = Ledger(link, timeline, correlator.pattern.head)
    Finder(link, correlator, buffer, timeline, ledger).advance()
    runs = [run for run in Indexer(link, correlator, buffer).label(ledger.runs) if run]
    return describe(runs, link.format)[1] if runs else origins(np.empty(0))


def detect_pilots(link: Link, samples: np.ndarray) -> Iterator[PilotPeak]:
    """Every peak in (samples, antennas), in order, whether or not frames could lie so. Sidelobes too."""
    correlator, buffer = Correlator(link), _whole(link, samples)
    search = CandidateSearch(link, correlator)
    while search.has_candidate or search.scan(buffer):
        if search.has_candidate and (peak := correlator.examine(buffer, search.take())):
            seen = peak.detection
            yield PilotPeak(peak.start, seen.strength, seen.frequency, seen.score)


def _whole(link: Link, samples: np.ndarray) -> StreamBuffer:
    buffer = StreamBuffer(link.antennas)
    buffer.push(np.ascontiguousarray(samples, np.complex64))
    buffer.ended = True
    return buffer
