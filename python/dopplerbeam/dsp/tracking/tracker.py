"""What the receiver carries from frame to frame, and how it learns that from decided frames."""

import copy
from dataclasses import dataclass

import numpy as np

from ...link import Link
from ...ofdm import signal_power
from .delays import Taps, fitted_taps
from .fit import Fit, Total
from .frequencies import Evidence, Frequencies
from .gains import Curvature, Gains
from .geometry import Geometry
from .kernel import Kernel, Workers
from .model import Model

NOISE_MEMORY = 64  # measured frames
DELAY_MEMORY = 128
# Noise relative to the signal. Below `CLEAN`, the misfit is mostly the model's own error.
LEAST_NOISE, CLEAN, MOST_NOISE = 1e-5, 2e-3, 100.0
NOISE_TOLERANCE = 0.2  # logarithmic; a model serves until the noise is this far from its own
WEIGHT_TOLERANCE = 0.02  # the share of the combined SNR that stale weights may cost
WEAKEST_TAP = 0.03  # the SNR in a symbol below which a tap is left out
LOST_SHARE = 0.03  # a frame is bad when this much more of its signal is unexplained than usual
FADED_SHARE = 0.1


@dataclass(frozen=True)
class Setting:
    """What is fixed for a stream.

    Attributes:
        taps: the basis for the link's whole delay interval.
        subarray: (antennas,) labels of the antennas that are said to share a gain.
    """

    link: Link
    taps: Taps
    subarray: np.ndarray
    workers: Workers


