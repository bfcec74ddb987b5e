"""IQ frames of KrakenSDR's Heimdall firmware: a 1,024-byte header, then one channel after another."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from fractions import Fraction
from itertools import accumulate, groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from ..support.tags import Tag
from .binary import BinaryReader, Run, pieces
from .recording import Recording, Request, check_channels, check_segments, radio_tags
from .sample_types import CF32, SampleType
from .spans import Span, open_span
from .times import time_tag

SYNC = struct.pack("<I", 0x2BF7B95A)
_HEADER_BYTES = 1024
# The fields of `_Header`, in iq_header_struct as a C compiler pads it.
_FIELDS = struct.Struct("<4x I 16x I I 8x Q 8x Q I 4x Q 4x I 12x I I 128x I")
_DATA_FRAME = 0
_TYPES = {32: CF32, 8: SampleType(np.dtype("u1"))}
_RECORDER_PADDING = 1 << 18  # The firmware's iq_recorder.py saves this many zero bytes after a frame.
_MILLISECOND_STAMPS = 10**11  # Older firmware counts seconds, and stays below this.


class _Header(NamedTuple):
    frame_type: int
    unit: int
    channels: int
    carrier: int
    sample_rate: int
    samples: int
    time_stamp: int
    counter: int
    bit_depth: int
    overdrive: int
    delay_synced: int


class _Frame(NamedTuple):
    header: _Header
    path: Path
    offset: int
    samples: int  # fewer than the header's, if the file is cut off


class _FrameReader:
    def __init__(self, frames: Sequence[_Frame]) -> None:
        self._frames = frames
        self.starts = [0, *accumulate(frame.samples for frame in frames)]
        self.channels, self.samples = frames[0].header.channels, self.starts[-1]

    def read(self, start: int, out: np.ndarray) -> None:
        for index, skip, part in pieces(self.starts, start, out):
            header, path, offset, _ = self._frames[index]
            runs = [Run(offset, header.samples)]
            with ExitStack() as resources:  # There may be more files than a process can keep open.
                file = open_span(path, resources)
                BinaryReader(file, _TYPES[header.bit_depth], self.channels, runs, planar=True).read(
                    skip, part
                )


def holds_frames(path: Path) -> bool:
    """Whether `path` is a file that begins with a frame, or is named like one."""
    with ExitStack() as resources, suppress(InputError):
        return open_span(path, resources).read(0, len(SYNC)) == SYNC or path.suffix.lower() == ".iqf"
    return False


def open_recording(path: Path, request: Request) -> Recording:
    """The recording in a file of frames."""
    return open_sequence([path], request)


def open_sequence(paths: Sequence[Path], request: Request) -> Recording:
    """The recording in files that follow each other, as the firmware's recorder writes one a frame."""
    name = str(paths[0]) if len(paths) == 1 else f"{paths[0]} to {paths[-1]}"
    frames: list[_Frame] = []
    for path in paths:
        with ExitStack() as resources:
            for frame in _frames(path, open_span(path, resources), request):
                frames.append(frame)
                check_segments(name, len(frames))
    request.visited += [path for path in paths if path not in request.opened]
    data = [frame for frame in frames if frame.header.frame_type == _DATA_FRAME and frame.samples]
    if not data:
        raise InputError(
            f"{name} holds no whole Heimdall data frame; calibration and dummy frames are skipped"
        )
    _check_frames(name, [frame.header for frame in data], request)
    reader = _FrameReader(data)
    order = f", from {len(paths)} files in natural order" if len(paths) > 1 else ""
    skipped = f", {len(frames) - len(data)} other frames skipped" if len(frames) > len(data) else ""
    description = f"Heimdall frames {name}, {_TYPES[data[0].header.bit_depth]}, {len(data)} data frames"
    return Recording(name, reader, [description + skipped + order], tags=list(_tags(data, reader.starts)))


def _frames(path: Path, file: Span, request: Request) -> Iterator[_Frame]:
    offset = 0
    while offset < file.size:
        raw = file.read(offset, _HEADER_BYTES)
        if offset and not any(raw) and not any(file.read(offset, _RECORDER_PADDING)):
            offset += _RECORDER_PADDING
            continue
        if not raw.startswith(SYNC[: len(raw)]):
            raise InputError(f"{file.name} has no Heimdall frame at byte {offset}: the sync word is missing")
        if len(raw) < _HEADER_BYTES:
            request.warn_cut_off(file.name, "within a frame's header")
            return
        header = _Header(*_FIELDS.unpack_from(raw))
        if header.samples and header.bit_depth not in _TYPES:
            raise InputError(
                f"{file.name} has a frame of {header.bit_depth}-bit samples; Heimdall has 8 or 32"
            )
        sample_bytes = 2 * header.bit_depth // 8
        start = offset + _HEADER_BYTES
        offset = start + header.channels * header.samples * sample_bytes
        missing = -(-(offset - file.size) // sample_bytes) if offset > file.size else 0
        if missing:
            request.warn_cut_off(file.name, "within its last frame")
        yield _Frame(header, path, start, max(header.samples - missing, 0))


def _check_frames(name: str, headers: list[_Header], request: Request) -> None:
    check_channels(name, headers[0].channels)
    for field, what in (("channels", "channel counts"), ("unit", "receiver units")):
        found = [value for value, _ in groupby(getattr(header, field) for header in headers)]
        if len(found) > 1:
            raise InputError(f"{name} mixes Heimdall frames of different {what}: {found[0]} and {found[1]}")
    if overdriven := sum(bool(header.overdrive) for header in headers):
        request.notes.warn("overdrive", f"{name}: Heimdall reports ADC overdrive in {overdriven} frames")
    if unsynced := sum(not header.delay_synced for header in headers):
        request.notes.warn(
            "delay sync", f"{name}: Heimdall had not aligned its channels' delays in {unsynced} frames"
        )


def _tags(frames: list[_Frame], starts: list[int]) -> Iterator[Tag]:
    """The host's time stamps jitter, so only the first is used; the frame counter shows the gaps."""
    last = frames[0].header
    now = Fraction(last.time_stamp, 1000 if last.time_stamp >= _MILLISECOND_STAMPS else 1)
    yield from radio_tags(0, last.sample_rate, last.carrier)
    if last.sample_rate:
        yield time_tag(0, now)
    for (header, *_), start in zip(frames[1:], starts[1:], strict=False):
        if (header.sample_rate, header.carrier) != (last.sample_rate, last.carrier):
            yield from radio_tags(start, header.sample_rate, header.carrier)
        if last.sample_rate:
            # A counter that goes back, after a restart, marks a gap of unknown length.
            lost = 1 if header.counter < last.counter else max(header.counter - last.counter - 1, 0)
            now += Fraction((1 + lost) * last.samples, last.sample_rate)
            if lost:
                yield time_tag(start, now)
        last = header
