"""What the tracking receiver tells its user about the array and the channel."""

import math
from typing import Any

import numpy as np

from ...model.link import Link
from ...support.errors import Notes
from ..frames import Frames
from ..interference import locate
from .acquisition import Hypothesis
from .ambiguities import strongest_direction
from .claims import withhold
from .frequencies import MAX_DOPPLER, MAX_STEP
from .model import CLEAN
from .tracker import Tracker

# One vector holds this share of the power, yet the cosines vary as much as those of echoes from all around.
ONE_VECTOR, ALL_AROUND = 0.8, 0.45
PLAINLY_ONE_PATH = 0.7  # nearer to the limit, and on two antennas, the deviations alone say it
ENOUGH_FRAMES = 8  # fewer are too few to blame anything
UNEXPLAINED = 0.6  # relative to the noise
GAIN_ERROR = 0.1  # between neighbours, in radians or nepers
BRISK_DOPPLER = 0.4
HARMLESS_RAMP = 1.1  # radians a wavelength
IGNORED = 0.01  # an antenna's weight
UNSTEADY = 20.0  # the frames' scatter in frequency, as a variance relative to what noise explains


class Remarks:
    """Warns through `notes`.

    Args:
        loaded: (antennas,) the calibration that was given, if any.

    Attributes:
        interferers: as summary.json lists them, from about the time when they were strongest.
    """

    def __init__(self, link: Link, notes: Notes, loaded: np.ndarray | None) -> None:
        self._link, self._notes, self._loaded = link, notes, loaded
        self._unexplained_db: float | None = None
        self._interference = 0.0
        self.interferers: list[dict[str, float | None]] = []

    def on_acquisition(self, found: Hypothesis, frames: Frames) -> None:
        tracker = found.tracker
        if self._too_fast(tracker) or (not found.convincing and self._between_masts(tracker, frames)):
            return
        if not found.locked:
            self._notes.warn(
                "tracking lock",
                "the pilot is there, but some frames fit no doppler, offset and calibration: check the "
                "modulation, the taps and the order of the channels",
            )
            return
        self._unexplained_db = float(10 * np.log10(1 + max(0, found.excess) / max(found.floor, 1e-9)))
        if (
            tracker.frames >= ENOUGH_FRAMES
            and found.excess > UNEXPLAINED * found.floor + CLEAN + tracker.model.own_error
        ):
            causes = (
                "strong power beside the band may reach into it"
                if tracker.spill
                else "the oscillator may be noisy, or spacing, taps or timing may be wrong"
            )
            self._notes.warn(
                "tracking model",
                f"the channel model leaves {self._unexplained_db:.0f} dB more unexplained than noise does: "
                + causes,
            )
        if tracker.heading:
            self._notes.warn(
                "tracking turn",
                f"the array seems turned about {abs(np.degrees(tracker.heading)):.0f}° from the "
                "direction of travel; allowing for that costs accuracy and time",
            )
        self.on_epoch(tracker)

    def on_epoch(self, tracker: Tracker) -> None:
        if self._too_fast(tracker):
            return
        if tracker.interferers:
            self._note_interferers(tracker)
        if tracker.frames < ENOUGH_FRAMES:
            return
        link, frequencies = self._link, tracker.frequencies
        ignored = tracker.live & (tracker.weights < IGNORED) & (tracker.relative_noise > 1)
        for channel in np.flatnonzero(ignored):
            self._notes.warn(
                f"tracking channel {channel}",
                f"channel {channel} shows little of the signal that the others share, and counts for nothing",
            )
        if tracker.gains.free and link.antennas > 1 and not frequencies.at_rest:
            self._check_gains(tracker)
        if tracker.spread < PLAINLY_ONE_PATH and tracker.live.sum() > 2:
            self._notes.warn(
                "tracking one path",
                "the power comes from one direction, so doppler and offset cannot be told apart; "
                "the data are not affected",
            )

    def describe(self, tracker: Tracker) -> dict[str, Any]:
        """The tracker's state as plain data."""
        frequencies = tracker.frequencies
        claims = np.append(frequencies.value, frequencies.deviations())
        withhold(tracker.array, frequencies, claims[:, None])
        doppler, offset, doppler_std, offset_std = claims
        snr_db = (-10 * np.log10(tracker.relative_noise)).round(1).tolist()
        return {
            "doppler": float(doppler),
            "doppler_std": float(doppler_std),
            "offset": float(offset),
            "offset_std": float(offset_std),
            "at_rest": frequencies.at_rest,
            "one_path": bool(tracker.one_path),
            "array_angle_deg": float(np.degrees(tracker.heading)),
            "unsteady_phase": bool(frequencies.erratic or frequencies.scatter > UNSTEADY),
            "calibrating": "antennas" if tracker.gains.free else "subarrays",
            "unexplained_db": self._unexplained_db,
            "channel_snr_db": [snr if live else None for snr, live in zip(snr_db, tracker.live, strict=True)],
        }

    def _too_fast(self, tracker: Tracker) -> bool:
        """Beyond its range nothing fits, and any other cause would be a guess."""
        if tracker.frequencies.beyond_range:
            self._notes.warn(
                "tracking range",
                f"the doppler seems to be above {MAX_DOPPLER - MAX_STEP:.1f} subcarrier spacings, which is "
                "more than the receiver can measure",
            )
        return tracker.frequencies.beyond_range

    def _between_masts(self, tracker: Tracker, frames: Frames) -> bool:
        """Whether two opposite Doppler shifts share one vector of the array, which then cannot part them."""
        ahead, behind = tracker.setting.array[tracker.live].steering(np.array([[1.0], [-1.0]])).T
        found = (
            len(ahead) > 2  # a pair sees one vector too often by chance
            and abs(np.vdot(ahead, behind) / len(ahead)) ** 2 > ONE_VECTOR
            and not tracker.frequencies.at_rest
            and tracker.frequencies.spread > ALL_AROUND
            and strongest_direction(tracker, frames)[0] > ONE_VECTOR
        )
        if found:
            self._notes.warn(
                "tracking masts",
                "the signal seems to come from both ahead and behind, which antennas a multiple of half a "
                "wavelength apart cannot tell apart: mount them 0.45 wavelengths apart",
            )
        return found

    def _note_interferers(self, tracker: Tracker) -> None:
        live, setting = tracker.live, tracker.setting
        vectors = (tracker.interferers.vectors / tracker.gains.value[:, None])[
            live
        ] / setting.format.power**0.5
        power = float((abs(vectors) ** 2).sum())
        if power < self._interference / 2:
            return
        self._interference = power
        # Free gains tell angles only where the traffic has calibrated them.
        placed = not tracker.gains.free or not (tracker.frequencies.at_rest or tracker.one_path)
        array = tracker.array if placed else None
        self.interferers = [
            {"power_db": round(10 * math.log10(own), 1), "angle_deg": angle}
            for own, angle in locate(vectors, array)
        ]
        self._notes.warn(
            "interference",
            f"interference is suppressed, which costs about {len(self.interferers)} of the {live.sum()} "
            f"antennas; the strongest is at {self.interferers[0]['power_db']:+.0f} dB against the signal",
        )

    def _check_gains(self, tracker: Tracker) -> None:
        link, loaded, live = self._link, self._loaded, tracker.live
        array = tracker.setting.array[live]
        errors = (tracker.gains.value if loaded is None else tracker.gains.value / loaded)[live]
        tied = np.diff(array.subarray) == 0
        steps = np.log(errors[1:] / errors[:-1])[tied]
        # A small phase ramp is what an error of the offset looks like, and does no harm.
        gaps = np.diff(array.positions[:, 0])[tied]
        ramp = gaps * np.clip(steps.imag @ gaps / max(gaps @ gaps, 1e-9), -HARMLESS_RAMP, HARMLESS_RAMP)
        # A slow array stays in the same fades for long, and they pass for gains.
        tolerance = GAIN_ERROR * max(1, BRISK_DOPPLER / abs(tracker.frequencies.value[0]))
        if not (abs(steps - 1j * ramp) > tolerance).any():
            return
        self._notes.warn(
            "tracking calibration",
            "the calibration no longer fits the array, which now calibrates itself"
            if loaded is not None
            else f"the channels differ in gain or phase, which subarrays = {link.subarrays} does not allow; "
            "each is now calibrated on its own",
        )
