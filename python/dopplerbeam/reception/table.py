"""What users are told about each frame, in frames.jsonl, in messages and by `decode`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..dsp.frames import Columns
from ..model.link import Link
from ..waveforms import waveform_of

_PLACES = ("sample", "index", "time", "lost_before")


def frame_table(
    link: Link, origin: np.ndarray, estimates: Columns, subcarrier_hz: float | None = None
) -> Columns:
    """(frames,) columns: where each frame was, its estimates, and those in Hz and km/h.

    Tags win over the link, since a radio can be retuned. A default is the paper's radio and says
    nothing of this one, so the columns in physical units are left out if nothing states them.
    A standard's `subcarrier_hz` holds whatever the sample rate.
    """
    estimates = estimates or {name: np.empty(0) for name in ("doppler", "offset", "snr_db", "evm_db")}
    format = waveform_of(link).format_of(link)
    index = {"index": origin["index"]} if format and format.cycle > 1 else {}
    table = {"sample": origin["sample"], **index, **estimates, "lost_before": origin["lost_before"]}
    sample_rate, carrier = (_radio(link, origin, key) for key in ("sample_rate", "carrier"))
    hertz = np.full(len(origin), subcarrier_hz) if subcarrier_hz else sample_rate / link.subcarriers
    kmh = link.kmh_per_doppler * (hertz / link.subcarrier_hz) * (link.carrier / carrier)
    physical: list[tuple[str, Any, Any]] = [
        ("time", 1, origin["time"]),
        ("doppler_hz", estimates["doppler"], hertz),
        ("offset_hz", estimates["offset"], hertz),
        ("speed_kmh", estimates["doppler"], kmh),
    ]
    optional = (
        ("doppler_hz_std", "doppler_std", hertz),
        ("offset_hz_std", "offset_std", hertz),
        ("speed_kmh_std", "doppler_std", kmh),
        ("doppler_spread_hz", "doppler_spread", hertz),
    )
    physical += [(name, estimates[key], unit) for name, key, unit in optional if key in estimates]
    return table | {name: value * unit for name, value, unit in physical if not np.isnan(unit).all()}


def estimate_columns(table: Columns) -> Columns:
    """The columns of `frame_table` that measure something, rather than place the frame."""
    return {name: column for name, column in table.items() if name not in _PLACES}


def join_tables(tables: Sequence[Columns]) -> Columns:
    """Tables end to end. A column is NaN in those that lack it, as `time` is before its first tag."""
    names = dict.fromkeys(name for table in tables for name in table)
    return {
        name: np.concatenate([table.get(name, np.nan * table["sample"]) for table in tables])
        for name in names
    }


def _radio(link: Link, origin: np.ndarray, key: str) -> np.ndarray:
    return np.where(np.isnan(origin[key]), getattr(link, key) if link.states(key) else np.nan, origin[key])
