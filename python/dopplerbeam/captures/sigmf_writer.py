"""Writes an array stream as a SigMF recording that is valid at every moment."""

import os
import time
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import __version__
from ..model.array import Array
from ..model.geometry_keys import parse_positions
from ..model.link import SPEED_OF_LIGHT, Link
from ..support.errors import InputError, Notes
from ..support.files import claim_outputs, strict_json, write_whole, writing
from ..support.tags import RX_FREQ, RX_RATE, RX_TIME, Tag
from .sigmf_files import DATA, META
from .sigmf_metadata import FORMAT_VERSION, NAMESPACE, RADIO_TIME, TRACK_AXIS
from .times import format_datetime, tag_seconds

_SIGMF_VERSION = "1.2.0"
# Beyond this many segments the metadata is rewritten once a second, not at every change.
_EAGER_SEGMENTS = 64
_METRE_DECIMALS = 12  # hides the rounding of the way through wavelengths
_FIRST_DATE = 315_532_800  # 1980: an earlier time is that since a radio was switched on
_LAST_DATE = 253_402_300_799  # of the year 9999, in seconds since 1970


def sigmf_paths(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The metadata and data files of the recording that `path` names, with or without an extension."""
    base = os.path.expanduser(path)
    if os.path.basename(base) in ("", ".", ".."):
        raise InputError(f"a recording needs a file name, not {base!r}")
    if Path(base).suffix.lower() in (META, DATA, ".sigmf"):
        base = os.path.splitext(base)[0]
    return Path(base + META), Path(base + DATA)


def positions_of(link: Link) -> np.ndarray | None:
    """The writer's `positions_m` for a link that states its geometry in metres."""
    if link.positions_m or link.radius_m:
        return (link.array.positions * SPEED_OF_LIGHT / link.carrier).round(_METRE_DECIMALS)
    return None


class SigmfWriter:
    """Appends samples to PATH.sigmf-data as cf32_le, and keeps PATH.sigmf-meta up to date.

    The metadata is there before the first sample and is only ever replaced whole, so a crash
    leaves a readable recording.

    Args:
        sample_rate, carrier: in Hz. rx_rate and rx_freq tags win over them.
        spacing: in wavelengths of `carrier`; written as the spatial extension's geometry.
        positions_m: (channels, 2 or 3) in metres with x along the track, in place of `spacing`.
        extra: plain data, written as global fields in the "dopplerbeam" namespace.
        inputs: files that must not be overwritten, even with `overwrite`.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        channels: int,
        *,
        sample_rate: float | None = None,
        carrier: float | None = None,
        spacing: float | None = None,
        positions_m: ArrayLike | None = None,
        description: str = "",
        extra: dict[str, Any] | None = None,
        overwrite: bool = False,
        inputs: Iterable[str | os.PathLike[str]] = (),
        notes: Notes | None = None,
    ) -> None:
        self.meta_path, self.data_path = sigmf_paths(path)
        self.channels = channels
        self.samples = 0
        self._notes = notes or Notes()
        self._global = _global_fields(channels, description, extra or {})
        self._segments: list[dict[str, Any]] = [{"core:sample_start": 0}]
        self._rate: float | None = sample_rate
        self._clock: tuple[int, Fraction] | None = None  # a sample, and its time
        self._lost = 0  # samples that core:global_index counts, and the file lacks
        self._stale = False
        self._saved_at = 0.0
        if carrier:
            self._segments[0]["core:frequency"] = float(carrier)
        if positions_m is not None:
            self._add_geometry(Array.at(np.array(parse_positions(positions_m))).positions)
            self._global[TRACK_AXIS] = "x"
        elif carrier and spacing and channels > 1:  # Along y, as the extension lays a line.
            self._add_geometry(np.outer(np.arange(channels), [0, spacing * SPEED_OF_LIGHT / carrier, 0]))
        claim_outputs([self.meta_path, self.data_path], overwrite, inputs)
        with writing(self.data_path):
            if overwrite:  # Not truncated: it may be open for reading, or have another name.
                self.data_path.unlink(missing_ok=True)
            self._data = self.data_path.open("xb")
        self._save_metadata()

    def write(self, samples: np.ndarray, tags: Iterable[Tag] = ()) -> None:
        """Append (samples, channels) complex samples. Their tags are placed from the stream's start."""
        block = np.ascontiguousarray(samples, "<c8")
        if (block.shape[1:] or (1,)) != (self.channels,):
            raise InputError(f"samples must have shape (samples, {self.channels}), not {block.shape}")
        for tag in sorted(tags, key=lambda tag: (tag.sample, tag.key == RX_TIME)):
            self._apply(tag)
        with writing(self.data_path):
            if self._data.closed:
                self._data = self.data_path.open("ab")
            self._data.write(block.data)
            self._data.flush()
        self.samples += len(block)
        if self._stale and (len(self._segments) <= _EAGER_SEGMENTS or time.monotonic() > self._saved_at + 1):
            self._save_metadata()

    def close(self) -> None:
        """Finish the recording. A later `write` continues it."""
        with writing(self.data_path):
            self._data.close()
        if self._stale:
            self._save_metadata()

    def __enter__(self) -> "SigmfWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _apply(self, tag: Tag) -> None:
        try:
            if tag.key == RX_TIME:
                self._set_time(tag.sample, tag_seconds(tag.value))
            elif tag.key == RX_RATE and 0 < tag.value < np.inf:
                self._set_rate(tag.sample, float(tag.value))
            elif tag.key == RX_FREQ and 0 < tag.value < np.inf:
                self._set_carrier(tag.sample, float(tag.value))
        except (TypeError, ValueError, LookupError, OverflowError):
            self._notes.warn(f"bad {tag.key}", f"an {tag.key} tag of {tag.value!r:.60} is not recorded")

    def _set_rate(self, sample: int, rate: float) -> None:
        if sample == 0 or self._rate is None:
            self._rate, self._stale = rate, True
        elif rate != self._rate:
            self._notes.warn(
                "rate changed",
                f"the sample rate changes to {rate:.10g} Hz at sample {sample}, "
                f"but SigMF holds only one: {self.meta_path} says {self._rate:.10g} Hz",
            )

    def _set_carrier(self, sample: int, carrier: float) -> None:
        if carrier != self._segments[-1].get("core:frequency"):
            self._segment_at(sample)["core:frequency"] = carrier

    def _set_time(self, sample: int, seconds: Fraction) -> None:
        if not 0 <= seconds <= _LAST_DATE:
            raise ValueError
        lost = 0
        if self._clock and self._rate:
            lost = round((seconds - self._clock[1]) * Fraction(self._rate)) - (sample - self._clock[0])
            if not lost:
                return
        segment = self._segment_at(sample)
        for key in ("core:datetime", "core:global_index", RADIO_TIME):
            segment.pop(key, None)
        if seconds >= _FIRST_DATE:
            segment["core:datetime"] = format_datetime(seconds)
        else:
            segment[RADIO_TIME] = float(seconds)
            if lost > 0:  # So that other readers see the gap too.
                self._lost += lost
                segment["core:global_index"] = int(sample + self._lost)
        self._clock = (sample, seconds)

    def _segment_at(self, sample: int) -> dict[str, Any]:
        last = self._segments[-1]
        if sample > last["core:sample_start"]:
            carried = {"core:frequency": last["core:frequency"]} if "core:frequency" in last else {}
            if "core:global_index" in last:
                carried["core:global_index"] = int(sample + self._lost)
            self._segments.append({"core:sample_start": int(sample), **carried})
        self._stale = True
        return self._segments[-1]

    def _add_geometry(self, positions: np.ndarray) -> None:
        if len(positions) != self.channels:
            raise InputError(f"positions_m lists {len(positions)} antennas, for {self.channels} channels")
        self._global["core:extensions"].append({"name": "spatial", "version": "1.1.0", "optional": True})
        self._global |= {"spatial:num_elements": self.channels, "spatial:channel_index": 0}
        self._segments[0]["spatial:element_geometry"] = [{"point": point} for point in positions.tolist()]

    def _save_metadata(self) -> None:
        fields = self._global | ({"core:sample_rate": float(self._rate)} if self._rate else {})
        document = {"global": fields, "captures": self._segments, "annotations": []}
        write_whole(self.meta_path, strict_json(document))
        self._stale, self._saved_at = False, time.monotonic()


def _global_fields(channels: int, description: str, extra: dict[str, Any]) -> dict[str, Any]:
    return {
        "core:datatype": "cf32_le",
        "core:version": _SIGMF_VERSION,
        "core:num_channels": channels,
        "core:recorder": f"gr-dopplerbeam {__version__}",
        **({"core:description": description} if description else {}),
        "core:extensions": [{"name": NAMESPACE, "version": f"{FORMAT_VERSION}.0.0", "optional": True}],
        **{
            f"{NAMESPACE}:{key}": value for key, value in ({"format_version": FORMAT_VERSION} | extra).items()
        },
    }
