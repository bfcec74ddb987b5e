"""What users are told about each frame, in frames.jsonl, in messages and by `decode`."""

import math
from collections.abc import Collection, Sequence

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


class Tabulator:
    """Makes (frames,) columns: where each frame was, its estimates, and those in Hz and km/h.

    Tags win over the link, since a radio can be retuned, but for the keys that are `stated`. A default is the
    paper's radio and says nothing of this one, so the columns in physical units are left out if nothing
    states them. A standard's `subcarrier_hz` holds whatever the sample rate.
    """

    def __init__(self, link: Link, subcarrier_hz: float | None = None, stated: Collection[str] = ()) -> None:
        format = waveform_of(link).format_of(link)
        self._indexed = bool(format and format.cycle > 1)
        self._subcarriers, self._subcarrier_hz, self._stated = link.subcarriers, subcarrier_hz, stated
        self._untagged = {
            key: getattr(link, key) if key in stated or link.states(key) else math.nan
            for key in ("sample_rate", "carrier")
        }
        self._kmh = link.kmh_per_doppler * link.carrier / link.subcarrier_hz

    def __call__(self, origin: np.ndarray, estimates: Columns) -> Columns:
        """The table of frames with these `ORIGIN` records."""
        estimates = estimates or {name: np.empty(0) for name in ("doppler", "offset", "snr_db", "evm_db")}
        index = {"index": origin["index"].copy()} if self._indexed else {}
        table = {"sample": origin["sample"].copy(), **index, **estimates}
        table["lost_before"] = origin["lost_before"].copy()
        if not len(origin):
            return table
        if _any_known(origin["time"]):
            table["time"] = origin["time"].copy()
        hertz = self._subcarrier_hz or self._radio(origin, "sample_rate") / self._subcarriers
        units = {"hz": hertz, "kmh": self._kmh * hertz / self._radio(origin, "carrier")}
        units = {name: unit for name, unit in units.items() if _any_known(unit)}
        for name, key, unit in _PHYSICAL:
            if key in estimates and unit in units:
                table[name] = np.multiply(estimates[key], units[unit], dtype=float)
        return table

    def _radio(self, origin: np.ndarray, key: str) -> np.ndarray | float:
        tagged, untagged = origin[key], self._untagged[key]
        if key in self._stated or not _any_known(tagged):
            return untagged
        return np.where(np.isnan(tagged), untagged, tagged)


def estimate_columns(table: Columns) -> Columns:
    """The columns of a table that measure something, rather than place the frame."""
    return {name: column for name, column in table.items() if name not in _PLACES}


def join_tables(tables: Sequence[Columns]) -> Columns:
    """Tables end to end. A column is NaN in those that lack it, as `time` is before its first tag."""
    names = dict.fromkeys(name for table in tables for name in table)
    return {
        name: np.concatenate([table.get(name, np.nan * table["sample"]) for table in tables])
        for name in names
    }


def _any_known(values: np.ndarray | float) -> bool:
    if isinstance(values, np.ndarray):
        return np.count_nonzero(np.isnan(values)) < len(values)
    return not math.isnan(values)
