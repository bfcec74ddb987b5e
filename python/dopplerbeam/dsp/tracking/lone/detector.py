"""Tracks a frame with the model that its own known cells choose. Nothing is held, and nothing is learnt."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....model.array import Array
from ....support.errors import Notes
from ...frames import Detections, Frames
from ...interference import locate
from ..fit import Total
from ..results import ANGLES_DEG, ERASED_VARIANCE, angle_power
from . import motion
from .models import band_of, kernel_for
from .survey import Survey, survey

# A sender's own distortion also comes from one direction. 802.11 allows it -5 dB at its lowest rate, but
# real ones stay far below this power, from which an interferer is reported.
REPORTED_POWER = 0.05
# It is reported once it has been in half of this many frames in a row.
REPORT_FRAMES = 16
_COLUMNS = ("doppler", "offset", "doppler_std", "offset_std", "snr_db", "evm_db", "doppler_spread")
_LEAST_RATIO = 1e-9
_UNMEASURED = np.zeros(1, bool)


class LoneDetector:
    """For frames that begin with a symbol that is all known, and have their offset taken out.

    `doppler` is NaN unless a frame proves the array's own, and `doppler_spread` is that of all motion.

    Args:
        gains: (antennas,) the calibration, if there is one. It serves only angles.
    """

    def __init__(self, array: Array, gains: np.ndarray | None, extras: Sequence[str], notes: Notes) -> None:
        self._array, self._gains, self._extras, self._notes = array, gains, extras, notes
        self._recent: deque[np.ndarray] = deque(maxlen=REPORT_FRAMES)
        self._reported: np.ndarray | None = None

    def process(self, frames: Frames) -> Detections:
        count, cells = len(frames), frames.format.data_cells
        larger = {"channel": (frames.data.shape, "c8"), "angle_power": ((count, len(ANGLES_DEG)), "f4")}
        found = Detections(
            np.zeros((count, cells), np.complex64),
            np.full((count, cells), ERASED_VARIANCE, np.float32),
            frames.origin.copy(),
            {name: np.full(count, np.nan) for name in _COLUMNS},
            {name: np.zeros(*larger[name]) for name in self._extras},
        )
        format, band = frames.format, band_of(frames.format)
        with np.errstate(all="ignore"):
            for row, index in enumerate(frames.origin["index"]):
                if seen := survey(band, format, frames.data[row], format.known[index]):
                    self._track(frames[row : row + 1], seen, found, row)
                    if frames.priors is None:
                        self._note(seen.interferers)
        return found

    def interferers(self) -> list[dict[str, float | None]]:
        """As summary.json lists them, from the last time that there were any."""
        if self._reported is None:
            return []
        if self._gains is None:
            located = locate(self._reported, None)
        else:
            located = locate(self._reported / self._gains[:, None] * abs(self._gains).mean(), self._array)
        return [
            {"power_db": round(10 * math.log10(power), 1), "angle_deg": angle} for power, angle in located
        ]

    def _track(self, frame: Frames, seen: Survey, out: Detections, row: int) -> None:
        format, band, (antennas, live) = frame.format, band_of(frame.format), seen.whitening.shape
        kernel = kernel_for(band, live, seen.steps)
        model, geometry = kernel.model, kernel.model.geometry
        white = (frame.data.reshape(-1, antennas) @ seen.whitening).reshape(*frame.data.shape[:3], live)
        frequencies, scales = np.array([[geometry.doppler, 0]]), np.ones(live, np.complex64)
        fit = kernel.track(replace(frame, data=white), scales, frequencies, _UNMEASURED, with_channels=True)
        if not np.isfinite(fit.totals).all():
            return
        out.cells[row], out.variances[row] = fit.cells[0], np.minimum(fit.variances[0], ERASED_VARIANCE)

        channel, times = fit.channels[0] @ geometry.steering.T.astype(np.complex64), format.times
        spread = motion.doppler_spread(channel, times, geometry.doppler, model.estimate_noise, geometry.block)
        present = seen.whitening.any(axis=1)
        unmixed = np.zeros((*channel.shape[:2], antennas), complex)
        unmixed[..., present] = channel @ np.linalg.inv(seen.whitening[present].astype(complex))
        estimates = {
            "doppler": motion.own_doppler(unmixed, band.block_format.times[1], self._array, spread),
            "offset": frame.origin["coarse_offset"][0] + motion.mean_frequency(channel, times),
            "snr_db": 10 * np.log10(max(seen.snr, _LEAST_RATIO)),
            "evm_db": 10 * np.log10(max(fit.totals[0, Total.ERROR], _LEAST_RATIO)),
            "doppler_spread": spread,
        }
        for name, value in estimates.items():
            out.estimates[name][row] = value
        if "channel" in out.extras:
            out.extras["channel"][row] = model.taps.respond(unmixed) * model.taps.phase[:, None]
        if "angle_power" in out.extras and self._gains is not None:
            taps = unmixed[None, len(unmixed) // 2] / self._gains
            out.extras["angle_power"][row] = angle_power(taps, self._array, 0, live)

    def _note(self, interferers: np.ndarray) -> None:
        self._recent.append(interferers[:, (abs(interferers) ** 2).mean(axis=0) > REPORTED_POWER])
        jammed = [vectors for vectors in self._recent if vectors.size]
        if len(jammed) >= REPORT_FRAMES // 2 and self._recent[-1].size:
            jammed.sort(key=lambda vectors: (vectors.shape[1], np.vdot(vectors, vectors).real))
            self._reported = vectors = jammed[len(jammed) // 2]
            self._notes.warn(
                "interference",
                f"interference is suppressed, which costs about {vectors.shape[1]} of the {len(vectors)} "
                f"antennas; the strongest is at {10 * np.log10((abs(vectors[:, 0]) ** 2).mean()):+.0f} dB "
                "against the signal",
            )
