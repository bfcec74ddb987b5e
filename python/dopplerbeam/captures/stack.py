"""Several recordings side by side, as the channels of one array."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from ..support.errors import InputError, Notes
from ..support.tags import RX_FREQ, RX_RATE, RX_TIME
from . import digital_rf
from .recording import Reader, Recording, check_channels

_SAME_VALUE = 1e-6  # relative


class _StackedReader:
    def __init__(self, readers: Sequence[Reader]) -> None:
        self._readers = readers
        self._edges = [0, *accumulate(reader.channels for reader in readers)]
        self.channels = check_channels("the capture", self._edges[-1])
        self.samples = min(reader.samples for reader in readers)

    def read(self, start: int, out: np.ndarray) -> None:
        # One transposition at the end is kinder to the cache than a strided write for each channel.
        planes = np.empty(out.shape[::-1], np.complex64)
        for reader, first in zip(self._readers, self._edges, strict=False):
            if reader.channels == 1:
                reader.read(start, planes[first, :, None])
            else:
                part = np.empty((len(out), reader.channels), np.complex64)
                reader.read(start, part)
                planes[first : first + reader.channels] = part.T
        out[...] = planes.T


def stack(name: str, parts: Sequence[Recording], notes: Notes) -> Recording:
    """One recording of all `parts`, in the order that they state, or else in the order given."""
    if len(parts) == 1:
        return parts[0]
    parts = _in_stated_order(parts, notes)
    _check_alike(parts, notes)
    description, first = [], 0
    for part in parts:
        last = first + part.reader.channels - 1
        label = f"channel {first}" if first == last else f"channels {first} to {last}"
        description += [f"{label}: {part.description[0]}", *(f"  {line}" for line in part.description[1:])]
        first = last + 1
    placed = [np.full((p.reader.channels, 3), np.nan) if p.positions is None else p.positions for p in parts]
    return Recording(
        name,
        _StackedReader([part.reader for part in parts]),
        description,
        tags=max((part.tags for part in parts), key=len),
        positions=np.concatenate(placed),
        x_is_track=all(part.x_is_track for part in parts),
        real=any(part.real for part in parts),
    )


def _in_stated_order(parts: Sequence[Recording], notes: Notes) -> Sequence[Recording]:
    by_channel: dict[int, Recording] = {}
    for part in parts:
        if part.first_channel is None:
            return parts
        other = by_channel.setdefault(part.first_channel, part)
        if other is not part:
            raise InputError(
                f"{other.name} and {part.name} both begin at channel {part.first_channel} of their array; "
                "for separate captures, give --batch"
            )
    placed = all(part.positions is not None for part in parts)
    for first, following in pairwise(sorted(by_channel)):
        if not placed and first + by_channel[first].reader.channels != following:
            notes.warn(
                "channel missing",
                f"{by_channel[following].name} begins at channel {following} of its array, which does not "
                f"follow on from {by_channel[first].name}; the receiver takes the channels for an even line",
            )
    return [by_channel[channel] for channel in sorted(by_channel)]


def _check_alike(parts: Sequence[Recording], notes: Notes) -> None:
    for part in parts:
        if None not in (part.stretch, parts[0].stretch) and part.stretch != parts[0].stretch:
            raise digital_rf.refusal(f"{parts[0].name} and {part.name}", "follow each other in time")
    for key, what in ((RX_RATE, "sample rates"), (RX_FREQ, "frequencies")):
        known = sorted((value, part.name) for part in parts if (value := part.first(key)))
        if known and known[-1][0] - known[0][0] > _SAME_VALUE * known[0][0]:
            raise InputError(
                f"{known[0][1]} and {known[-1][1]} have different {what} ({known[0][0]:.10g} and "
                f"{known[-1][0]:.10g} Hz), so they are not one array's channels; "
                "for separate captures, give --batch"
            )
    lengths = sorted((part.reader.samples, part.name) for part in parts)
    if lengths[0][0] != lengths[-1][0]:
        notes.warn(
            "unequal lengths",
            f"the channels have unequal lengths ({lengths[0][0]} samples in {lengths[0][1]}, "
            f"{lengths[-1][0]} in {lengths[-1][1]}); they are read as far as the shortest goes",
        )
    timed = [(times, part.name) for part in parts if (times := [t for t in part.tags if t.key == RX_TIME])]
    for times, name in timed[1:]:
        if times != timed[0][0]:
            notes.warn(
                "unequal times",
                f"{timed[0][1]} and {name} state different start times or gaps; "
                "their samples are paired as they lie in the files",
            )
