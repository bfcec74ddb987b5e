"""The tracking receiver on frames whose data cells cannot be decided.

Nothing but the known cells can teach it. So each epoch is held, learnt from, and only then detected.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...model.array import Array
from ...support.errors import Notes
from ..frames import Detections, Frames
from . import results
from .beams import RESTING_DOPPLER
from .gains import GainEstimate
from .geometry import Geometry
from .kernel import Kernel, Threads
from .model import CLEAN, Model
from .survey import FAR, Survey
from .tracker import NOISE_TOLERANCE, WEIGHT_TOLERANCE

EPOCH = 40  # frames
DOPPLER_TOLERANCE = 0.003  # tables serve until the doppler is this far from theirs
LONGEST_MODEL = 8  # epochs, after which the tables follow the delays


class OpaqueTracker:
    """Gives each port's matched filter, as cells and variances, port after port.

    Args:
        stated: (antennas,) the gains that `array` is said to have, up to one for each subarray.
        loaded: whether those are a calibration.
    """

    def __init__(
        self,
        array: Array,
        stated: np.ndarray,
        loaded: bool,
        threads: Threads,
        extras: Sequence[str],
        notes: Notes,
    ) -> None:
        self._array, self._stated, self._loaded = array, stated, loaded
        self._threads, self._extras, self._notes = threads, extras, notes
        self._held: list[Frames] = []
        self._held_live = np.ones(array.antennas, bool)
        self._survey: Survey | None = None
        self._kernel: Kernel | None = None
        self._apart, self._model_due = False, 0
        self._misplaced = 0  # epochs in a row that did not fit the geometry
        self._counts = {"frames": 0, "bad_frames": 0, "acquisitions": 0}

    def process(self, run: Frames, live: np.ndarray) -> list[Detections]:
        """The epochs that a `run` of frames completes. It has these (antennas,) `live`."""
        alike = self._held and self._held[0].format is run.format and np.array_equal(live, self._held_live)
        ready = [] if alike else self.flush()
        self._held_live = live
        while len(run):
            room = EPOCH - sum(map(len, self._held))
            self._held.append(Frames.join([run[:room]]))
            if len(run) >= room:
                ready += self.flush()
            run = run[room:]
        return ready

    def flush(self) -> list[Detections]:
        """Ends the epoch."""
        if not self._held:
            return []
        frames, live, survey, self._held = Frames.join(self._held), self._held_live, self._survey, []
        self._counts["frames"] += len(frames)
        if not live.any() or not np.isfinite(np.vdot(frames.data, frames.data)):
            self._counts["bad_frames"] += len(frames)
            return [results.erasures(frames, self._extras)]
        if survey is None or survey.format is not frames.format or not np.array_equal(survey.live, live):
            survey = self._survey = Survey(self._array, frames.format, live, self._stated)
            self._kernel = None
            self._counts["acquisitions"] += 1
        snr = survey.learn(frames)
        self._remark(survey)
        return [self._detect(survey, frames, snr)]

    def gain_estimate(self) -> GainEstimate | None:
        return self._survey.calibration if self._survey else None

    def summary(self) -> dict[str, Any]:
        """Empty until it has learnt from a frame."""
        survey = self._survey
        if survey is None or survey.motion is None:
            return {}
        snr_db = iter((-10 * np.log10(survey.noise)).round(1).tolist())
        return {
            **self._counts,
            "locked": True,
            **survey.reading,
            "doppler_spread": abs(survey.motion.doppler),
            "signed": survey.motion.signed,
            "one_path": survey.one_path,
            "fits_geometry": not survey.apart,
            "channel_snr_db": [next(snr_db) if live else None for live in survey.live],
        }

    def _detect(self, survey: Survey, frames: Frames, snr: np.ndarray) -> Detections:
        assert survey.motion is not None
        kernel, count = self._suitable_kernel(survey, survey.motion.doppler), len(frames)
        gains = np.ones(len(survey.live), complex)
        gains[survey.live] = survey.gains
        frequencies = np.full((count, 2), survey.motion.doppler)
        frequencies[:, 1] = survey.offset - frames.origin["coarse_offset"]
        arguments = ((survey.live / gains).astype(np.complex64), frequencies, np.zeros(count, bool))
        fits = [
            kernel.track(
                replace(frames, format=port, priors=None),
                *arguments,
                with_channels=bool(self._extras) and port is frames.format,
                threads=self._threads,
            )
            for port in frames.format.ports
        ]
        cells, variances = (
            np.hstack([getattr(fit, name) for fit in fits]) for name in ("cells", "variances")
        )
        erased = ~(variances < results.ERASED_VARIANCE) | ~np.isfinite(cells)
        cells[erased], variances[erased] = 0, results.ERASED_VARIANCE
        estimates = {name: np.full(count, value) for name, value in survey.reading.items()}
        estimates |= {"snr_db": 10 * np.log10(np.maximum(snr, 1e-9)), "evm_db": np.full(count, np.nan)}
        extras = results.extra_columns(kernel.model, gains, self._array, 0.0, fits[0], self._extras)
        return Detections(cells, variances, frames.origin, estimates, extras)

    def _suitable_kernel(self, survey: Survey, doppler: float) -> Kernel:
        """The last one, with those parts rebuilt that no longer suit the estimates."""
        live, weights = survey.live, np.zeros(len(survey.live))
        weights[live] = 1 / np.maximum(survey.noise, CLEAN)
        weights *= live.sum() / weights.sum()
        old = self._kernel.model if self._kernel else None
        if (
            old
            and survey.apart == self._apart
            and abs(doppler - old.geometry.doppler) < DOPPLER_TOLERANCE
            and np.mean(old.geometry.weights[live] ** 2 / weights[live]) < 1 + WEIGHT_TOLERANCE
        ):
            geometry = old.geometry
        else:
            array = Array.line(len(live), FAR) if survey.apart else self._array
            geometry, self._apart = (
                Geometry(array, survey.format, doppler, weights, block=survey.format.symbols),
                survey.apart,
            )
        noise = float(np.mean(geometry.weights[live] * survey.noise))
        stale = not old or old.geometry is not geometry or abs(np.log(noise / old.noise)) > NOISE_TOLERANCE
        if self._kernel is None or stale or survey.frames >= self._model_due:
            self._kernel = Kernel(Model(survey.format, geometry, survey.taps, noise))
            self._model_due = survey.frames + min(survey.frames, LONGEST_MODEL * EPOCH)
        return self._kernel

    def _remark(self, survey: Survey) -> None:
        assert survey.motion is not None
        if survey.frames < EPOCH:
            return
        # One epoch may straddle a jump of the phases.
        misplaced = survey.apart and abs(survey.motion.doppler) > RESTING_DOPPLER / 4
        self._misplaced = (self._misplaced + 1) * misplaced
        if self._misplaced > 1:
            self._notes.warn(
                "tracking model",
                "the antennas do not pass through each other's channel as the link says, so each is tracked "
                "alone and the speed has no sign: check their positions and the order of the channels",
            )
        elif survey.refuted and not misplaced:
            self._notes.warn(
                "tracking calibration",
                "the calibration no longer fits the array, which now calibrates itself"
                if self._loaded
                else "the channels differ in phase within a subarray; each is now calibrated on its own",
            )
        if survey.one_path:
            self._notes.warn(
                "tracking one path",
                "the power comes from a direction or two, so doppler and offset cannot be told apart; "
                "the data are not affected",
            )
