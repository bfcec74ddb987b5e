"""One SigMF recording: its samples, its segments and its spatial extension."""

import math
from fractions import Fraction
from itertools import pairwise

from ..support.errors import InputError, Notes
from ..support.tags import Tag
from .binary import BinaryReader, Run, run_to_end
from .plausibility import check_sample_type
from .recording import Recording, Request, check_channels, radio_tags
from .sample_types import sample_type
from .sigmf_metadata import FORMAT_VERSION, NAMESPACE, RADIO_TIME, TRACK_AXIS, Fields
from .sigmf_readers import Checked, Excerpts, PhaseAligned
from .spans import Span
from .times import parse_datetime, time_tag

# A capture segment, by its first sample in the data file.
Segments = list[tuple[int, Fields]]

_SHOWN_CHARACTERS = 300


def read_recording(metadata: Fields, data: Span, request: Request) -> Recording:
    """The recording that `metadata` describes, with its samples in `data`."""
    fields = metadata.section("global")
    if (version := fields.index(f"{NAMESPACE}:format_version") or 0) > FORMAT_VERSION:
        raise InputError(f"{fields.source}: format_version {version} needs a newer release of gr-dopplerbeam")
    segments = _segments(metadata, fields.index("core:offset") or 0)
    for entry in (fields, *(segment for _, segment in segments)):
        entry.check_spelling()
    fields.check_extensions(request.notes)
    reader = _reader(fields, segments, data, request)
    rate = fields.number("core:sample_rate", 0)
    tags = _radio_tags(segments, rate) + _time_tags(segments, rate, request.notes)
    recording = Recording(
        fields.source,
        reader,
        [f"SigMF recording {data.name}, {reader.kind}"],
        tags=sorted(tags, key=lambda tag: tag.sample),
        link=fields.content.get(f"{NAMESPACE}:link"),
        real=reader.kind.parts == 1,
    )
    if len(segments) > 1:
        recording.description.append(f"{len(segments)} segments")
    if isinstance(text := fields.content.get("core:description"), str) and text.strip():
        shown = " ".join(text.split())[:_SHOWN_CHARACTERS]
        recording.description.append(f"description: {shown}")
    _apply_spatial(recording, fields, segments, request.notes)
    if any(_calibrates(segment) for _, segment in segments):
        _skip_calibration(recording, segments)
    if isinstance(sha512 := fields.content.get("core:sha512"), str) and sha512.strip():
        recording.reader = Checked(recording.reader, data, sha512, request.notes)
    return recording


def _calibrates(segment: Fields) -> bool:
    """Whether it holds a calibration signal in place of what the antennas heard."""
    return segment.content.get("spatial:calibration") not in (None, False)


def _skip_calibration(recording: Recording, segments: Segments) -> None:
    total = recording.reader.samples
    edges = [0, *(min(start, total) for start, _ in segments[1:]), total]
    spans = zip(pairwise(edges), segments, strict=True)
    ranges = [
        (start, stop) for (start, stop), (_, segment) in spans if start < stop and not _calibrates(segment)
    ]
    if not ranges:
        raise InputError(f"{recording.name} holds only calibration segments (spatial:calibration)")
    recording.reader = excerpts = Excerpts(recording.reader, ranges)
    recording.tags = excerpts.moved(recording.tags)
    recording.description.append(f"{total - excerpts.samples} samples of calibration segments skipped")


def _segments(metadata: Fields, offset: int) -> Segments:
    entries = [
        Fields(metadata.source, "each of captures", entry) for entry in metadata.array("captures") or [{}]
    ]
    starts = [entry.index("core:sample_start") or 0 for entry in entries]
    if starts != sorted(starts):
        raise InputError(f"{metadata.source}: captures must be in order of core:sample_start")
    # The specification counts samples from core:offset, but many recorders count from the file's start.
    origin = offset if starts[0] >= offset else 0
    return [(start - origin, entry) for start, entry in zip(starts, entries, strict=True)]


def _reader(fields: Fields, segments: Segments, data: Span, request: Request) -> BinaryReader:
    kind = sample_type(f"{fields.source}: core:datatype", fields.content.get("core:datatype"))
    if request.format not in (None, kind):
        raise InputError(f"format is {request.format}, but core:datatype in {fields.source} is {kind}")
    channels = check_channels(fields.source, fields.index("core:num_channels", 1) or 1)
    data = data.part(0, max(data.size - (fields.index("core:trailing_bytes") or 0), 0))
    reader = BinaryReader(data, kind, channels, _runs(segments, data, channels * kind.size, request))
    check_sample_type(reader, f"correct core:datatype in {fields.source}")
    if segments[-1][0] > reader.samples:
        request.warn_cut_off(data.name, f"before its segment at sample {segments[-1][0]}")
    return reader


