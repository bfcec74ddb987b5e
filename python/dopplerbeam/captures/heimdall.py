"""Files of Heimdall's frames, as a KrakenSDR's tools record them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from ..support.tags import Tag
from .binary import BinaryReader, Run, pieces
from .heimdall_frames import HEADER_BYTES, SYNC, Header, Timeline
from .plausibility import check_sample_type
from .recording import Recording, Request, check_channels, check_segments
from .spans import Span, open_span

_RECORDER_PADDING = 1 << 18  # The firmware's iq_recorder.py saves this many zero bytes after a frame.


class _Frame(NamedTuple):
    header: Header
    path: Path
    offset: int
    samples: int  # fewer than the header's, if the file is cut off

    def reader(self, resources: ExitStack) -> BinaryReader:
        file, runs = open_span(self.path, resources), [Run(self.offset, self.header.samples)]
        return BinaryReader(file, self.header.kind, self.header.channels, runs, planar=True)


class _FrameReader:
    def __init__(self, frames: Sequence[_Frame]) -> None:
        self._frames = frames
        self.starts = [0, *accumulate(frame.samples for frame in frames)]
        self.channels, self.samples = frames[0].header.channels, self.starts[-1]

    def read(self, start: int, out: np.ndarray) -> None:
        for index, skip, part in pieces(self.starts, start, out):
            with ExitStack() as resources:  # There may be more files than a process can keep open.
                self._frames[index].reader(resources).read(skip, part)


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
    data = [frame for frame in frames if frame.header.holds_data and frame.samples]
    if not data:
        raise InputError(
            f"{name} holds no whole Heimdall data frame; calibration and dummy frames are skipped"
        )
    _check_frames(name, [frame.header for frame in data], request)
    if data[0].samples == data[0].header.samples:
        with ExitStack() as resources:
            check_sample_type(data[0].reader(resources), "its frames' headers state the wrong type")
    reader = _FrameReader(data)
    order = f", from {len(paths)} files in natural order" if len(paths) > 1 else ""
    skipped = f", {len(frames) - len(data)} other frames skipped" if len(frames) > len(data) else ""
    description = f"Heimdall frames {name}, {data[0].header.kind}, {len(data)} data frames"
    return Recording(name, reader, [description + skipped + order], tags=list(_tags(frames)))


def _frames(path: Path, file: Span, request: Request) -> Iterator[_Frame]:
    offset = 0
    while offset < file.size:
        raw = file.read(offset, HEADER_BYTES)
        if offset and not any(raw) and not any(file.read(offset, _RECORDER_PADDING)):
            offset += _RECORDER_PADDING
            continue
        if not raw.startswith(SYNC[: len(raw)]):
            raise InputError(f"{file.name} has no Heimdall frame at byte {offset}: the sync word is missing")
        if len(raw) < HEADER_BYTES:
            request.warn_cut_off(file.name, "within a frame's header")
            return
        header = Header.parse(raw, file.name)
        start = offset + HEADER_BYTES
        offset = start + header.payload_bytes
        missing = -(-(offset - file.size) // header.kind.size) if offset > file.size else 0
        if missing:
            request.warn_cut_off(file.name, "within its last frame")
        yield _Frame(header, path, start, max(header.samples - missing, 0))


def _check_frames(name: str, headers: list[Header], request: Request) -> None:
    check_channels(name, headers[0].channels)
    for header in headers:
        header.check_follows(headers[0], name)
    if overdriven := sum(bool(header.overdrive) for header in headers):
        request.notes.warn("overdrive", f"{name}: Heimdall reports ADC overdrive in {overdriven} frames")
    if unsynced := sum(not header.delay_synced for header in headers):
        request.notes.warn(
            "delay sync", f"{name}: Heimdall had not aligned its channels' delays in {unsynced} frames"
        )


def _tags(frames: list[_Frame]) -> Iterator[Tag]:
    timeline, start = Timeline(), 0
    for frame in frames:
        yield from timeline.tags(frame.header, start)
        start += frame.samples if frame.header.holds_data else 0
