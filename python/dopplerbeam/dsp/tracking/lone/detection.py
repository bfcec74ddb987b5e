"""Tracks a frame with the model that its own known cells choose. Nothing is held, and nothing is learnt."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....model.array import Array
from ...frames import Columns, Detections, Frames
from ..fit import Total
from ..results import ANGLES_DEG, ERASED_VARIANCE, angle_power
from . import motion
from .models import band_of, kernel_for
from .survey import survey

_COLUMNS = ("doppler", "offset", "doppler_std", "offset_std", "snr_db", "evm_db", "doppler_spread")
_LEAST_RATIO = 1e-9
_UNMEASURED = np.zeros(1, bool)


def detect_alone(frames: Frames, array: Array, gains: np.ndarray | None, extras: Sequence[str]) -> Detections:
    """Frames must begin with a symbol that is all known, and have their offset taken out.

    `doppler` is NaN unless a frame proves the array's own, and `doppler_spread` is that of all motion. The
    (antennas,) `gains` serve `angle_power` alone, which is 0 without them.
    """
    count, format = len(frames), frames.format
    larger = {
        "channel": lambda: np.zeros(frames.data.shape, np.complex64),
        "angle_power": lambda: np.zeros((count, len(ANGLES_DEG)), np.float32),
    }
    found = Detections(
        np.zeros((count, format.data_cells), np.complex64),
        np.full((count, format.data_cells), ERASED_VARIANCE, np.float32),
        frames.origin.copy(),
        {name: np.full(count, np.nan) for name in _COLUMNS},
        {name: larger[name]() for name in extras},
    )
    with np.errstate(all="ignore"):
        for row in range(count):
            _detect(frames[row : row + 1], array, gains, found, row)
    return found


def _detect(frame: Frames, array: Array, gains: np.ndarray | None, out: Detections, row: int) -> None:
    format, band = frame.format, band_of(frame.format)
    seen = survey(band, format, frame.data[0], format.known[frame.origin["index"][0]])
    if seen is None:
        return
    live = seen.whitening.shape[1]
    kernel = kernel_for(band, live, seen.steps)
    model, geometry = kernel.model, kernel.model.geometry
    white = (frame.data.reshape(-1, array.antennas) @ seen.whitening).reshape(*frame.data.shape[:3], live)
    frequencies, scales = np.array([[geometry.doppler, 0]]), np.ones(live, np.complex64)
    fit = kernel.track(replace(frame, data=white), scales, frequencies, _UNMEASURED, with_channels=True)
    if not np.isfinite(fit.totals).all():
        return
    out.cells[row], out.variances[row] = fit.cells[0], np.minimum(fit.variances[0], ERASED_VARIANCE)

    channel = fit.channels[0] @ geometry.steering.T.astype(np.complex64)
    spread = motion.doppler_spread(
        channel, format.times, geometry.doppler, model.estimate_noise, geometry.block
    )
    estimates: dict[str, float] = {
        "offset": frame.origin["coarse_offset"][0] + motion.mean_frequency(channel, format.times),
        "snr_db": 10 * np.log10(max(seen.snr, _LEAST_RATIO)),
        "evm_db": 10 * np.log10(max(fit.totals[0, Total.ERROR], _LEAST_RATIO)),
        "doppler_spread": spread,
    }
    present = seen.whitening.any(axis=1)
    on_antennas = np.zeros((*channel.shape[:2], array.antennas), np.complex64)
    on_antennas[..., present] = channel @ np.linalg.inv(seen.whitening[present])
    estimates["doppler"] = motion.own_doppler(on_antennas, band.block_format.times[1], array, spread)
    for name, value in estimates.items():
        out.estimates[name][row] = value
    larger: Columns = out.extras
    if "channel" in larger:
        larger["channel"][row] = model.taps.respond(on_antennas) * model.taps.phase[:, None]
    if "angle_power" in larger and gains is not None:
        larger["angle_power"][row] = angle_power(on_antennas[None, len(channel) // 2] / gains, array, 0, live)