def _runs(segments: Segments, data: Span, sample_bytes: int, request: Request) -> list[Run]:
    runs, offset, first = [], 0, 0
    for start, segment in segments:
        if header := segment.index("core:header_bytes"):
            end = offset + (start - first) * sample_bytes
            if end >= data.size:
                break
            runs.append(Run(offset, start - first))
            offset, first = end + header, start
    return [*runs, run_to_end(data, offset, sample_bytes, request)]


def _radio_tags(segments: Segments, rate: float | None) -> list[Tag]:
    tags, last = radio_tags(0, rate, None), None
    for start, segment in segments:
        carrier = segment.number("core:frequency")
        if carrier not in (None, last):
            tags += radio_tags(start, None, carrier)
            last = carrier
    return tags


def _time_tags(segments: Segments, rate: float | None, notes: Notes) -> list[Tag]:
    """rx_time at the start, if it is known, and wherever samples are missing or will be skipped."""
    dates = [_date(segment, notes) for _, segment in segments]
    indices = [segment.index("core:global_index") for _, segment in segments]
    if not rate:
        return _undated_gaps(segments, dates, indices, notes)
    period = 1 / Fraction(rate)
    # A date that was rounded must not look like a gap.
    resolution = max(min((date[1] for date in dates if date), default=period), period / 2)
    first_dated = next(((s, date[0]) for (s, _), date in zip(segments, dates, strict=True) if date), None)
    zero = first_dated[1] - first_dated[0] * period if first_dated else Fraction(0)  # time of sample 0
    tags = [time_tag(0, zero)]
    skipped = (indices[0] or segments[0][0]) - segments[0][0]
    resumes = {start for (_, last), (start, _) in pairwise(segments) if _calibrates(last)}
    for (start, _), date, index in zip(segments, dates, indices, strict=True):
        jump = Fraction(0)
        if index is not None and index - start != skipped:
            jump, skipped = (index - start - skipped) * period, index - start
        elif date and index is None and abs(date[0] - zero - start * period) >= resolution:
            jump = date[0] - zero - start * period
        if jump or start in resumes:
            zero += jump
            tags.append(time_tag(start, zero + start * period))
    return tags if first_dated or len(tags) > 1 else []


def _undated_gaps(
    segments: Segments,
    dates: list[tuple[Fraction, Fraction] | None],
    indices: list[int | None],
    notes: Notes,
) -> list[Tag]:
    skipped = [
        index - start for (start, _), index in zip(segments, indices, strict=True) if index is not None
    ]
    if any(before != after for before, after in pairwise(skipped)):
        source = segments[0][1].source
        notes.warn("gaps", f"{source} has gaps between its segments, but no core:sample_rate to time them")
    return [time_tag(start, date[0]) for (start, _), date in zip(segments, dates, strict=True) if date]


def _date(segment: Fields, notes: Notes) -> tuple[Fraction, Fraction] | None:
    text = segment.content.get("core:datetime")
    if text is None and (seconds := segment.number(RADIO_TIME, 0)) is not None:
        return Fraction(min(seconds, 2**63)), Fraction(math.ulp(seconds))
    try:
        return None if text is None else parse_datetime(str(text))
    except (ValueError, OverflowError):
        notes.warn(
            "datetime", f"{segment.source}: core:datetime {text!r:.60} is not ISO 8601, and is ignored"
        )
        return None


def _apply_spatial(recording: Recording, fields: Fields, segments: Segments, notes: Notes) -> None:
    recording.first_channel = fields.index("spatial:channel_index")
    recording.x_is_track = fields.text(TRACK_AXIS) == "x"
    stated = (entry.positions() for entry in (*(segment for _, segment in segments), fields))
    if (geometry := next((points for points in stated if points is not None), None)) is not None:
        recording.place(geometry, fields.source, notes)
    degrees = {start: segment.number("spatial:phase_offset") or 0.0 for start, segment in segments}
    if any(degrees.values()):
        recording.reader = PhaseAligned(recording.reader, degrees)
        recording.description.append(f"phase offset of {next(iter(degrees.values())):g} degrees removed")
