"""What a radio's tags say about each sample: its time, the sample rate and the carrier."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...errors import Notes
from ...tags import RX_FREQ, RX_RATE, RX_TIME, Tag

# Tags of one sample are applied in this order, whatever order they came in.
KEYS = (RX_RATE, RX_FREQ, RX_TIME)


class Span(NamedTuple):
    """The facts that hold from `sample` to the next span. NaN where no tag has spoken."""

    sample: int
    time: float = math.nan  # of `sample`, in seconds
    sample_rate: float = math.nan
    carrier: float = math.nan
    vanished: float = 0.0  # samples that forward steps of time have skipped since the stream began


class Timeline:
    """Follows rx_time, rx_rate and rx_freq tags."""

    def __init__(self, sample_rate: float, notes: Notes) -> None:
        self._default_rate = sample_rate
        self._notes = notes
        self._spans = [Span(np.iinfo(np.int32).min)]

    def add(self, tags: Iterable[Tag]) -> None:
        """Take in the tags of a piece. Those with other keys are ignored."""
        known = (tag for tag in tags if tag.key in KEYS)
        for tag in sorted(known, key=lambda tag: (tag.sample, KEYS.index(tag.key))):
            value = _number(tag)
            if value is None:
                self._notes.warn(f"tag {tag.key}", f"an {tag.key} tag of {tag.value!r:.60} is ignored")
            else:
                self._apply(tag, value)

    def stamp(self, origin: np.ndarray) -> None:
        """Fill in the time, sample_rate and carrier of (frames,) `ORIGIN` records, in order."""
        first = 0
        for span, after in zip(self._spans, [*self._spans[1:], None], strict=True):
            last = len(origin) if after is None else int(np.searchsorted(origin["sample"], after.sample))
            if first < last:
                part = origin[first:last]
                part["time"] = self._time(span, part["sample"])
                part["sample_rate"], part["carrier"] = span.sample_rate, span.carrier
            first = last

    def forget(self, sample: int) -> None:
        """Nothing will be asked about what lies before `sample`."""
        while len(self._spans) > 1 and self._spans[1].sample <= sample:
            del self._spans[0]

    def _apply(self, tag: Tag, value: float) -> None:
        last = self._spans[-1]
        sample = max(int(tag.sample), last.sample)
        span = last._replace(sample=sample, time=self._time(last, sample))
        if tag.key == RX_RATE:
            span = span._replace(sample_rate=value)
        elif tag.key == RX_FREQ:
            span = span._replace(carrier=value)
        else:
            span = span._replace(time=value)
        self._spans.append(span)

    def _time(self, span: Span, sample: Any) -> Any:
        rate = self._default_rate if math.isnan(span.sample_rate) else span.sample_rate
        return span.time + (sample - span.sample) / rate


def _number(tag: Tag) -> float | None:
    try:
        in_parts = tag.key == RX_TIME and isinstance(tag.value, tuple | list)
        value = math.fsum(tag.value) if in_parts else float(tag.value)
    except (TypeError, ValueError, OverflowError):
        return None
    return value if math.isfinite(value) and (value > 0 or tag.key == RX_TIME) else None
