"""The whole receiver: front end, waveform and detector, with the table, the verdict and the summary."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..dsp.conditioner import Conditioner
from ..dsp.frames import Columns, Detections, Detector, Frames
from ..dsp.resampler import Resampler
from ..model.calibration import CalibrationSource, calibration_for, known_gains
from ..model.link import Link, require_link
from ..support import values
from ..support.errors import InputError, Notes
from ..support.sharing import Threads
from ..support.tags import RX_RATE, Tag
from ..support.thinning import Thinned
from ..waveforms import waveform_of
from ..waveforms.base import Received, Timing
from .detectors import DETECTORS, METHODS, Context, builder, receiver_name
from .error_rates import ErrorCounter, Sent
from .standard_rate import at_own_rate
from .table import Tabulator, estimate_columns
from .verdict import Opening, judge
from .wrappers import Paired, Slot

# Medians over this many evenly spread frames are as good as over all.
_MOST_ROWS = 1 << 15
# A radio's true rate may be this far from the one that was asked for.
_SAME_RATE = 1e-4


# What is left to do for a piece of the stream: the detector's work, and all that needs it.
Detect = Callable[[], Iterable[Received]]


class Receiver:
    """Takes the array stream in pieces of any size; the results do not depend on them.

    Args:
        method: a name in `DETECTORS` or "module:Name", whose `options` follow as keywords.
        timing: None searches for frames; a number is the sample from which they lie back to back.
        condition: whether the Conditioner runs first.
        threads: how many may work on the stream. The results do not depend on it.
        resampler: brings the stream to the link's rate and carrier. `timing`, `samples` and the
            table still count the stream's own samples.
        sent: what was sent, which adds error rates.
        stated: the link's keys that win over the stream's tags. By default a stated `sample_rate` does.
        watch: sees each batch of symbols on its way into a detector.
        observe: sees them again with what was detected, after the detector's link.
        verdict: whether `flush` warns of a run that went badly, with its likely causes.
        trial: for a study, which may use the baselines and needs no verdict.

    Attributes:
        format: that of every frame; None if they differ, and the table then counts each one's `cells`.
        detector: the last that the waveform made, if any.
        samples, frames: how many went in, and came out.
    """

    def __init__(
        self,
        link: Link,
        method: str | type = "tracking",
        timing: Timing = None,
        *,
        calibration: CalibrationSource = None,
        condition: bool = True,
        threads: int = 1,
        resampler: Resampler | None = None,
        sent: Sent | None = None,
        stated: Collection[str] | None = None,
        notes: Notes | None = None,
        watch: Callable[[Frames], None] | None = None,
        observe: Callable[[Link, Frames, Detections], None] | None = None,
        verdict: bool = True,
        trial: bool = False,
        **options: Any,
    ) -> None:
        self.notes = notes = notes or Notes()
        link, resampler = at_own_rate(require_link(link), resampler, notes)
        self.link = link
        self.method = receiver_name("the receiver's method", method, DETECTORS if trial else METHODS)
        self.samples = self.frames = 0
        self.detector: Detector | None = None
        known = calibration_for(link, calibration, notes)
        self._gains = known_gains(known)
        self.threads = Threads(values.whole("threads", threads, 1))
        self._build = builder(self.method, Context(self._gains, self.threads, notes), options)
        self._watch, self._observe, self._resampler = watch, observe, resampler
        self._slots: WeakKeyDictionary[Slot, Link] = WeakKeyDictionary()
        if resampler and isinstance(timing, int):
            timing = resampler.start_at(timing)
        self.conditioner = (
            Conditioner(link, skew=known.skew if known else None, notes=notes) if condition else None
        )
        self.waveform = waveform_of(link)(link, timing, self._new_detector, notes)
        self.format = self.waveform.format_of(link)
        if self.detector is None:
            self._build(link)  # A detector that cannot serve says so now, not at the first frame.
        if sent and not self.format:
            raise InputError(
                "error rates need frames of one format; these differ, and have checks of their own"
            )
        self._counter = ErrorCounter(link, sent) if sent else None
        self._opening = Opening(link) if verdict and not trial else None
        self._start = timing if isinstance(timing, int | np.integer) else None
        self._told_of_rate = stated is not None  # by whoever compared the link with the capture
        if stated is None:
            stated = ["sample_rate"] * (link.states("sample_rate") and not resampler)
        self._stated = stated
        self._tabulator = Tabulator(link, self.waveform.subcarrier_hz, stated)
        self._rows = Thinned(_MOST_ROWS)
        self._tags: deque[Tag] = deque()
        self._conditioned = 0

    def process(self, samples: np.ndarray, tags: Sequence[Tag] = ()) -> list[Received]:
        """What the next (samples, antennas) complex64 and their tags complete, with the table's columns."""
        return self.tabulate(self.prepare(samples, tags)())

    def prepare(self, samples: np.ndarray, tags: Sequence[Tag] = ()) -> Detect:
        """The first of the three steps of `process`. It returns the second, and `tabulate` is the third.

        Each step takes the pieces in order, but may run beside another step's work on a neighbouring piece.
        """
        self.samples += len(samples)
        return self._condition(
            *(self._resampler.process(samples, tags) if self._resampler else (samples, tags))
        )

    def tabulate(self, batches: Iterable[Received]) -> list[Received]:
        """The waveform's batches with the table's columns, counted towards the summary."""
        return [
            Received(each.detections, self._table(each.detections) | each.columns, each.pdus, each.files)
            for each in batches
        ]

    def flush(self) -> Iterator[Received]:
        """What is still held at the stream's end. The verdict follows the last, so it can cost none."""
        if self._resampler:
            yield from self.tabulate(self._condition(*self._resampler.flush())())
        if self.conditioner:
            yield from self.tabulate(self._to_waveform(self.conditioner.flush())())
        yield from self.tabulate(self.waveform.flush())
        if self._opening:
            summary = self.summary() | {"samples": self._conditioned}
            judge(self.link, summary, self._opening, self._start, self.notes)

    def retune(self, method: str | type, calibration: CalibrationSource, **options: Any) -> None:
        """Go on with new detectors, and lose no frame. If the choice is refused, nothing changes."""
        method = receiver_name("the receiver's method", method)
        gains = known_gains(calibration_for(self.link, calibration, self.notes))
        build = builder(method, Context(gains, self.threads, self.notes), options)
        fresh = [(slot, link, build(link)) for slot, link in self._slots.items()]
        if not fresh:
            build(self.link)
        self.method, self._gains, self._build = method, gains, build
        for slot, link, detector in fresh:
            slot.exchange(self._observed(link, detector))
            self.detector = detector

    @property
    def sample_rate(self) -> float:
        """Of the stream that comes in, in Hz."""
        return self._resampler.capture_rate if self._resampler else self.link.sample_rate

    def gains(self) -> np.ndarray | None:
        """The (antennas,) calibration in use, if there is one."""
        estimate = getattr(self.detector, "gain_estimate", None)
        return estimate().gains if estimate else self._gains

    def rows(self) -> Columns:
        """The table without the waveform's own columns, as floats: every frame, or an even sample."""
        return self._rows.columns()

    def summary(self) -> dict[str, Any]:
        """Counts, medians, warnings and what each stage has to tell so far, as plain data."""
        conditioner = self.conditioner.summary() if self.conditioner else {}
        detector = dict(self.detector.summary()) if self.detector else {}
        finite = {name: column[np.isfinite(column)] for name, column in estimate_columns(self.rows()).items()}
        return {
            "samples": self.samples,
            "frames": self.frames,
            "medians": {name: float(np.median(column)) for name, column in finite.items() if len(column)},
            **({"errors": self._counter.summary()} if self._counter else {}),
            "receiver": self.method,
            "lost_frames": 0,
            "dead_channels": conditioner.get("dead_channels", []),
            "interferers": detector.pop("interferers", []),
            "tones": conditioner.pop("tones", []),
            "warnings": self.notes.warnings,
            "conditioner": conditioner,
            **self.waveform.summary(),
            "detector": detector,
        }

    def _new_detector(self, link: Link) -> Detector:
        self.detector = self._build(link)
        slot = Slot(link, self._observed(link, self.detector), self._watch)
        self._slots[slot] = link
        return slot

    def _observed(self, link: Link, detector: Detector) -> Detector:
        return Paired(link, detector, partial(self._observe, link)) if self._observe else detector

    def _condition(self, samples: np.ndarray, tags: Sequence[Tag]) -> Detect:
        if self._opening:
            self._opening.add(samples)
        self._tags.extend(map(self._believed, tags) if "sample_rate" in self._stated else tags)
        if self.conditioner:
            samples = self.conditioner.process(samples, tags)
        elif not np.isfinite(np.vdot(samples, samples)) and not (finite := np.isfinite(samples)).all():
            self.notes.warn("not finite", "some samples are NaN or infinite, and were taken as zero")
            samples = np.where(finite, samples, np.complex64(0))
        return self._to_waveform(samples)

    def _believed(self, tag: Tag) -> Tag:
        rate = self.link.sample_rate
        if tag.key != RX_RATE or not isinstance(tag.value, int | float):
            return tag
        if abs(tag.value / rate - 1) > _SAME_RATE and not self._told_of_rate:
            self.notes.warn(
                "stale rate",
                f"the stream's rx_rate tag says {tag.value:.8g} Hz, but the link's sample_rate, "
                f"{rate:.8g} Hz, is used; a resampler in front may have passed on the radio's tag. If the "
                "tag is right, leave sample_rate out (0 in Companion's Link)",
            )
        return Tag(tag.sample, RX_RATE, rate)

    def _to_waveform(self, samples: np.ndarray) -> Detect:
        # The Conditioner may lag, and a tag must arrive with its sample.
        self._conditioned += len(samples)
        tags = []
        while self._tags and self._tags[0].sample < self._conditioned:
            tags.append(self._tags.popleft())
        return self.waveform.prepare(samples, tags) if len(samples) else list

    def _table(self, found: Detections) -> Columns:
        if not len(found):
            return {}
        table = self._tabulator(found.origin, found.estimates)
        if self._resampler:
            table["sample"] = np.rint(self._resampler.capture_samples(table["sample"])).astype(np.int64)
        if self._counter:
            table["ser"], _ = self._counter.update(found.cells)
        self._rows.add(table, len(found))
        if self._opening and self.format:
            self._opening.add_cells(found.cells)
        self.frames += len(found)
        if self.format or found.cells.ndim == 1:
            return table
        return table | {"cells": np.full(len(found), found.cells.shape[1])}
