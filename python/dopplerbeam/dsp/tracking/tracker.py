"""What the receiver carries from frame to frame, and how it learns that from decided frames."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from ...model.array import Array
from ...model.frame_format import FrameFormat
from ...support.sharing import Threads
from ..frames import Frames
from .claims import doubt
from .delays import Taps, anywhere, fitted_taps
from .fit import Fits, Total
from .frequencies import ERRATIC_DRIFT, Frequencies
from .gains import Curvature, Gains
from .geometry import Geometry
from .interferers import Interferers
from .kernel import Kernel
from .model import CLEAN, Model
from .scan import OffsetProbe, groups_of
from .shapes import Shapes
from .spill import Spill
from .training import Training
from .verdict_reference import LOSS
from .verdicts import REVIVAL, Expectation, Tracked

NOISE_MEMORY = 64  # measured frames
DELAY_MEMORY = 128
LEVEL_MEMORY = 256  # frames
LEVEL_JUMP = 4.0
LEAST_NOISE, MOST_NOISE = 1e-5, 100.0  # relative to the signal
NOISE_TOLERANCE = 0.2  # logarithmic; a model serves until the noise is this far from its own
WEIGHT_TOLERANCE = 0.02  # the share of the combined SNR that stale weights may cost
DOPPLER_TOLERANCE = 0.02  # and the share that a stale doppler may
WEAKEST_TAP = 0.03  # the SNR in a symbol below which a tap is left out
# The variance of the cosines that one path shows: at least, and more on a short array.
ONE_PATH_SPREAD, EDGE_SPREAD = 0.005, 0.2
LEAST_DRIFT = 0.01  # a frame whose own offset is further off than this may be tracked again
SLIPPED = 0.1  # half the offset that turns each symbol by a quarter turn


@dataclass(frozen=True)
class Setting:
    """What is fixed for a stream.

    Attributes:
        array: its subarrays are the antennas that are said to share a gain.
        taps: the basis for the link's whole delay interval.
    """

    array: Array
    format: FrameFormat
    taps: Taps
    training: Training
    threads: Threads


class Tracker:
    """Frequencies, gains, noise and delays, with the kernel that suits them.

    Its parts replace their arrays and never change them, so that copies can share them.

    Attributes:
        noise: (antennas,) each one's noise power, on the input's scale.
        live: (antennas,) bool.
        heading: radians by which the array is turned from its stated place.
        sharp: whether it trusts the spacing enough to find a phase ramp by it.
        array: the live antennas, so turned.
        frames: how many it has learnt from.
        noise_share: the part of the residual that counts as noise in the SNR.
    """

    def __init__(
        self,
        setting: Setting,
        frequencies: Frequencies,
        gains: Gains,
        noise: np.ndarray,
        live: np.ndarray,
        interferers: Interferers,
    ) -> None:
        self.setting, self.interferers = setting, interferers
        self.frequencies, self.gains, self.noise, self.live = frequencies, gains, noise, live
        self.frames, self.noise_share = 0, 1.0
        self.spill = Spill(np.zeros(setting.format.subcarriers, bool))
        self.heading, self.sharp = 0.0, gains.free
        self._noise_memory = self._delay_memory = 0.0
        self._delays: np.ndarray | None = None
        self._taps_due = 0
        self._curvature: Curvature | None = None
        self._kernel: Kernel | None = None
        self._offset_probe: OffsetProbe | None = None
        self.refresh()

    def copy(self) -> "Tracker":
        twin = copy.copy(self)
        twin.frequencies, twin.gains = copy.copy(self.frequencies), copy.copy(self.gains)
        return twin

    @property
    def model(self) -> Model:
        assert self._kernel is not None
        return self._kernel.model

    @property
    def curvature(self) -> Curvature:
        if self._curvature is None:
            self._curvature = Curvature(self.model, self.setting.array.subarray)
        return self._curvature

    @property
    def relative_noise(self) -> np.ndarray:
        """(antennas,) each one's noise over its signal."""
        return np.minimum(np.maximum(self.noise / abs(self.gains.value) ** 2, LEAST_NOISE), MOST_NOISE)

    @property
    def weights(self) -> np.ndarray:
        """(antennas,) inverse noise powers of mean 1; 0 for an absent antenna."""
        precision = self.live / np.maximum(self.relative_noise, CLEAN)
        return precision * self.live.sum() / precision.sum()

    @property
    def slip(self) -> float:
        """The known cells' offset differs this much from the estimate when the decisions have slipped."""
        return SLIPPED / self.setting.training.stretch**0.5

    @property
    def spread(self) -> float:
        """The variance of the echoes' cosines, over the most that one path shows on this array."""
        return float(self.frequencies.spread / (ONE_PATH_SPREAD + EDGE_SPREAD / self.live.sum()))

    @property
    def one_path(self) -> bool:
        """Whether the power comes from one direction, so that only doppler·cos θ + offset is known."""
        if self.spread < 1:
            return True
        # At rest the beams tell directions poorly, but one path also has just one delay.
        power = self.model.taps.band_power
        return bool(self.frequencies.at_rest and power[:, :2].sum() > 0.9 * power.sum())

    def track(
        self, batch: Frames, measured: np.ndarray, *, channels: bool = False, plainly: bool = False
    ) -> Fits:
        """Detect frames. Unless `plainly`, one that has an offset of its own is tracked again with that."""
        kernel = self._kernel
        assert kernel is not None
        offsets = self.frequencies.used_with(self.model)[1] - batch.origin["coarse_offset"]
        batch, threads = self._cleaned(batch), self.setting.threads

        def run(frames: Frames, offsets: np.ndarray, measured: np.ndarray) -> Fits:
            return kernel.track(
                frames, self._scales, offsets, measured, with_channels=channels, threads=threads
            )

        erratic = self.frequencies.erratic and not plainly
        leads = self._probe(batch, offsets) if erratic else np.zeros(len(batch))
        fit = run(batch, offsets + leads if erratic else offsets, measured)
        drift = fit.totals[:, Total.PHASE_DRIFT]
        steady = plainly or not np.count_nonzero(abs(drift) > min(self._drift_limit, ERRATIC_DRIFT))
        if erratic:
            drift += leads
        if steady:
            return fit

        def retry(frames: np.ndarray, new_leads: np.ndarray) -> None:
            again = run(batch[frames], offsets[frames] + new_leads, measured[frames])
            again.totals[:, Total.PHASE_DRIFT] += new_leads
            better = again.totals[:, Total.RESIDUAL] < fit.totals[frames, Total.RESIDUAL]
            fit[frames[better]], leads[frames[better]] = again[better], new_leads[better]

        if not erratic and len(astray := np.flatnonzero(abs(drift) > ERRATIC_DRIFT)):
            retry(astray, self._probe(batch[astray], offsets[astray]))
        if len(astray := np.flatnonzero(abs(drift - leads) > self._drift_limit)):
            retry(astray, drift[astray].astype(float))
        return fit

    def calibrated(self, frames: Frames) -> np.ndarray:
        """The frames' samples as the kernel takes them, for a channel of unit power."""
        return self._cleaned(frames).data * self._scales

    def offsets_vary(self, frames: Frames) -> bool:
        """Whether the known cells of these frames show different offsets."""
        offsets = self.frequencies.value[1] - frames.origin["coarse_offset"]
        return bool(self._probe(self._cleaned(frames), offsets).std() > ERRATIC_DRIFT)

    def offset_error(self, frame: Frames) -> float:
        """How far the known cells put the offset of a batch of one frame above the estimate."""
        frame, offsets = self._cleaned(frame), self.frequencies.value[1] - frame.origin["coarse_offset"]
        error = self._probe(frame, offsets)
        if abs(error[0]) > 2 * ERRATIC_DRIFT:
            error += self._probe(frame, offsets + error)
        return float(error[0])

    def judge(self, frames: Frames, fit: Fits) -> Tracked:
        return self.expectation.judge(frames, fit, self.frequencies)

    def learn(self, totals: np.ndarray, measured: Fits) -> None:
        """Advance by an epoch: the `totals` of its good frames, and those of them that were `measured`."""
        model = self.model
        self.frames += len(totals)
        evidence = self.frequencies.weigh(model, totals)
        self.frequencies.learn(totals, evidence, model.estimate_noise)
        shares = 1 / np.maximum(self.expectation.levels(measured.totals), 1)
        self._learn_noise(measured.antennas[:, 2].mean(axis=0), len(measured))
        self._learn_delays(measured.delays, shares)
        self.gains.drifting = False
        # At rest any gains fit, and wrong frequencies would be mistaken for wrong gains.
        fitting = evidence[:, LOSS].sum() < len(totals) * self.expectation.harmless
        if self.frequencies.moves and (self.gains.free or fitting):
            real, imaginary = (shares @ measured.antennas[:, part] for part in (0, 1))
            self.gains.learn(model, self.curvature, real + 1j * imaginary, len(measured))
        level = float(self.expectation.levels(totals).mean())
        jumped = not 1 / LEVEL_JUMP < level < LEVEL_JUMP
        weight = 1 if jumped else len(totals) / min(self.frames, max(LEVEL_MEMORY, len(totals)))
        self.gains.value = self.gains.value * np.sqrt(1 + weight * (level - 1))
        self.refresh()

    def recovered(self, frame: Frames) -> "Tracker":
        """A copy for a frame that fits badly: with its own interferers and offset, and echoes anywhere."""
        twin = self.copy()
        twin.look_for_interferers(frame)
        error = twin.offset_error(frame)
        if abs(error) > self.slip:
            twin.frequencies.value = twin.frequencies.value + np.array([0, error])
            twin.frequencies.forget()
        twin.widen_delays()
        return twin

    def look_for_interferers(self, frames: Frames) -> None:
        """Suppress the spill and the interferers in `frames`, and no others, from the next `refresh` on."""
        doppler, offset = self.frequencies.value
        self.spill = Spill.seen_in(frames, offset, doppler)
        frames = self.spill.removed(frames, offset)
        self.interferers = Interferers.seen_in(self.setting.training, frames, offset, doppler)

    def restart(self, earlier: "Tracker | None" = None) -> None:
        """Keep the estimates, but count none of the frames behind them, except those behind `earlier`."""
        self.frequencies.forget()
        self.frames, self._noise_memory, self._taps_due = 0, 0.0, 0
        self.gains.memory = earlier.gains.memory if earlier else 0.0
        self._delay_memory = min(earlier._delay_memory, 4) if earlier else 0.0

    def widen_delays(self) -> None:
        """Expect echoes anywhere again, until new frames show where they are."""
        if self._delays is not None:
            full, seen = self.setting.taps, np.einsum("bll", self._delays).sum()
            self._delays = (self._delays + anywhere(full) * seen / full.power.sum()) / 2
            self._delay_memory, self._taps_due = min(self._delay_memory, 8), 0
        self.refresh()

    def refresh(self) -> None:
        """Rebuild the parts of the model that no longer suit the estimates."""
        relative = self.relative_noise
        geometry = self._suitable_geometry()
        noise = float(geometry.weights @ relative / self.live.sum())
        old = self._kernel.model if self._kernel else None
        stale = (
            old is None or old.geometry is not geometry or abs(np.log(noise / old.noise)) > NOISE_TOLERANCE
        )
        if stale:
            self._offset_probe = None
            self.array = self.setting.array.turned(self.heading)[self.live]
        if stale or self.frames >= self._taps_due:
            taps = self._fitted_taps(self._delays, noise)
            shapes = Shapes.if_faster(geometry, taps, noise)
            self._kernel = Kernel(Model(self.setting.format, geometry, taps, noise, shapes))
            self._taps_due = self.frames + min(2 * self.frames + 1, 16 * DELAY_MEMORY)
        self._scales = np.where(self.live, 1 / self.gains.value, 0).astype(np.complex64)
        model = self.model
        self.expectation = Expectation(model, relative)
        self.frequencies.doubt = doubt(model, self.frequencies, self.gains.free, self.one_path)
        # An offset error ε makes ICI of power (πε)²/3.
        self._drift_limit = max(LEAST_DRIFT, (0.3 * model.noise / model.live_antennas) ** 0.5 / np.pi)

    def _cleaned(self, frames: Frames) -> Frames:
        frames = self.spill.removed(frames, self.frequencies.value[1])
        return replace(frames, data=self.interferers.whitener(frames.data)) if self.interferers else frames

    def _probe(self, frames: Frames, offsets: np.ndarray) -> np.ndarray:
        if self._offset_probe is None:
            setting, model = self.setting, self.model
            # The probe weighs all antennas alike.
            groups = groups_of(setting.array, self.heading, tuple(model.geometry.weights > 1 / REVIVAL))
            self._offset_probe = OffsetProbe(setting.training, groups, model.geometry.doppler, model.noise)
        return self._offset_probe.errors(frames, self._scales, offsets)

    def _suitable_geometry(self) -> Geometry:
        doppler, live, weights = self.frequencies.value[0], self.live, self.weights
        array, format = self.setting.array, self.setting.format
        whitener = self.interferers.whitener.scaled(1 / self.gains.value) if self.interferers else None
        shape = (self.heading, self.sharp, whitener)
        if self._kernel is not None:
            geometry = self.model.geometry
            # The channel's relative error is about (2π·lag·error)² times the spread of the cosines.
            sensitivity = 4 * np.pi**2 * geometry.lag_variance * max(self.frequencies.spread, 1e-3)
            allowed = DOPPLER_TOLERANCE * max(self.model.noise, CLEAN) / live.sum()
            tolerance = min(np.sqrt(allowed / sensitivity), 0.05)
            same_array = (geometry.heading, geometry.sharp, geometry.nulls) == (
                *shape[:2],
                len(self.interferers),
            )
            same_array &= np.array_equal(geometry.weights > 0, live)
            if same_array and np.mean(geometry.weights[live] ** 2 / weights[live]) < 1 + WEIGHT_TOLERANCE:
                if abs(doppler - geometry.doppler) < tolerance and not whitener:  # nulls move with the gains
                    return geometry
                if abs(doppler - geometry.doppler) < 0.1 * abs(doppler):
                    return Geometry(array, format, doppler, geometry.weights, *shape)  # keeps the curvature
        self._curvature = None
        return Geometry(array, format, doppler, weights, *shape)

    def _fitted_taps(self, delays: np.ndarray | None, noise: float) -> Taps:
        return fitted_taps(self.setting.taps, delays, WEAKEST_TAP * noise / self.setting.format.subcarriers)

    def _learn_noise(self, residuals: np.ndarray, frames: int) -> None:
        samples = self.model.block_samples
        seen = np.maximum(residuals / (samples * self.model.residual_share), LEAST_NOISE)
        seen = np.where(self.live, seen * abs(self.gains.value) ** 2, self.noise)
        self._noise_memory = min(self._noise_memory + frames, max(NOISE_MEMORY, frames))
        jumped = abs(np.log(seen / self.noise)) > NOISE_TOLERANCE + 4 / np.sqrt(frames * samples)
        self.noise = self.noise + np.where(jumped, 1, frames / self._noise_memory) * (seen - self.noise)

    def _learn_delays(self, products: np.ndarray, shares: np.ndarray) -> None:
        model, strengths = self.model, self.model.geometry.block_modes.strengths
        noise = shares.mean() * model.noise / self.setting.format.subcarriers * strengths.sum()
        seen = np.tensordot(shares, products, 1) / len(shares) - noise * np.eye(products.shape[-1])
        seen = model.taps.rotation @ seen @ model.taps.rotation.swapaxes(1, 2) / (strengths @ strengths)
        # Until frames say otherwise, echoes may be anywhere: as if a few beams' worth had shown that.
        known = anywhere(self.setting.taps) if self._delays is None else self._delays
        self._delay_memory = min(self._delay_memory + len(shares), DELAY_MEMORY)
        self._delays = known + (seen - known) * min(
            1, len(shares) / (self._delay_memory + 2 / len(self.live))
        )
