"""What users are told about each frame, in frames.jsonl, in messages and by `decode`."""

import numpy as np

from ..dsp.frames import Columns
from ..model.link import Link


def frame_table(link: Link, origin: np.ndarray, estimates: Columns) -> Columns:
    """(frames,) columns: where each frame was, its estimates, and those in Hz and km/h.

    Tags win over the link, since a radio can be retuned. A default is the paper's radio and says
    nothing of this one, so the columns in physical units are left out if nothing states them.
    """
    estimates = estimates or {name: np.empty(0) for name in ("doppler", "offset", "snr_db", "evm_db")}
    table = {"sample": origin["sample"], **estimates, "lost_before": origin["lost_before"]}
    sample_rate, carrier = (_radio(link, origin, key) for key in ("sample_rate", "carrier"))
    subcarrier_hz = sample_rate / link.subcarriers
    physical = {
        "time": origin["time"],
        "doppler_hz": estimates["doppler"] * subcarrier_hz,
        "offset_hz": estimates["offset"] * subcarrier_hz,
        "speed_kmh": estimates["doppler"]
        * link.kmh_per_doppler
        * (sample_rate / link.sample_rate)
        * (link.carrier / carrier),
    }
    known = {
        "time": origin["time"],
        "doppler_hz": sample_rate,
        "offset_hz": sample_rate,
        "speed_kmh": sample_rate * carrier,
    }
    return table | {name: column for name, column in physical.items() if not np.isnan(known[name]).all()}


def _radio(link: Link, origin: np.ndarray, key: str) -> np.ndarray:
    return np.where(np.isnan(origin[key]), getattr(link, key) if link.states(key) else np.nan, origin[key])
