"""SigMF's JSON: reading it, and checking the fields that decide how samples are read."""

import difflib
import json
import math
from functools import lru_cache
from typing import Any

import numpy as np

from ..support import values
from ..support.errors import InputError, Notes
from .recording import MAX_METADATA_BYTES
from .spans import Span

NAMESPACE = "dopplerbeam"
FORMAT_VERSION = 1
# "x" where the geometry is a link's own, so that a line across the track stays there.
TRACK_AXIS = f"{NAMESPACE}:track_axis"
# Seconds on a radio's own clock, which starts with the radio and so gives no date.
RADIO_TIME = f"{NAMESPACE}:radio_time"

_MAX_INDEX = 2**63 - 1
_MAX_METRES = 1e9
_UNKNOWN = [math.nan] * 3
_NEAR_MISS = 0.8  # as difflib measures likeness
# Misspelling one of these would silently change what is read.
_DECISIVE = (
    "core:datatype",
    "core:num_channels",
    "core:sample_rate",
    "core:dataset",
    "core:trailing_bytes",
    "core:header_bytes",
    "core:sample_start",
    "core:global_index",
    "core:frequency",
)


class Fields:
    """A JSON object of a metadata file. A field that is absent or null reads as None."""

    def __init__(self, source: str, place: str, content: Any) -> None:
        if not isinstance(content, dict):
            raise InputError(f"{source}: {place} must be a JSON object, not {content!r:.40}")
        self.source = source
        self.content = content

    def check_spelling(self) -> None:
        """Refuse a near miss of a decisive field that is absent. Other unknown fields are legal."""
        absent = [key for key in _DECISIVE if key not in self.content]
        for key in self.content:
            namespace, _, name = key.lower().rpartition(":")
            if key not in _DECISIVE and namespace in ("", "core"):
                for nearest in _near_misses(name, tuple(absent)):
                    raise InputError(f"{self.source}: unknown field {key!r:.60}. Did you mean '{nearest}'?")

    def check_extensions(self, notes: Notes) -> None:
        """Warn of extensions that the file says a reader must know, and that we do not."""
        entries = self.content.get("core:extensions")
        if isinstance(entries, dict):  # Before SigMF 1.0: a version for each name, or "optional".
            entries = [{"name": name, "optional": version == "optional"} for name, version in entries.items()]
        needed = [
            repr(entry.get("name"))[:40]
            for entry in (entries if isinstance(entries, list) else ())
            if isinstance(entry, dict)
            and str(entry.get("optional")).lower() in ("false", "0")
            and entry.get("name") not in ("core", "spatial", NAMESPACE)
        ]
        if needed:
            notes.warn(
                "extension needed",
                f"{self.source} needs the SigMF extension {', '.join(needed[:8])}, which is not optional and "
                "not known here; its samples may be misread",
            )

    def section(self, key: str) -> "Fields":
        """An object that must be there."""
        if key not in self.content:
            raise InputError(f'{self.source} is not SigMF metadata: it has no "{key}" object')
        return Fields(self.source, key, self.content[key])

    def array(self, key: str) -> list[Any]:
        """A list; empty if absent."""
        return self._typed(key, list, "a list") or []

    def text(self, key: str) -> str | None:
        """A string."""
        return self._typed(key, str, "text")

    def index(self, key: str, low: int = 0) -> int | None:
        """A whole number, at least `low`."""
        value = self.content.get(key)
        return None if value is None else values.whole(f"{self.source}: {key}", value, low, _MAX_INDEX)

    def number(self, key: str, low: float = -math.inf) -> float | None:
        """A finite number, at least `low`."""
        value = self.content.get(key)
        return None if value is None else values.number(f"{self.source}: {key}", value, low)

    def positions(self) -> np.ndarray | None:
        """(elements, 3) in metres, from the spatial extension; NaN for an unknown point."""
        key = "spatial:element_geometry"
        points = [entry.get("point") if isinstance(entry, dict) else entry for entry in self.array(key)]
        if not points:
            return None
        if not all(point is None or (isinstance(point, list) and len(point) == 3) for point in points):
            raise InputError(f"{self.source}: each point of {key} must be [x, y, z], in metres")
        name = f"{self.source}: a coordinate of {key}"
        return np.array(
            [[values.number(name, x, -_MAX_METRES, _MAX_METRES) for x in p or ()] or _UNKNOWN for p in points]
        )

    def _typed(self, key: str, kind: type, wanted: str) -> Any:
        value = self.content.get(key)
        if value is not None and not isinstance(value, kind):
            raise InputError(f"{self.source}: {key} must be {wanted}, not {value!r:.40}")
        return value


@lru_cache(maxsize=256)  # Each of thousands of segments has the same fields.
def _near_misses(name: str, keys: tuple[str, ...]) -> list[str]:
    names = [key.removeprefix("core:") for key in keys]
    return [f"core:{match}" for match in difflib.get_close_matches(name, names, 1, _NEAR_MISS)]


def read_metadata(span: Span) -> Fields:
    """The top object of a .sigmf-meta or .sigmf-collection file."""
    if span.size > MAX_METADATA_BYTES:
        raise InputError(f"{span.name} is larger than {MAX_METADATA_BYTES >> 20} MiB, the limit for metadata")
    raw = span.read(0, span.size)
    try:
        text = raw.decode(json.detect_encoding(raw), errors="replace")
        document = json.loads(text, object_pairs_hook=_without_conflicts)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{span.name} is not valid JSON: {error}") from None
    return Fields(span.name, "the top level", document)


def _without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    for key, value in pairs if len(content) < len(pairs) else ():
        if key in _DECISIVE and value != content[key]:
            raise ValueError(f"{key} is stated twice, with different values")
    return content
