"""Detectors around a detector: one that pairs frames with their results, and one that can exchange it."""

from collections.abc import Callable
from typing import Any

from ..dsp.frames import Detections, Detector, Frames
from ..model.link import Link

# Sees frames, which are valid only during the call, with what was detected in each of them.
Observer = Callable[[Frames, Detections], None]


class _Wrapper:
    """Whatever else the detector offers shows through."""

    def __init__(self, link: Link, detector: Detector) -> None:
        self._link, self._detector = link, detector

    def summary(self) -> dict[str, Any]:
        return self._detector.summary()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._detector, name)


class Paired(_Wrapper):
    """Keeps the frames that the detector holds, and shows them to `observe` when their results leave.

    With `singly` frames go in one at a time, so `observe` finds the detector as each frame left it.
    """

    def __init__(self, link: Link, detector: Detector, observe: Observer, singly: bool = False) -> None:
        super().__init__(link, detector)
        self._observe, self._singly = observe, singly
        self._held: Frames | None = None

    def process(self, symbols: Frames, **options: Any) -> Detections:
        if self._singly and len(symbols) > 1:
            found = [self.process(symbols[at : at + 1], **options) for at in range(len(symbols))]
            return Detections.join(self._link, found + ([self.flush()] if symbols.pause else []))
        return self._pair(self._detector.process(symbols, **options), symbols)

    def flush(self) -> Detections:
        return self._pair(self._detector.flush(), None)

    def _pair(self, found: Detections, new: Frames | None) -> Detections:
        waiting = Frames.join([self._held, new]) if self._held and new else self._held or new
        if waiting:
            if len(found):
                self._observe(waiting[: len(found)], found)
            self._held = Frames.join([waiting[len(found) :]]) if len(waiting) > len(found) else None
        return found


class Slot(_Wrapper):
    """The place of a waveform's detector. `watch` sees each batch on its way in."""

    def __init__(self, link: Link, detector: Detector, watch: Callable[[Frames], None] | None = None) -> None:
        super().__init__(link, detector)
        self._watch = watch
        self._left: list[Detections] = []

    def exchange(self, detector: Detector) -> None:
        """Go on with another detector. The frames that the old one held leave first, with the next batch."""
        self._left.append(self._detector.flush())
        self._detector = detector

    def process(self, symbols: Frames, **options: Any) -> Detections:
        if self._watch:
            self._watch(symbols)
        return self._after_those_left(self._detector.process(symbols, **options))

    def flush(self) -> Detections:
        return self._after_those_left(self._detector.flush())

    def _after_those_left(self, found: Detections) -> Detections:
        left, self._left = self._left, []
        return Detections.join(self._link, [*left, found]) if any(left) else found
