"""Brings an array stream from the radio's rate and centre to the link's, with its tags."""

import bisect
import math
from collections import deque
from collections.abc import Iterable
from fractions import Fraction
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..model.grid import subcarrier_numbers
from ..model.link import Link
from ..support import values
from ..support.errors import InputError, Notes
from ..support.tags import RX_FREQ, RX_RATE, RX_TIME, Tag
from .polyphase import FLAT_BAND, Polyphase

MAX_RATIO = 4096  # either way: the filter's length, or the output's, grows with it
_LARGEST_DENOMINATOR = 1 << 31
_REMEMBERED_STRETCHES = 1 << 16  # Receivers ask about recent samples, and a live run has no end.
_SAME_VALUE = 1e-6  # relative: radios report the value that their synthesiser reached
_NAMES = {RX_RATE: "rate", RX_FREQ: "carrier"}


class _Stretch(NamedTuple):
    """Samples without a gap or a retune, from the output numbered `output` on."""

    output: int
    place: Fraction  # of that output, in the capture's samples
    ratio: Fraction

    def output_from(self, sample: int) -> int:
        """The first output at or after the capture's `sample`."""
        return self.output + math.ceil((sample - self.place) / self.ratio)

    def place_of(self, output: int) -> Fraction:
        return self.place + (output - self.output) * self.ratio


