"""Searches of one block of samples, for stages that only look at it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...model.link import Link
from ...support.errors import Notes
from ..frames import origins
from .finder import Finder
from .ledger import Ledger
from .pilot import Pilot
from .search import Search
from .timeline import Timeline
from .window import Window


class PilotPeak(NamedTuple):
    """A place at which the known cells pass the search's test."""

    start: int  # of the frame that they would belong to
    strength: float  # the share of the power on the known cells that they explain
    frequency: float  # in subcarrier spacings
    score: float  # about -log of the chance that noise does as well


def locate_frames(link: Link, samples: np.ndarray) -> np.ndarray:
    """(frames,) `ORIGIN` records of the whole frames in (samples, antennas). Nothing is cut or warned of."""
    window, timeline = _whole(link, samples), Timeline(link.sample_rate, Notes())
    ledger = Ledger(link, timeline)
    Finder(link, window, timeline, ledger).advance()
    found = [run.found for run in ledger.runs if run]
    origin = origins(np.array([max(sample, 0) for run in found for sample in run["sample"]]))
    origin["coarse_offset"] = [offset for run in found for offset in run["offset"]]
    return origin


def detect_pilots(link: Link, samples: np.ndarray) -> Iterator[PilotPeak]:
    """Every peak in (samples, antennas), in order, whether or not frames could lie so. Sidelobes too."""
    pilot, window = Pilot(link), _whole(link, samples)
    search = Search(link, pilot)
    while search.has_place or search.scan(window):
        if search.has_place:
            place = search.take()
            position, seen, score = pilot.examine(window, place)
            if score >= place.threshold:
                yield PilotPeak(position + seen.shift, seen.strength, seen.frequency, score)


def _whole(link: Link, samples: np.ndarray) -> Window:
    window = Window(link.antennas)
    window.push(np.ascontiguousarray(samples, np.complex64))
    window.ended = True
    return window
