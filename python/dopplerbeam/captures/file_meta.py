"""Files of GNU Radio's File Meta Sink, with their headers inline or detached in FILE.hdr.

A header is a serialised PMT dictionary of fixed length, then one of the stream's tags.
"""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import InputError
from ..support.tags import RX_FREQ, RX_RATE, RX_TIME, Tag
from .binary import BinaryReader, Run, run_to_end
from .plausibility import check_sample_type
from .pmts import Cursor, radio_value
from .recording import MAX_METADATA_BYTES, Recording, Request, check_segments, radio_tags
from .sample_types import SampleType
from .selection import beside
from .spans import Span
from .times import tag_seconds, time_tag

# A dictionary's first entry, from GNU Radio 3.9 on and before it.
_SIGNATURES = (b"\x09\x07\x02\x00", b"\x07\x07\x02\x00")
_FIXED_BYTES = 149
_NUMBERS = ("i1", "<i2", "<i4", "<i4", "<i8", "<f4", "<f8")  # by gr_file_types


class _Header(NamedTuple):
    length: int
    data_bytes: int
    item: tuple[int, int, bool]  # bytes, gr_file_types, complex
    sample_rate: float | None
    carrier: float | None
    time: Fraction


def has_header(file: Span, at: int = 0) -> bool:
    """Whether a header begins at byte `at`. Quiet integer samples could match its first bytes alone."""
    fixed = file.read(at, _FIXED_BYTES)
    return fixed.startswith(_SIGNATURES) and any(key in fixed for key in (b"strt", b"bytes", b"version"))


def open_recording(path: Path, request: Request) -> Recording:
    """The recording in a File Meta Sink's file. A vector's elements are its channels."""
    data = request.open(path)
    detached = None if has_header(data) else beside(path, ".hdr")
    segments = list(_segments(request.open(detached) if detached else data, data, request))
    if not segments:
        raise InputError(f"{detached or path} holds no whole File Meta Sink header")
    kind, channels = _item(data.name, segments[0][0], request)
    reader = BinaryReader(data, kind, channels, [run for _, run in segments])
    check_sample_type(reader, "the File Meta Sink was given the wrong type")
    headers = f"headers in {detached}" if detached else "headers inline"
    hint = " (if its vectors are I/Q pairs, give --format)" if kind.parts == 1 and channels % 2 == 0 else ""
    description = [f"File Meta Sink file {path}, {kind}{hint}, {headers}"]
    return Recording(data.name, reader, description, tags=list(_tags(segments)), real=kind.parts == 1)


def _segments(headers: Span, data: Span, request: Request) -> Iterator[tuple[_Header, Run]]:
    inline = headers is data
    at = offset = count = 0
    last = None
    while header := _header(headers, at, request):
        if last and header.item != last.item:
            raise InputError(f"{headers.name} changes its type of item at byte {at}")
        at += header.length
        offset = at if inline else offset
        size = header.data_bytes
        # The sink fills in a segment's size only when it closes the segment.
        if not size and not has_header(headers, at):
            size = data.size - offset
        if offset + size > data.size:
            request.warn_cut_off(data.name, "before the end that its header states")
        run = run_to_end(data.part(0, offset + size), offset, header.item[0], request)
        yield header, run
        offset = min(offset + size, data.size)
        at = offset if inline else at
        count, last = count + 1, header
        check_segments(headers.name, count)
    if not inline and last and offset < data.size:
        request.notes.warn("headers end", f"{headers.name} ends before its data; the rest is read as it lies")
        yield last, run_to_end(data, offset, last.item[0], request)


def _header(file: Span, at: int, request: Request) -> _Header | None:
    """The header at byte `at`; None at the end of the file."""
    fixed = file.read(at, _FIXED_BYTES)
    if len(fixed) < _FIXED_BYTES:
        if fixed:
            request.warn_cut_off(file.name, "within a header")
        return None
    entries = _dictionary(fixed)
    stated: list[Any] = [entries.get(key) for key in ("strt", "bytes", "size", "type", "cplx")]
    length, data_bytes, size, number, is_complex = stated
    if not (
        fixed.startswith(_SIGNATURES)
        and all(isinstance(value, int) and value >= 0 for value in stated)
        and _FIXED_BYTES <= length <= MAX_METADATA_BYTES
        and size > 0
        and number < len(_NUMBERS)
    ):
        raise InputError(f"{file.name} has no valid File Meta Sink header at byte {at}")
    extras = _dictionary(file.read(at + _FIXED_BYTES, length - _FIXED_BYTES))
    rate, carrier = radio_value(RX_RATE, entries.get(RX_RATE)), radio_value(RX_FREQ, extras.get(RX_FREQ))
    time = radio_value(RX_TIME, entries.get(RX_TIME))
    seconds = tag_seconds(time) if time and abs(time[1]) < 2**63 else Fraction(0)
    return _Header(length, data_bytes, (size, number, bool(is_complex)), rate, carrier, seconds)


def _dictionary(serial: bytes) -> dict[Any, Any]:
    try:
        return Cursor(serial).dictionary()
    except ValueError:
        return {}


def _item(name: str, header: _Header, request: Request) -> tuple[SampleType, int]:
    size, number, is_complex = header.item
    kind = SampleType(np.dtype(_NUMBERS[number]), 2 if is_complex else 1)
    if request.format and is_complex and request.format != kind:
        raise InputError(f"format is {request.format}, but the header of {name} says {kind}")
    kind = request.format or kind  # GNU Radio has no complex integers: sc16 is a vector of shorts.
    if size % kind.size:
        raise InputError(f"{name} has items of {size} bytes, which are no whole number of {kind} samples")
    return kind, size // kind.size


def _tags(segments: list[tuple[_Header, Run]]) -> Iterator[Tag]:
    start, last, last_samples = 0, None, 0
    for header, run in segments:
        if not run.samples:
            continue
        if last is None or (header.sample_rate, header.carrier) != (last.sample_rate, last.carrier):
            yield from radio_tags(start, header.sample_rate, header.carrier)
        if last is None or _jumps(last, last_samples, header.time):
            yield time_tag(start, header.time)
        start, last, last_samples = start + run.samples, header, run.samples


def _jumps(last: _Header, samples: int, time: Fraction) -> bool:
    """Whether `time` breaks with the last segment. One that some other tag began repeats the old time."""
    if time == last.time:
        return False
    return not last.sample_rate or round((time - last.time) * Fraction(last.sample_rate)) != samples
