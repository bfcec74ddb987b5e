"""A capture that starts again at its end."""

from fractions import Fraction

import numpy as np

from ..support.errors import InputError
from ..support.tags import RX_TIME, Tag
from .base import Capture
from .recording import FileCapture
from .times import tag_seconds, time_tag


class Repeating(Capture):
    """Plays a recording for ever. Its tags repeat too, with the time running on."""

    def __init__(self, capture: Capture) -> None:
        if not isinstance(capture, FileCapture):
            raise InputError("a live capture cannot repeat")
        super().__init__(capture.channels, None, capture.description)
        self._capture = capture
        self._laps = 0
        self._length = capture._recording.reader.samples
        self._lap_seconds = Fraction(0)
        timed = [tag for tag in capture._recording.tags if tag.key == RX_TIME and tag.sample < self._length]
        if timed and capture.sample_rate:
            samples = self._length - timed[-1].sample + timed[0].sample
            between = tag_seconds(timed[-1].value) - tag_seconds(timed[0].value)
            self._lap_seconds = between + samples / Fraction(capture.sample_rate)

    def _fill(self, out: np.ndarray) -> tuple[int, list[Tag]]:
        if self._capture.ended:
            self._capture._seek(0)
            self._laps += 1
        count, tags = self._capture.read_into(out)
        return count, [self._in_this_lap(tag) for tag in tags]

    def _in_this_lap(self, tag: Tag) -> Tag:
        sample = tag.sample + self._laps * self._length
        if tag.key == RX_TIME:
            return time_tag(sample, tag_seconds(tag.value) + self._laps * self._lap_seconds)
        return tag._replace(sample=sample)
