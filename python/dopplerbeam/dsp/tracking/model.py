"""The channel estimator's gains at one noise level, and how much work a frame needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.link import Link
from .delays import Taps
from .geometry import Geometry, Window

DAMPING = 2.0
# The SNR that a first channel estimate reaches despite the interference, and that later ones may.
ROUGH_SNR = 4.0
REFINED_SNR_SHARE = 0.01
MILD_INTERFERENCE = 0.006  # beyond it, refining too boldly makes some frames diverge
RIDGE = 0.02
FEW_ANTENNAS, SMALL_ARRAY = 4, 32
PHASE_CONFUSION = 1e-3  # the error that one pass leaves, relative to the signal, times the antennas


@dataclass(frozen=True)
class Schedule:
    """The work done on each frame.

    Attributes:
        solver_steps: the most conjugate-gradient steps against interference in a symbol's first detection.
            With none, the first pass ignores interference altogether.
        refinements: times that the first pass revisits each symbol, with interference cancelled.
        passes: later passes that cancel interference. With none, one pass is made that does not.
        extra_passes: how many more may follow while decisions still change.
    """

    solver_steps: int
    refinements: int
    passes: int
    extra_passes: int = 0


def schedule_for(link: Link, geometry: Geometry, noise: float) -> Schedule:
    """The least work that keeps interference from mattering. `noise` is relative to the signal."""
    interference = geometry.interference
    combined_noise = noise / geometry.weights.sum()
    # Errors appear once noise and interference reach about this power.
    tolerable = link.constellation.step**2 / 25
    antennas = np.count_nonzero(geometry.weights)
    # In the deep fades of a few antennas, even faint interference turns decisions.
    fragile = antennas <= FEW_ANTENNAS and (interference > 0.1 * combined_noise or antennas <= 2)
    irregular = fragile or _has_weak_symbols(link)
    if interference > 0.04 * max(tolerable, combined_noise) or irregular:
        harsh = interference > 0.5 * tolerable
        far_above_noise = interference > 40 * combined_noise
        return Schedule(4 if harsh else 2, 1, 2 + 2 * far_above_noise, 3)
    # On a small array a symbol's common phase takes up part of the channel's change, however slow.
    unsettled = (interference + PHASE_CONFUSION / antennas) / combined_noise
    if antennas <= SMALL_ARRAY and unsettled > 0.05:
        return Schedule(0, 0, 2 + int(unsettled > 0.5))
    if interference > 0.02 * max(tolerable, combined_noise) or interference > combined_noise:
        return Schedule(0, 0, 1 + (interference > 3 * combined_noise))
    return Schedule(0, 0, int(noise < 1e-3))  # without cancelling, the misfit would drown in rounding


def _has_weak_symbols(link: Link) -> bool:
    """Whether a symbol after the pilot leaves so many cells empty that it cannot measure the channel."""
    cells = np.count_nonzero(link.grid != 0, axis=1)
    return bool(cells[1:].min() < cells.max() / 2)


class Model:
    """All that is needed to track a frame, for samples scaled to a channel of unit power.

    Axis 0 of the arrays counts windows of 1 symbol, 2 symbols, and so on up to a block.

    Attributes:
        gains: (block, taps, modes) from a mode's measurement to its estimate.
        damping: (block, taps, modes) the weight of the previous estimate. It keeps the iteration stable
            in the modes at the array's ends, which only a few samples see.
        leverage: (block, subcarriers) how much of its own noise a cell puts into its channel estimate.
        self_noise: (block, subcarriers) the mean product of that part of the estimate with the noise itself,
            which pushes a combined cell outwards from its decision.
        weights, grams: (1 or block, ...) at 0, the antennas' weights and their gram. At n, those for a
            symbol predicted from n others, which trust an antenna less where its channel is unknown.
        ridge: (taps,) regularises the fit of the taps to one symbol.
    """

    def __init__(self, link: Link, geometry: Geometry, taps: Taps, noise: float) -> None:
        self.link = link
        self.geometry = geometry
        self.taps = taps
        self.noise = noise
        self.live_antennas = int(np.count_nonzero(geometry.weights))
        self.schedule = schedule_for(link, geometry, noise)
        self.damping = np.array([self._damping(window) for window in geometry.windows])
        strengths = np.array([window.strengths for window in geometry.windows])[:, None]
        self._stiffness = noise / (link.subcarriers * taps.power[:, None])
        self.gains = 1 / (strengths + self._stiffness + self.damping)
        newest = np.array([window.newest for window in geometry.windows])[:, None]
        per_tap = (self.gains * newest**2).sum(axis=2) / newest.sum(axis=2)
        self.leverage = per_tap @ (taps.vectors**2).T / link.subcarriers
        self.self_noise = noise * (self.gains * newest).sum(axis=2) @ (taps.vectors**2).T / link.subcarriers
        predicted = geometry.windows[:-1] if self.schedule.solver_steps else []
        self.weights = np.array([geometry.weights, *map(self._prediction_weights, predicted)])
        self.grams = np.array([geometry.gram, *map(geometry.gram_for, self.weights[1:])])
        self.ridge = RIDGE * noise / np.maximum(taps.power, RIDGE * taps.power[0]) + 1e-4

    @property
    def own_error(self) -> float:
        """The share of the signal that may stay unexplained when nothing is wrong, as measured."""
        return 5e-4 + 2 * self.geometry.interference**2

    @cached_property
    def undamped_gains(self) -> np.ndarray:
        """(taps, modes) the gains to which the passes over a block converge."""
        return 1 / (self.geometry.windows[-1].strengths + self._stiffness)

    @cached_property
    def estimate_noise(self) -> float:
        """The part of a block's estimated channel power, summed over the antennas, that is noise."""
        kept = ((self.gains[-1] * self.geometry.windows[-1].strengths) ** 2).sum()
        return kept * self.noise / (self.link.subcarriers * self.geometry.beams.block)

    @cached_property
    def freedom(self) -> np.ndarray:
        """(antennas,) the complex degrees of freedom that a block's estimate spends on each antenna."""
        geometry, window = self.geometry, self.geometry.windows[-1]
        spread = (window.modes * self.gains[-1].sum(axis=0)) @ window.modes.conj().T
        ages = sum(geometry.ageing(-age) for age in range(geometry.beams.block))
        return geometry.weights * self._antenna_power(spread * ages)

    @cached_property
    def residual_share(self) -> np.ndarray:
        """(antennas,) the share of the noise that stays in the residual."""
        return np.maximum(1 - self.freedom / (self.link.subcarriers * self.geometry.beams.block), 0.2)

    @cached_property
    def mean_residual_share(self) -> float:
        return float(self.residual_share.sum(where=self.geometry.weights > 0) / self.live_antennas)

    @cached_property
    def doppler_temptation(self) -> float:
        """The slope, in doppler, of the logarithm of the determinant in a frame's likelihood."""
        blocks = self.link.symbols / self.geometry.beams.block
        return float(blocks * self.undamped_gains.sum(axis=0) @ self.geometry.strength_slopes)

    @cached_property
    def drift_scales(self) -> tuple[np.ndarray, float]:
        """From a frame's moments and pulls, over its misfit, to the likelihood's curvature and gradient."""
        geometry, strengths = self.geometry, self.geometry.windows[-1].strengths
        # The channel's estimate absorbs part of an error in doppler or offset.
        power = self.taps.power[:, None] * strengths * self.undamped_gains
        absorbed = (geometry.drift_coupling * (self.gains[-1].T @ power)).sum(axis=(1, 2))
        whole = power.sum(axis=0) @ strengths * np.mean(geometry.lags**2)
        mean_square_cosine = geometry.beams.prior @ geometry.beams.cosines**2
        doppler, offset = np.clip(1 - absorbed / (whole * np.array([mean_square_cosine, 1])), 0.02, 1)
        samples = self.link.subcarriers * self.live_antennas * self.link.symbols / geometry.beams.block
        gradient = 4 * np.pi * samples
        curvature = 2 * np.pi * gradient * (geometry.lags @ geometry.lags)
        return curvature * np.array([doppler, np.sqrt(doppler * offset), offset]), gradient

    def _error(self, window: Window, snr: float) -> np.ndarray:
        """(taps, modes) the error power of an estimate made at `snr`, or at the real SNR if that is less."""
        precision = self.link.subcarriers * min(snr, 1 / self.noise)
        return 1 / (window.strengths * precision + 1 / self.taps.power[:, None])

    def _damping(self, window: Window) -> np.ndarray:
        """The interference that a mode gets from the errors of all others, relative to its own error."""
        mildness = MILD_INTERFERENCE / max(self.geometry.interference, MILD_INTERFERENCE)
        error = self._error(window, min(REFINED_SNR_SHARE / self.noise, ROUGH_SNR / 2) * mildness**2)
        interference = window.coupling @ error.sum(axis=0) / self.link.subcarriers
        return DAMPING * interference / (window.strengths * error)

    def _prediction_weights(self, window: Window) -> np.ndarray:
        error = (window.modes * self._error(window, ROUGH_SNR).sum(axis=0)) @ window.modes.conj().T
        variance = self._antenna_power(error * self.geometry.ageing(1))
        return self.geometry.weights / (1 + self.geometry.weights * variance / self.noise)

    def _antenna_power(self, covariance: np.ndarray) -> np.ndarray:
        """(antennas,) the mean power over a symbol of a channel with this beam covariance."""
        steering = self.geometry.steering
        return (steering @ (covariance * self.geometry.smear) * steering.conj()).real.sum(axis=1)
