"""From the kernel's results to those of a detector."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..._native import verdicts as kernels
from ...model.array import Array, horizontal
from ..frames import Columns, Detections, Frames
from .claims import withhold
from .fit import Fits
from .tracker import Tracker
from .verdict_reference import Levels
from .verdicts import Tracked

# channel: (frames, symbols, subcarriers, antennas) complex64 at each symbol's centre, on the input's scale.
# angle_power: (frames, angles) float32: the share of the power that a beam at each of `ANGLES_DEG` gathers.
EXTRAS = ("channel", "angle_power")
ANGLES_DEG = np.arange(181.0)
ERASED_VARIANCE = 1e6
_COLUMNS = ("doppler", "offset", "doppler_std", "offset_std", "snr_db", "evm_db")
_LEAST_RATIO = 1e-9


def detections(tracker: Tracker, tracked: Tracked, extras: Sequence[str], locked: bool) -> Detections:
    """The detections of frames that `tracker` has just tracked. Unless `locked`, they have no frequencies."""
    model, fit, origin = tracker.model, tracked.fit, tracked.frames.origin
    residual_share, gain = (
        model.mean_residual_share * tracker.spill.kept,
        model.live_antennas / model.geometry.gain,
    )
    levels = Levels(residual_share, tracker.noise_share, gain, _LEAST_RATIO, ERASED_VARIANCE)
    past = tracker.frequencies.past()
    columns, erased = kernels.describe(past, levels, fit.totals, tracked.evidence, fit.variances)
    larger = _extra_columns(tracker, fit, extras) if extras else {}
    if locked:
        withhold(tracker.array, tracker.frequencies, columns[:4])
    else:
        columns[:4] = np.nan
    if erased is not None:
        fit.cells[erased], fit.variances[erased] = 0, ERASED_VARIANCE
        for array in larger.values():
            array[erased] = 0
    return Detections(
        fit.cells, fit.variances, origin.copy(), dict(zip(_COLUMNS, columns, strict=True)), larger
    )


def erasures(batch: Frames, extras: Sequence[str]) -> Detections:
    """The detections of frames that hold nothing but zeros."""
    frames, cells = len(batch), len(batch.format.ports) * batch.format.data_cells
    larger = {
        "channel": np.zeros(batch.data.shape, np.complex64),
        "angle_power": np.zeros((frames, len(ANGLES_DEG)), np.float32),
    }
    return Detections(
        np.zeros((frames, cells), np.complex64),
        np.full((frames, cells), ERASED_VARIANCE, np.float32),
        batch.origin.copy(),
        {name: np.full(frames, np.nan) for name in _COLUMNS},
        {name: larger[name] for name in extras},
    )


def _extra_columns(tracker: Tracker, fit: Fits, names: Sequence[str]) -> Columns:
    """Those of `EXTRAS` that are named."""
    model, gains = tracker.model, tracker.gains.value
    columns: Columns = {}
    steering = (model.geometry.antenna_steering.T * (model.geometry.weights > 0)).astype(np.complex64)
    if "channel" in names:
        taps = fit.channels @ steering * gains.astype(np.complex64)
        responses = model.taps.respond(taps, model.taps.vectors.astype(np.float32))
        columns["channel"] = responses * model.taps.phase[:, None].astype(np.complex64)
    if "angle_power" in names:
        taps = fit.channels[:, fit.channels.shape[1] // 2] @ steering
        columns["angle_power"] = angle_power(
            taps, tracker.setting.array, tracker.heading, model.live_antennas
        )
    return columns


def angle_power(taps: np.ndarray, array: Array, heading: float, live_antennas: int) -> np.ndarray:
    """(frames, angles) from calibrated (frames, taps, antennas)."""
    gathered = (abs(taps @ _display_beams(array, heading)[:, None]) ** 2).sum(axis=2).max(axis=0)
    return gathered / (live_antennas * (abs(taps) ** 2).sum(axis=(1, 2))[:, None])


@lru_cache(maxsize=4)
def _display_beams(array: Array, heading: float) -> np.ndarray:
    """(sides, antennas, angles) from the direction of travel. A line sees left and right alike."""
    sides, array = ((1,), array) if array.on_track else ((1, -1), array.turned(heading))
    beams = [array.steering(horizontal(side * np.radians(ANGLES_DEG))) for side in sides]
    return np.conj(beams).astype(np.complex64)
