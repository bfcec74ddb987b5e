"""The whole receiver, from the array stream to data cells: Conditioner, Frame Sync, detector."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..dsp.conditioner import Conditioner
from ..dsp.frames import Detections, Detector, Frames, remove_prefixes
from ..dsp.paper import PaperDetector
from ..dsp.sync import FrameSync
from ..dsp.tracking import TrackingDetector
from ..model.calibration import CalibrationSource, calibration_for, known_gains
from ..model.link import Link, require_link
from ..support import values
from ..support.errors import InputError, Notes
from ..support.tags import Tag

METHODS = ("tracking", "no-cobp", "optimal-cobp")


class Chain:
    """Takes the array stream in pieces of any size; the results do not depend on them.

    Args:
        method: one of `METHODS`.
        start: frames lie back to back from this sample. None searches for them.
        condition: whether the Conditioner runs first.
        bank, search: for the paper's receivers.
        threads, extras: for the tracking receiver.
        watch: sees each batch of symbols on its way into the detector.
    """

    def __init__(
        self,
        link: Link,
        method: str = "tracking",
        start: int | None = None,
        *,
        calibration: CalibrationSource = None,
        condition: bool = True,
        bank: str = "fft",
        search: str = "scan",
        threads: int = 1,
        extras: Sequence[str] = (),
        notes: Notes | None = None,
        watch: Callable[[Frames], None] | None = None,
    ) -> None:
        self.link = require_link(link)
        self.method = values.choice("the receiver's method", method, METHODS)
        self.notes = notes = notes or Notes()
        known = calibration_for(link, calibration, notes)
        self._gains = known_gains(known)
        self.conditioner = (
            Conditioner(link, skew=known.skew if known else None, notes=notes) if condition else None
        )
        self.sync = FrameSync(link, start, notes=notes)
        self.detector: Detector
        if self.method == "tracking":
            if (bank, search) != ("fft", "scan"):
                raise InputError("bank and search belong to the paper's receivers, not to tracking")
            self.detector = TrackingDetector(
                link, gains=self._gains, threads=threads, extras=extras, notes=notes
            )
        elif extras:
            raise InputError(f"only the tracking receiver gives {' and '.join(extras)}")
        else:
            self.detector = PaperDetector(
                link, self.method, bank=bank, search=search, gains=self._gains, notes=notes
            )
        self._watch = watch
        self._tags: deque[Tag] = deque()
        self._conditioned = 0

    def process(self, samples: np.ndarray, tags: Sequence[Tag] = ()) -> Detections:
        """The frames that are ready, given the next (samples, antennas) complex64 and their tags."""
        self._tags.extend(tags)
        clean = self.conditioner.process(samples, tags) if self.conditioner else samples
        return Detections.join(self.link, self._synchronise(clean))

    def flush(self) -> Detections:
        """The frames still held, at the end of the stream."""
        batches = self._synchronise(self.conditioner.flush()) if self.conditioner else []
        batches += self._detect(self.sync.flush())
        return Detections.join(self.link, [*batches, self.detector.flush()])

    def gains(self) -> np.ndarray | None:
        """The (antennas,) calibration in use, if there is one."""
        if isinstance(self.detector, TrackingDetector):
            return self.detector.gain_estimate().gains
        return self._gains

    def summary(self) -> dict[str, Any]:
        """What each stage has to tell, as plain data."""
        conditioner = self.conditioner.summary() if self.conditioner else {}
        sync = self.sync.summary()
        return {
            "receiver": self.method,
            "lost_frames": sync["lost_frames"],
            "dead_channels": conditioner.get("dead_channels", []),
            "warnings": self.notes.warnings,
            "conditioner": conditioner,
            "sync": sync,
            "detector": self.detector.summary(),
        }

    def _synchronise(self, samples: np.ndarray) -> list[Detections]:
        # The Conditioner may lag, and a tag must arrive with its sample.
        self._conditioned += len(samples)
        tags = []
        while self._tags and self._tags[0].sample < self._conditioned:
            tags.append(self._tags.popleft())
        return self._detect(self.sync.process(samples, tags)) if len(samples) else []

    def _detect(self, batches: Iterable[Frames]) -> list[Detections]:
        results = []
        for frames in batches:
            symbols = remove_prefixes(frames)
            if self._watch:
                self._watch(symbols)
            results.append(self.detector.process(symbols))
        return results