class _Unchanged(NamedTuple):
    """Stands for the filter of a stretch that has the rate and centre already."""

    nothing: np.ndarray

    def process(self, samples: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(samples, np.complex64)

    def flush(self) -> np.ndarray:
        return self.nothing


class Resampler:
    """Tunes and resamples by any ratio, with no delay on any channel. Cuts do not change a bit of it.

    The capture's own rate and centre are those stated, or else those of its rx_rate and rx_freq
    tags. Across a gap that rx_time shows, the outputs stay on their grid of times.

    Args:
        sample_rate, carrier: wanted, in Hz. Without a carrier nothing is tuned.
        capture_rate, capture_carrier: in Hz. They win over tags, with a warning.
        band: the share of `sample_rate` that the signal fills, if known. Over 0.9 the filter is longer.
    """

    def __init__(
        self,
        channels: int,
        sample_rate: float,
        carrier: float | None = None,
        *,
        capture_rate: float | None = None,
        capture_carrier: float | None = None,
        band: float = 0.0,
        notes: Notes | None = None,
    ) -> None:
        self.sample_rate, self.carrier = sample_rate, carrier
        self._band, self._notes = band, notes or Notes()
        self._nothing = np.empty((0, channels), np.complex64)
        given = {RX_RATE: capture_rate, RX_FREQ: capture_carrier}
        self._stated = {
            key: values.positive(f"the capture's {_NAMES[key]}", value, 1e15)
            for key, value in given.items()
            if value is not None
        }
        self._radio = dict(self._stated)
        self._taken = self._made = 0
        self._first = Fraction(0)  # seconds from the next input to the next stretch's first output
        self._filter: Polyphase | _Unchanged | None = None
        self._stretches: list[_Stretch] = []
        self._clock: tuple[int, Fraction] | None = None  # a sample of the capture, and its time
        self._waiting: deque[Tag] = deque()  # placed in the capture's samples
        self.check()

    @classmethod
    def for_link(cls, link: Link, **options: Any) -> "Resampler":
        """One that gives the link's rate, and its carrier if it states one."""
        # A subcarrier's main lobe reaches to its neighbour.
        reach = abs(subcarrier_numbers(link.subcarriers)[link.format.used]).max() + 1
        band = min(2 * int(reach) / link.subcarriers, 1.0)
        carrier = link.carrier if link.states("carrier") else None
        return cls(link.antennas, link.sample_rate, carrier, band=band, **options)

    @property
    def capture_rate(self) -> float:
        """The capture's rate as it is known so far, in Hz."""
        return self._radio.get(RX_RATE, self.sample_rate)

    @property
    def capture_carrier(self) -> float | None:
        """The capture's centre, in Hz, if it is known."""
        return self._radio.get(RX_FREQ)

    def check(self) -> None:
        """Refuse a rate or centre that cannot be converted, if it is known before the first sample."""
        if RX_RATE in self._radio:
            self._tuning()

    def start_at(self, sample: int) -> int:
        """Before any samples: put an output exactly on the capture's `sample`, and return its number."""
        if RX_RATE not in self._radio and sample:
            raise InputError(
                "start counts the capture's samples, so their rate is needed: give --capture-rate"
            )
        output, place = divmod(sample, self._tuning()[0])
        self._first = place / Fraction(self.capture_rate)
        return output

    def process(self, samples: np.ndarray, tags: Iterable[Tag] = ()) -> tuple[np.ndarray, list[Tag]]:
        """The (outputs, channels) complex64 that the next (samples, channels) complete, and their tags.

        Tags count from their own stream's start. One of any other key moves to the first output at or
        after its sample. The outputs may be a view of `samples`.
        """
        pieces, start = [], self._taken
        for sample, group in groupby(sorted(tags, key=lambda tag: tag.sample), lambda tag: tag.sample):
            pieces += self._convert(samples[self._taken - start : max(sample - start, 0)])
            pieces += self._read_tags(list(group))
        return self._join(pieces + self._convert(samples[self._taken - start :]))

    def flush(self) -> tuple[np.ndarray, list[Tag]]:
        """As `process`, for the outputs still owed at the stream's end."""
        return self._join(self._end_stretch(0))

    def capture_samples(self, outputs: np.ndarray) -> np.ndarray:
        """Where the (count,) `outputs`, perhaps fractional, lie in the capture: float64, in its samples."""
        places = np.array(outputs, float)
        if not (self._stretches and len(places)):
            return places
        first, last = (
            max(bisect.bisect_right(self._stretches, output, key=lambda stretch: stretch.output) - 1, 0)
            for output in (places.min(), places.max())
        )
        starts, origins, ratios = np.array(self._stretches[first : last + 1], float).T
        which = np.maximum(np.searchsorted(starts, places, side="right") - 1, 0)
        return origins[which] + (places - starts[which]) * ratios[which]

    def _read_tags(self, tags: list[Tag]) -> list[tuple[np.ndarray, list[Tag]]]:
        """Take the tags on the next sample. A gap or a retune ends the stretch."""
        radio, lost = dict(self._radio), 0
        now = self._clock and self._clock[1] + (self._taken - self._clock[0]) / Fraction(self.capture_rate)
        for tag in tags:
            if tag.key == RX_TIME:
                seconds = int(tag.value[0]) + Fraction(tag.value[1])
                lost += 0 if now is None else round((seconds - now) * Fraction(self.capture_rate))
                now = seconds
            elif tag.key in self._stated:
                self._compare(tag)
            elif tag.key in _NAMES:
                radio[tag.key] = tag.value
        pieces = self._end_stretch(lost) if lost or radio != self._radio else []
        self._radio, self._clock = radio, None if now is None else (self._taken, now)
        self._waiting.extend(tag._replace(sample=self._taken) for tag in tags if tag.key not in _NAMES)
        return pieces

    def _compare(self, tag: Tag) -> None:
        if not math.isclose(tag.value, stated := self._stated[tag.key], rel_tol=_SAME_VALUE):
            self._notes.warn(
                f"capture {tag.key}",
                f"the capture's {_NAMES[tag.key]} is taken as {stated:.10g} Hz, "
                f"though it says {tag.value:.10g}",
            )

    def _tuning(self) -> tuple[Fraction, Fraction]:
        """Inputs for each output, and the shift in cycles an input."""
        rate = self.capture_rate
        ratio = Fraction(rate) / Fraction(self.sample_rate)
        if not 1 / MAX_RATIO <= ratio <= MAX_RATIO:
            raise InputError(
                f"cannot resample from {rate:.10g} to {self.sample_rate:.10g} Hz: "
                f"the rates are over {MAX_RATIO} times apart"
            )
        shift = self._radio.get(RX_FREQ, self.carrier) - self.carrier if self.carrier else 0.0
        if abs(shift) >= rate / 2:
            raise InputError(
                f"the carrier, {self.carrier:.10g} Hz, is not in the capture, which holds "
                f"{rate:.10g} Hz around {self._radio[RX_FREQ]:.10g}"
            )
        return ratio.limit_denominator(_LARGEST_DENOMINATOR), Fraction(shift) / Fraction(rate)

    def _begin_stretch(self) -> Polyphase | _Unchanged:
        ratio, shift = self._tuning()
        if RX_RATE not in self._radio and not shift:
            self._notes.warn(
                "capture rate",
                "nothing states the capture's rate, so it is not resampled; give --capture-rate",
            )
        if (beyond := abs(shift) + self._band / ratio / 2 - 0.5) > (1 - FLAT_BAND) / ratio / 2:
            self._notes.warn(
                "capture band",
                f"the link's band reaches {beyond * self.capture_rate:.4g} Hz past the capture's edge",
            )
        first = Fraction(
            round(self._first * Fraction(self.capture_rate) * ratio.denominator), ratio.denominator
        )
        self._stretches.append(_Stretch(self._made, self._taken + first, ratio))
        if len(self._stretches) > 2 * _REMEMBERED_STRETCHES:
            del self._stretches[:_REMEMBERED_STRETCHES]
        carrier = self.carrier or self._radio.get(RX_FREQ)
        radio = {RX_FREQ: carrier, RX_RATE: self.sample_rate}
        self._waiting.extend(Tag(self._taken, key, value) for key, value in radio.items() if value)
        if ratio == 1 and not (shift or first):
            return _Unchanged(self._nothing)
        return Polyphase(self._nothing.shape[1], ratio, shift, self._band, first)

    def _end_stretch(self, lost: int) -> list[tuple[np.ndarray, list[Tag]]]:
        """End it before a gap of `lost` samples of the capture."""
        if self._filter is None:
            return []
        piece, self._filter = self._tagged(self._filter.flush()), None
        stretch = self._stretches[-1]
        place = (stretch.place_of(self._made) - self._taken - lost) % stretch.ratio
        self._first = place / Fraction(self.capture_rate)
        # Tags after its last output go with the next stretch, whose own time replaces theirs.
        self._waiting = deque(tag for tag in self._waiting if not (lost and tag.key == RX_TIME))
        return [piece]

    def _convert(self, samples: np.ndarray) -> list[tuple[np.ndarray, list[Tag]]]:
        if not len(samples):
            return []
        self._filter = self._filter or self._begin_stretch()
        self._taken += len(samples)
        return [self._tagged(self._filter.process(samples))]

    def _tagged(self, out: np.ndarray) -> tuple[np.ndarray, list[Tag]]:
        """The next outputs, and the tags that fall on them."""
        stretch, tags = self._stretches[-1], []
        self._made += len(out)
        while self._waiting:
            output = max(stretch.output_from(self._waiting[0].sample), stretch.output)
            if output >= self._made:
                break
            sample, key, value = self._waiting.popleft()
            if key == RX_TIME:
                whole, part = divmod(
                    value[1] + float(stretch.place_of(output) - sample) / self.capture_rate, 1
                )
                value = (int(value[0] + whole), part)
            tags.append(Tag(output, key, value))
        return out, tags

    def _join(self, pieces: list[tuple[np.ndarray, list[Tag]]]) -> tuple[np.ndarray, list[Tag]]:
        if len(pieces) == 1:
            return pieces[0]
        samples = np.concatenate([self._nothing, *(samples for samples, _ in pieces)])
        return samples, [tag for _, tags in pieces for tag in tags]
