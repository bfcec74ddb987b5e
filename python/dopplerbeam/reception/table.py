"""What users are told about each frame, in frames.jsonl, in messages and by `decode`."""

import math
from collections.abc import Sequence

import numpy as np

from ..dsp.frames import Columns
from ..model.link import Link
from ..waveforms import waveform_of

_PLACES = ("sample", "index", "time", "lost_before")
# A column, the estimate that it restates, and its unit.
_PHYSICAL = (
    ("doppler_hz", "doppler", "hz"),
    ("offset_hz", "offset", "hz"),
    ("speed_kmh", "doppler", "kmh"),
    ("doppler_hz_std", "doppler_std", "hz"),
    ("offset_hz_std", "offset_std", "hz"),
    ("speed_kmh_std", "doppler_std", "kmh"),
    ("doppler_spread_hz", "doppler_spread", "hz"),
)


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
    if _any_known(origin["time"]):
        table["time"] = origin["time"].copy()
    units = {name: unit for name, unit in (("hz", hertz), ("kmh", kmh)) if _any_known(unit)}
    for name, key, unit in _PHYSICAL:
        if key in estimates and unit in units:
            table[name] = estimates[key] * units[unit]
    return table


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
    tagged = origin[key]
    return np.where(np.isnan(tagged), getattr(link, key), tagged) if link.states(key) else tagged


def _any_known(values: np.ndarray) -> bool:
    return len(values) > 0 and not (math.isnan(values[-1]) and np.isnan(values).all())
