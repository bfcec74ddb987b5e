"""The baselines as detectors.

`variant` is "live" for the corrections that the live receivers make (see `combining`), or "printed".
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...model.link import Link
from ..frames import Detections, Frames
from ..paper import Bank, PaperDetector
from ..paper.scope import require_papers_frame
from .bem import Bem
from .combining import restore_gain
from .conventional import conventional_mrc
from .halves import frequencies_from_halves
from .printed import PrintedReceiver

# Cells (frames, data cells), then doppler and offset without the coarse one: (frames,), or NaN.
Result = tuple[np.ndarray, np.ndarray | float, np.ndarray | float]


class Baseline:
    """A detector made of a function of symbols. It holds no frame, and knows no variance."""

    def __init__(self, link: Link, detect: Callable[[Frames], Result]) -> None:
        self._link, self._detect = link, detect

    def process(self, symbols: Frames) -> Detections:
        if not len(symbols):
            return self.flush()
        cells, doppler, offset = self._detect(symbols)
        unknown = np.full(len(symbols), np.nan)
        estimates = {
            "doppler": doppler + np.zeros(len(symbols)),
            "offset": offset + symbols.origin["coarse_offset"],
            **dict.fromkeys(("doppler_std", "offset_std", "snr_db", "evm_db"), unknown),
        }
        return Detections(cells, np.full(cells.shape, np.nan, np.float32), symbols.origin.copy(), estimates)

    def flush(self) -> Detections:
        return Detections.join(self._link, [])

    def summary(self) -> dict[str, Any]:
        return {}


def printed(link: Link, method: str, **options: str) -> Baseline:
    """One of the paper's two receivers, with no refinement."""
    detect = _beam_detector(link, method, variant="printed", **options)
    return Baseline(link, lambda symbols: detect(symbols, None))


def ideal(link: Link, *, told: Callable[[np.ndarray], np.ndarray], **options: str) -> Baseline:
    """Optimal-COBP with the true frequencies: `told` gives (frames, 2) of them for frames' origins."""
    detect = _beam_detector(link, "optimal-cobp", **options)
    return Baseline(link, lambda symbols: (detect(symbols, told(symbols.origin))[0], np.nan, np.nan))


def pilot_halves(link: Link, **options: str) -> Baseline:
    """No-COBP's detection, with the frequencies from a pilot that repeats."""
    detect, bank = _beam_detector(link, "no-cobp", **options), Bank(link, options["bank"])
    return Baseline(link, lambda symbols: detect(symbols, frequencies_from_halves(bank, symbols.data)))


def bem(link: Link, *, polynomial: bool, variant: str) -> Baseline:
    """P-BEM, or else GCE-BEM."""
    return _per_antenna(link, variant, Bem(link, polynomial=polynomial, unbiased=variant == "live"))


def conventional(link: Link, *, variant: str) -> Baseline:
    """MRC of a channel that is taken to stand still."""
    require_papers_frame(link, "conventional MRC")
    return _per_antenna(link, variant, partial(conventional_mrc, link, unbiased=variant == "live"))


def _beam_detector(
    link: Link, method: str, *, bank: str, search: str, variant: str
) -> Callable[[Frames, np.ndarray | None], Result]:
    """The paper's receiver. It takes (frames, 2) doppler and offset, or None to estimate them."""
    if variant == "live":
        detector = PaperDetector(link, method, bank=bank, search=search)

        def detect(symbols: Frames, told: np.ndarray | None) -> Result:
            found = detector.process(symbols, frequencies=told)
            return (
                found.cells,
                found.estimates["doppler"],
                found.estimates["offset"] - found.origin["coarse_offset"],
            )
    else:
        receiver = PrintedReceiver(link, method, bank=bank, search=search)

        def detect(symbols: Frames, told: np.ndarray | None) -> Result:
            cells, point = receiver(symbols.data, told)
            return cells, point[:, 0], point[:, 1]

    return detect


def _per_antenna(
    link: Link, variant: str, receive: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
) -> Baseline:
    def detect(symbols: Frames) -> Result:
        cells, offsets = receive(symbols.data)
        return restore_gain(link, cells) if variant == "live" else cells, np.nan, offsets

    return Baseline(link, detect)
