"""What a radio's tags say about each sample: its time, the sample rate and the carrier."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...support.errors import Notes
from ...support.tags import RX_FREQ, RX_RATE, RX_TIME, Tag

# Tags of one sample are applied in this order, whatever order they came in.
KEYS = (RX_RATE, RX_FREQ, RX_TIME)
LONGEST_STEP = 1 << 40  # samples: anything longer is a clock being set


class Span(NamedTuple):
    """The facts that hold from `sample` to the next span. NaN where no tag has spoken."""

    sample: int
    # The time of `sample`, in two parts: one float cannot count samples since 1970.
    seconds: float = math.nan
    fraction: float = 0.0
    sample_rate: float = math.nan
    carrier: float = math.nan


UNTAGGED = Span(0)


class Step(NamedTuple):
    """Time stepped forward just before `sample`, as if `samples` had vanished there."""

    sample: int
    samples: int
    seconds: float


class Timeline:
    """Follows rx_time, rx_rate and rx_freq tags.

    Attributes:
        forward_steps, backward_steps: how often an rx_time tag disagreed with the count of samples.
    """

    def __init__(self, sample_rate: float, notes: Notes) -> None:
        self._default_rate = sample_rate
        self._notes = notes
        self._spans = [UNTAGGED]
        self._steps: list[Step] = []
        self.forward_steps = self.backward_steps = 0

    def add(self, tags: Iterable[Tag]) -> None:
        """Take in the tags of a piece. Those with other keys are ignored."""
        known = (tag for tag in tags if tag.key in KEYS)
        for tag in sorted(known, key=lambda tag: (tag.sample, KEYS.index(tag.key))):
            parts = _numbers(tag)
            if parts is None:
                self._notes.warn(f"tag {tag.key}", f"an {tag.key} tag of {tag.value!r:.60} is ignored")
            else:
                self._apply(tag, *parts)

    def stamp(self, origin: np.ndarray) -> None:
        """Fill in the time, sample_rate and carrier of (frames,) `ORIGIN` records, in order."""
        later = [span.sample for span in self._spans[1:]]
        ends = np.searchsorted(origin["sample"], later).tolist() if later else []
        for span, first, last in zip(self._spans, [0, *ends], [*ends, len(origin)], strict=True):
            if first < last and span is not UNTAGGED:
                part = origin[first:last]
                part["time"] = span.seconds + self._fraction(span, part["sample"])
                part["sample_rate"], part["carrier"] = span.sample_rate, span.carrier

    def steps_between(self, first: int, last: int) -> list[Step]:
        """The steps from sample `first` up to `last` that have not been taken."""
        return self._steps[bisect_left(self._steps, (first,)) : bisect_left(self._steps, (last,))]

    def take_steps(self, last: int) -> list[Step]:
        """The steps up to and including sample `last`, which are then forgotten."""
        taken = self.steps_between(0, last + 1)
        del self._steps[: len(taken)]
        return taken

    def forget(self, sample: int) -> None:
        """No frame before `sample` will be stamped."""
        del self._spans[: max(bisect_left(self._spans, (sample,)) - 1, 0)]

    def _apply(self, tag: Tag, value: float, fraction: float) -> None:
        last = self._spans[-1]
        sample = max(int(tag.sample), last.sample)
        span = last._replace(sample=sample, fraction=self._fraction(last, sample))
        if tag.key == RX_RATE:
            self._spans.append(span._replace(sample_rate=value))
        elif tag.key == RX_FREQ:
            self._spans.append(span._replace(carrier=value))
        else:
            self._spans.append(span._replace(seconds=value, fraction=fraction))
            seconds = (value - span.seconds) + (fraction - span.fraction)
            self._note_step(sample, seconds * self._rate(span), seconds)

    def _note_step(self, sample: int, samples: float, seconds: float) -> None:
        # The first tag gives NaN, which fails every comparison.
        self.forward_steps += samples > 0.5
        self.backward_steps += samples < -0.5
        if 0.5 < samples < LONGEST_STEP:
            self._steps.append(Step(sample, round(samples), seconds))

    def _rate(self, span: Span) -> float:
        return self._default_rate if math.isnan(span.sample_rate) else span.sample_rate

    def _fraction(self, span: Span, sample: Any) -> Any:
        return span.fraction + (sample - span.sample) / self._rate(span)


def _numbers(tag: Tag) -> tuple[float, float] | None:
    """The tag's value and, for a time, its fraction of a second. None if it makes no sense."""
    try:
        in_parts = tag.key == RX_TIME and isinstance(tag.value, tuple | list)
        value, fraction = map(float, tag.value if in_parts else (tag.value, 0))
    except (TypeError, ValueError, OverflowError):
        return None
    usable = math.isfinite(value + fraction) and (value > 0 or tag.key == RX_TIME)
    return (value, fraction) if usable else None
