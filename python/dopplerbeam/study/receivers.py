"""Every receiver that a study can run, behind one interface."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..dsp.frames import Detections, Frames
from ..dsp.paper import Bank, PaperDetector
from ..model.link import Link
from .bem import Bem, with_closing_pilot
from .combining import restore_gain
from .conventional import conventional_mrc
from .halves import frequencies_from_halves, with_halves_pilot
from .printed import PrintedReceiver


class Decoded(NamedTuple):
    """(frames, data cells) cells, and (frames,) estimates without the coarse offset, if any are made."""

    cells: np.ndarray
    doppler: np.ndarray | None = None
    offset: np.ndarray | None = None


class Setup(NamedTuple):
    """What a receiver is built from.

    Attributes:
        bank, search: for the paper's receivers.
        live: whether it has the live receivers' refinements, or is as the paper prints it.
        told: (frames, 2) true doppler and offset. Only the benchmark that is defined by them gets them.
    """

    link: Link
    bank: str
    search: str
    live: bool
    told: np.ndarray | None = None


Decoder = Callable[[Frames], Decoded]


class Receiver(NamedTuple):
    """A receiver's name in a plot, and how to run it.

    Attributes:
        build: None for the bound, which is computed and not decoded.
        frame: turns the study's link into the one that this receiver's transmitter would use.
        remembers: whether it learns from frame to frame, and so needs time to settle.
    """

    label: str
    build: Callable[[Setup], Decoder] | None
    frame: Callable[[Link], Link] = lambda link: link
    remembers: bool = False
    is_told: bool = False


def _decoded(detections: Detections) -> Decoded:
    offset = detections.estimates["offset"] - detections.origin["coarse_offset"]
    return Decoded(detections.cells, detections.estimates["doppler"], offset)


def _tracking(setup: Setup) -> Decoder:
    from ..dsp.tracking import TrackingDetector  # Most studies of the paper never need it.

    detector = TrackingDetector(setup.link)
    return lambda frames: _decoded(Detections.join(setup.link, [detector.process(frames), detector.flush()]))


def _paper(method: str, setup: Setup) -> Decoder:
    detect = _beam_detector(method, setup)
    return lambda frames: detect(frames, None)


def _ideal(setup: Setup) -> Decoder:
    detect = _beam_detector("optimal-cobp", setup)
    return lambda frames: Decoded(detect(frames, setup.told).cells)


def _pilot_halves(setup: Setup) -> Decoder:
    detect, bank = _beam_detector("no-cobp", setup), Bank(setup.link, setup.bank)
    return lambda frames: detect(frames, frequencies_from_halves(bank, frames.data))


def _beam_detector(method: str, setup: Setup) -> Callable[[Frames, np.ndarray | None], Decoded]:
    """The paper's receiver. It takes (frames, 2) doppler and offset, or None to estimate them."""
    if setup.live:
        detector = PaperDetector(setup.link, method, bank=setup.bank, search=setup.search)
        return lambda frames, frequencies: _decoded(detector.process(frames, frequencies=frequencies))
    printed = PrintedReceiver(setup.link, method, bank=setup.bank, search=setup.search)

    def detect(frames: Frames, frequencies: np.ndarray | None) -> Decoded:
        cells, found = printed(frames.data, frequencies)
        return Decoded(cells, *found.T)

    return detect


def _per_antenna(setup: Setup, receive: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]) -> Decoder:
    def decode(frames: Frames) -> Decoded:
        cells, offsets = receive(frames.data)
        return Decoded(restore_gain(setup.link, cells) if setup.live else cells, offset=offsets)

    return decode


def _bem(setup: Setup, *, polynomial: bool) -> Decoder:
    return _per_antenna(setup, Bem(setup.link, polynomial=polynomial, unbiased=setup.live))


def _conventional(setup: Setup) -> Decoder:
    return _per_antenna(setup, partial(conventional_mrc, setup.link, unbiased=setup.live))


RECEIVERS = {
    "tracking": Receiver("Tracking", _tracking, remembers=True),
    "no-cobp": Receiver("No-COBP", partial(_paper, "no-cobp")),
    "optimal-cobp": Receiver("Optimal-COBP", partial(_paper, "optimal-cobp")),
    "ideal": Receiver("Ideal frequencies", _ideal, is_told=True),
    "pilot-halves": Receiver("Pilot-halves", _pilot_halves, with_halves_pilot),
    "gce-bem": Receiver("GCE-BEM", partial(_bem, polynomial=False), with_closing_pilot),
    "p-bem": Receiver("P-BEM", partial(_bem, polynomial=True), with_closing_pilot),
    "mrc": Receiver("Conventional MRC", _conventional),
    "bound": Receiver("Known-channel bound", None),
}
