"""The channel estimator at one noise level, and the likelihood that its results imply.

Equations are those of docs/tracking-equations.md.
"""

from functools import cached_property

import numpy as np

from ...model.frame_format import FrameFormat
from .delays import Taps
from .geometry import Eigenmodes, Geometry
from .ripples import Ripples, ripples_of
from .shapes import Shapes

# These four were measured: less damping makes some frames diverge, and more slows the passes.
DAMPING = 2.0
ROUGH_SNR = 4.0  # what a first channel estimate reaches despite the ICI
REFINED_SNR_SHARE = 0.01  # of the real SNR, what later ones are trusted to reach
MILD_ICI = 0.006  # beyond it, they are trusted less
ROUGH_CAUTION = 4.0  # on the ICI's power, since an error of the first estimate slows all later passes
FAINT_ICI = 0.02  # of the noise after combining

CLEAN = 2e-3  # noise over signal: below it, the residual is mostly the model's own error


class Model:
    """For frames like those of `format`, and samples scaled to a channel of unit power.

    Attributes:
        shapes: if given, a symbol's channel is written on these and not on the beams.
        noise: its power, relative to the signal's.
        stiffness: (taps, 1) the noise in a symbol's measurement of each tap, over that tap's power.
        blocks: how many a frame holds.
    """

    def __init__(
        self, format: FrameFormat, geometry: Geometry, taps: Taps, noise: float, shapes: Shapes | None = None
    ) -> None:
        self.shapes = shapes
        self.format, self.geometry, self.taps, self.noise = format, geometry, taps, noise
        self.live_antennas = int(np.count_nonzero(geometry.weights))
        self.stiffness = noise / (format.subcarriers * taps.power[:, None])
        self.blocks = format.symbols / geometry.block

    @property
    def block_samples(self) -> float:
        """How many values each antenna gives to a block's estimate."""
        return self.format.subcarriers * sum(self.geometry.span.shares)

    @property
    def frame_values(self) -> float:
        """How many values all antennas together give to a frame's likelihood."""
        return self.blocks * self.block_samples * self.live_antennas

    @property
    def own_error(self) -> float:
        """The share of the signal that may stay unexplained when nothing is wrong, as measured."""
        return 5e-4 + 2 * self.geometry.ici**2

    @property
    def ignores_ici(self) -> bool:
        """Even faint ICI spoils the estimate of a slope within a symbol, but steady shapes have none."""
        faint = self.geometry.ici < FAINT_ICI * self.noise / self.geometry.gain
        return faint and self.shapes is not None and self.shapes.steady

    def damping(self, window: Eigenmodes) -> np.ndarray:
        """(taps, modes) the weight D of the previous estimate in equation (5).

        It is the ICI that a mode gets from the errors of all others, relative to its own error. It keeps
        the iteration stable in the modes at the array's ends, which only a few samples see.
        """
        mildness = MILD_ICI / max(self.geometry.ici, MILD_ICI)
        error = self._error(window, min(REFINED_SNR_SHARE / self.noise, ROUGH_SNR / 2) * mildness**2)
        ici = window.coupling @ error.sum(axis=0) / self.format.subcarriers
        return DAMPING * ici * (not self.ignores_ici) / (window.strengths * error)

    def rough_wiener(self, window: Eigenmodes) -> np.ndarray:
        """(taps, modes) the coefficients of equation (5) for symbols whose ICI has not been cancelled."""
        noise = (self.noise + ROUGH_CAUTION * self._ici(window)) / self.format.subcarriers
        return 1 / (window.strengths + noise / self.taps.power[:, None])

    def seed_stiffness(self, window: Eigenmodes) -> np.ndarray:
        """(taps, modes) R of equation (4): noise, with the undecided cells' ICI, over prior power."""
        return (self.noise + self._ici(window)) / self.taps.power[:, None]

    def prediction_weights(self, window: Eigenmodes, lead: float) -> np.ndarray:
        """(antennas,) weights for a symbol `lead` after a window's last: low where it is unknown."""
        variance = self._prediction_error(window, ROUGH_SNR, lead)
        return self.geometry.weights / (1 + self.geometry.weights * variance / self.noise)

    def unforeseen(self, lead: float) -> float:
        """The share of the channel's power that one symbol cannot predict, `lead` later."""
        errors = self._prediction_error(self.geometry.symbol_modes, np.inf, lead)
        return float(self.geometry.weights @ errors / self.geometry.gain)

    @cached_property
    def ripples(self) -> Ripples | None:
        """The ICI as a few terms on the beams, if a few will do."""
        if self.shapes:
            return None
        return ripples_of(self.geometry, self.format.subcarriers, self.noise, self.stiffness.min())

    @cached_property
    def wiener(self) -> np.ndarray:
        """(taps, modes) the Wiener coefficients of one pass over a block."""
        window = self.geometry.block_modes
        return 1 / (window.strengths + self.stiffness + self.damping(window))

    @cached_property
    def undamped_wiener(self) -> np.ndarray:
        """(taps, modes) those to which the passes converge."""
        return 1 / (self.geometry.block_modes.strengths + self.stiffness)

    @cached_property
    def estimate_noise(self) -> float:
        """The part of a block's estimated channel power, summed over the antennas, that is noise."""
        return (
            ((self.wiener * self.geometry.block_modes.strengths) ** 2).sum() * self.noise / self.block_samples
        )

    @cached_property
    def freedom(self) -> np.ndarray:
        """(antennas,) the complex degrees of freedom that a block's estimate spends on each antenna."""
        geometry, modes = self.geometry, self.geometry.block_modes.modes
        spread = (modes * self.wiener.sum(axis=0)) @ modes.conj().T
        spread = spread * geometry.block_sum().conj()
        return geometry.weights * self._antenna_power(self.shapes.within(spread) if self.shapes else spread)

    @cached_property
    def residual_share(self) -> np.ndarray:
        """(antennas,) the share of the noise that stays in the residual."""
        return np.maximum(1 - self.freedom / self.block_samples, 0.2)

    @cached_property
    def mean_residual_share(self) -> float:
        return float(self.residual_share.sum(where=self.geometry.weights > 0) / self.live_antennas)

    @cached_property
    def log_det_gradient(self) -> float:
        """The gradient, in doppler, of the log-determinant in a frame's likelihood, equation (10)."""
        return float(self.blocks * self.undamped_wiener.sum(axis=0) @ self.geometry.strength_slopes)

    @cached_property
    def drift_scales(self) -> tuple[np.ndarray, float]:
        """From a frame's totals, over its residual power, to the curvature and gradient of equation (11).

        An error δ in a beam's frequency turns its coefficient by 2πδ·lag in each symbol. Were the channel
        known, the curvature would be 2·(2π)²·Σ lag² times the channel's moments over the noise. But the
        estimate follows part of that turn: `drift_coupling` says how much of each mode's power it moves
        to each other mode, and the Wiener coefficients how much of it is absorbed there. The three scales,
        for doppler, the cross term and offset, keep only the share that is not.
        """
        geometry, strengths = self.geometry, self.geometry.block_modes.strengths
        power = self.taps.power[:, None] * strengths * self.undamped_wiener
        absorbed = (geometry.drift_coupling * (self.wiener.T @ power)).sum(axis=(1, 2))
        whole = power.sum(axis=0) @ strengths * geometry.lag_variance
        mean_square_cosine = geometry.beams.prior @ geometry.beams.cosines**2
        doppler, offset = np.clip(1 - absorbed / (whole * np.array([mean_square_cosine, 1])), 0.02, 1)
        gradient = 4 * np.pi * self.format.subcarriers * self.live_antennas * self.blocks
        curvature = 2 * np.pi * gradient * geometry.lag_variance * sum(geometry.span.shares)
        return curvature * np.array([doppler, np.sqrt(doppler * offset), offset]), gradient

    def _ici(self, window: Eigenmodes) -> np.ndarray:
        """(modes,) the power that the whole signal's ICI adds to each one's noise."""
        return window.coupling.sum(axis=1) * self.taps.power.sum() / window.strengths

    def _error(self, window: Eigenmodes, snr: float) -> np.ndarray:
        """(taps, modes) the error power of an estimate made at `snr`, or at the real SNR if that is less."""
        precision = self.format.subcarriers * min(snr, 1 / self.noise)
        return 1 / (window.strengths * precision + 1 / self.taps.power[:, None])

    def _prediction_error(self, window: Eigenmodes, snr: float, lead: float) -> np.ndarray:
        """(antennas,) its power, `lead` after the window's last symbol."""
        error = (window.modes * self._error(window, snr).sum(axis=0)) @ window.modes.conj().T
        return self._antenna_power(error * self.geometry.ageing(lead))

    def _antenna_power(self, covariance: np.ndarray) -> np.ndarray:
        """(antennas,) the mean power over a symbol of a channel with this beam covariance."""
        steering = self.geometry.steering
        return (steering @ (covariance * self.geometry.smear) * steering.conj()).real.sum(axis=1)