class Tracker:
    """Frequencies, gains, noise and delays, with the kernel that suits them.

    Its parts replace their arrays and never change them, so that copies can share them.

    Attributes:
        noise: (antennas,) each one's noise power, on the input's scale.
        live: (antennas,) bool.
        frames: how many it has learnt from.
    """

    def __init__(
        self, setting: Setting, frequencies: Frequencies, gains: Gains, noise: np.ndarray, live: np.ndarray
    ) -> None:
        self.setting, self.link = setting, setting.link
        self.frequencies, self.gains, self.noise, self.live = frequencies, gains, noise, live
        self.frames = 0
        self._noise_memory = self._delay_memory = 0.0
        self._delays: np.ndarray | None = None
        self._taps_due = 0
        self._cell_power = signal_power(self.link)
        self._curvature: Curvature | None = None
        self._kernel: Kernel | None = None
        self._wide_kernel: Kernel | None = None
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
    def wide_model(self) -> Model:
        return self._wide().model

    @property
    def curvature(self) -> Curvature:
        if self._curvature is None:
            self._curvature = Curvature(self.model, self.setting.subarray)
        return self._curvature

    @property
    def relative_noise(self) -> np.ndarray:
        """(antennas,) each one's noise over its signal."""
        return np.clip(self.noise / abs(self.gains.value) ** 2, LEAST_NOISE, MOST_NOISE)

    def track(
        self,
        symbols: np.ndarray,
        shifts: np.ndarray,
        measured: np.ndarray,
        *,
        channels: bool = False,
        wide: bool = False,
    ) -> Fit:
        """Detect frames whose offset is less than the estimate by their (frames,) `shifts`.

        `wide` expects echoes at any delay, not only where they were seen.
        """
        kernel = self._wide() if wide else self._kernel
        assert kernel is not None
        frequencies = np.empty((len(symbols), 2))
        frequencies[:] = self.frequencies.value
        frequencies[:, 1] -= shifts
        return kernel.track(
            symbols, self._scales, frequencies, measured, with_channels=channels, workers=self.setting.workers
        )

    def best_offset(self, frame: np.ndarray, shift: float, changes: np.ndarray) -> float:
        """Which change of the offset, near one of `changes`, best explains one frame."""
        copies = np.broadcast_to(frame, (len(changes), *frame.shape))
        totals = self.track(copies, shift - changes, np.zeros(len(changes), bool), wide=True).totals
        best = int(np.argmin(np.nan_to_num(totals[:, Total.MISFIT], nan=np.inf)))
        return float(changes[best] + np.nan_to_num(totals[best, Total.PHASE_DRIFT]))

    def judge(self, totals: np.ndarray, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
        """(frames,) bool each: the frames that failed, and those that show that something has changed."""
        energy, misfit = totals[:, Total.ENERGY], totals[:, Total.MISFIT]
        signal = energy - misfit
        # A step in the receiver's gain keeps the misfit's share; a fade keeps the misfit.
        beyond_share = misfit - energy * (self._misfit / (self._misfit + self._signal))
        excess = np.minimum(beyond_share, misfit - self._misfit)
        samples = self.link.symbols * self.link.subcarriers * self.model.live_antennas
        usual = self._misfit * (0.08 + 5 / np.sqrt(samples))
        faded = (signal <= FADED_SHARE * self._signal) & (beyond_share >= LOST_SHARE * signal)
        good = (excess <= np.maximum(usual, LOST_SHARE * signal)) & ~faded & (signal > 0) & (misfit > 0)
        harmless = max(0.02 * samples, 15) * max(1, CLEAN / self.model.noise)
        return ~good, (excess > 3 * usual + CLEAN * signal) | (evidence.harm() > harmless)

    def learn(self, totals: np.ndarray, measured: Fit | None) -> None:
        """Advance by an epoch: the `totals` of its good frames, and those of them that were `measured`."""
        model = self.model
        self.frames += len(totals)
        self.frequencies.learn(model, Evidence(model, totals))
        if measured is not None:
            levels = (measured.totals[:, Total.ENERGY] - measured.totals[:, Total.MISFIT]) / self._signal
            shares = 1 / np.maximum(levels, 1)
            self._learn_noise(measured.antennas[:, 2].mean(axis=0), len(measured))
            self._learn_delays(measured.delays, shares)
            real, imaginary = (shares @ measured.antennas[:, part] for part in (0, 1))
            self.gains.learn(model, self.curvature, real + 1j * imaginary, len(measured))
        level = (totals[:, Total.ENERGY] - totals[:, Total.MISFIT]).mean() / self._signal
        weight = 1 if abs(np.log(level)) > 1.5 else len(totals) / min(self.frames, 4 * NOISE_MEMORY)
        self.gains.value = self.gains.value * np.sqrt(1 + min(weight, 1) * (level - 1))
        self.refresh()

    def restart(self, earlier: "Tracker | None" = None) -> None:
        """Keep the estimates, but count none of the frames behind them, except those behind `earlier`."""
        self.frequencies.forget()
        self.frames, self._noise_memory, self._taps_due = 0, 0.0, 0
        self.gains.memory = earlier.gains.memory if earlier else 0.0
        self._delay_memory = min(earlier._delay_memory, 4) if earlier else 0.0

    def widen_delays(self) -> None:
        """Expect echoes anywhere again, until new frames show where they are."""
        if self._delays is not None:
            anywhere = np.diag(self.setting.taps.power)
            self._delays = (self._delays + anywhere * np.trace(self._delays) / np.trace(anywhere)) / 2
            self._delay_memory, self._taps_due = min(self._delay_memory, 8), 0

    def refresh(self) -> None:
        """Rebuild the parts of the model that no longer suit the estimates."""
        relative = self.relative_noise
        precision = self.live / np.maximum(relative, CLEAN)
        geometry = self._suitable_geometry(precision)
        noise = float(geometry.weights @ relative / self.live.sum())
        old = self._kernel.model if self._kernel else None
        stale = (
            old is None or old.geometry is not geometry or abs(np.log(noise / old.noise)) > NOISE_TOLERANCE
        )
        if stale or self.frames >= self._taps_due:
            self._kernel = Kernel(Model(self.link, geometry, self._fitted_taps(self._delays, noise), noise))
            self._wide_kernel = None
            self._taps_due = self.frames + min(2 * self.frames + 1, 16 * DELAY_MEMORY)
        self._scales = np.where(self.live, 1 / self.gains.value, 0).astype(np.complex64)
        self._signal = self._cell_power * self.live.sum()
        self._misfit = geometry.weights @ (relative * self.model.residual_share)

    def _wide(self) -> Kernel:
        if self._wide_kernel is None:
            taps = self._fitted_taps(None, self.model.noise)
            self._wide_kernel = Kernel(Model(self.link, self.model.geometry, taps, self.model.noise))
        return self._wide_kernel

    def _suitable_geometry(self, precision: np.ndarray) -> Geometry:
        doppler, live = self.frequencies.value[0], self.live
        weights = precision * live.sum() / precision.sum()
        if self._kernel is not None:
            geometry = self.model.geometry
            tolerance = np.clip(0.03 * np.sqrt(self.model.noise * max(1, live.sum() / 8)), 5e-4, 0.02)
            same_antennas = np.array_equal(geometry.weights > 0, live)
            if same_antennas and np.mean(geometry.weights[live] ** 2 / weights[live]) < 1 + WEIGHT_TOLERANCE:
                if abs(doppler - geometry.doppler) < tolerance:
                    return geometry
                if abs(doppler - geometry.doppler) < 0.1 * abs(doppler):
                    return Geometry(self.link, doppler, geometry.weights)  # the old curvature still serves
        self._curvature = None
        return Geometry(self.link, doppler, weights)

    def _fitted_taps(self, delays: np.ndarray | None, noise: float) -> Taps:
        return fitted_taps(self.setting.taps, delays, WEAKEST_TAP * noise / self.link.subcarriers)

    def _learn_noise(self, residuals: np.ndarray, frames: int) -> None:
        samples = self.link.subcarriers * self.model.geometry.beams.block
        seen = np.maximum(residuals / (samples * self.model.residual_share), LEAST_NOISE)
        seen = np.where(self.live, seen * abs(self.gains.value) ** 2, self.noise)
        self._noise_memory = min(self._noise_memory + frames, max(NOISE_MEMORY, frames))
        jumped = abs(np.log(seen / self.noise)) > NOISE_TOLERANCE + 4 / np.sqrt(frames * samples)
        self.noise = self.noise + np.where(jumped, 1, frames / self._noise_memory) * (seen - self.noise)

    def _learn_delays(self, products: np.ndarray, shares: np.ndarray) -> None:
        model, strengths = self.model, self.model.geometry.windows[-1].strengths
        noise = shares.mean() * model.noise / self.link.subcarriers * strengths.sum()
        seen = (products * shares[:, None, None]).mean(axis=0) - noise * np.eye(products.shape[1])
        seen = model.taps.rotation @ seen @ model.taps.rotation.T / (strengths @ strengths)
        # Until frames say otherwise, echoes may be anywhere: as if a few beams' worth had shown that.
        known = np.diag(self.setting.taps.power) if self._delays is None else self._delays
        self._delay_memory = min(self._delay_memory + len(shares), DELAY_MEMORY)
        self._delays = known + (seen - known) * min(
            1, len(shares) / (self._delay_memory + 2 / len(self.live))
        )
