"""Self-calibration: Fisher scoring of the antennas' gains on decided frames, equation (12)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .model import Model

MEMORY = 48  # measured frames
PHASE_STD, LOG_GAIN_STD = 1.0, 0.25  # of a step, before any evidence
DAMPING = 0.004  # of the mean curvature: smooth errors do no harm, and are the least certain
MAX_STEP = 0.8
NEGLIGIBLE = 0.01  # of the noise: errors that cost less than this are in no hurry

_quadrature = lru_cache(np.polynomial.legendre.leggauss)


@dataclass(frozen=True)
class GainEstimate:
    """An array's calibration as the traffic shows it.

    Attributes:
        gains: (antennas,) complex64, of mean power 1 and with the first antenna's phase 0. An absent
            antenna has gain 1.
        phase_std: (antennas,) in radians.
        frames: the frames that it rests on.
        identifiable: whether the traffic tells the gains from the directions of arrival.
    """

    gains: np.ndarray
    phase_std: np.ndarray
    frames: int
    identifiable: bool


class Curvature:
    """The Fisher information of a block about the antennas' phases, times the noise power.

    It is diagonalised twice: for free antennas, and for those that move together in `subarray`s.
    """

    def __init__(self, model: Model, subarray: np.ndarray) -> None:
        information = _phase_information(model)
        self.damping = DAMPING * information.diagonal().mean()
        live = model.geometry.weights > 0
        self.free = _diagonalised(information, np.eye(len(live))[:, live])
        members = (subarray[:, None] == np.unique(subarray[live])) & live[:, None]
        self.tied = _diagonalised(information, members / np.sqrt(members.sum(axis=0)))


class Gains:
    """The running calibration.

    Attributes:
        value: (antennas,) complex: samples over these have a channel of unit power.
        free: whether each antenna has a gain of its own, not only each subarray.
        drifting: whether the latest frames showed errors that cost enough to hurry.
    """

    def __init__(self, value: np.ndarray, free: bool) -> None:
        self.value = value
        self.free = free
        self.memory = 0.0
        self.drifting = False
        self._untaken = np.zeros(len(value), complex)  # the mean gradient that tied gains cannot follow

    def learn(self, model: Model, curvature: Curvature, products: np.ndarray, frames: int) -> None:
        """Take a step. `products` (antennas,) is Σ conj(explained)·residual over `frames` frames."""
        blocks = model.blocks
        slope = products * model.geometry.weights / model.noise
        # Any estimate pulls amplitudes up in proportion to the freedom that it has.
        gradient = 2 * blocks * (slope - model.freedom * slope.real.sum() / model.freedom.sum())
        # A common phase is the symbols' own, and what is left of it says nothing about the gains.
        gradient -= 1j * gradient.imag.sum() * model.geometry.weights / model.live_antennas
        harmless = (NEGLIGIBLE + model.own_error / model.noise) * model.frame_values
        significant = 3 * model.live_antennas + 15

        def newton(basis: tuple[np.ndarray, np.ndarray], total: np.ndarray, count: float) -> tuple:
            strengths, modes = basis
            phase = count * blocks * (strengths + curvature.damping) / model.noise
            amplitude = phase + count * blocks * 4 * model.freedom.mean()
            along = total @ modes
            step = along.real / (amplitude + LOG_GAIN_STD**-2) + 1j * along.imag / (phase + PHASE_STD**-2)
            return modes @ step, np.vdot(step, along).real / 2

        self.memory = min(self.memory + frames, max(MEMORY, frames))
        if not self.free:
            self._untaken = self._untaken + (gradient - frames * self._untaken) / self.memory
            total = self._untaken * self.memory
            gain = (
                newton(curvature.free, total, self.memory)[1] - newton(curvature.tied, total, self.memory)[1]
            )
            if gain > significant + harmless * self.memory:
                self.free, self.memory = True, frames
        basis = curvature.free if self.free else curvature.tied
        self.drifting = newton(basis, gradient, frames)[1] > significant + harmless * frames
        if self.drifting:
            self.memory = max(frames, self.memory / 4)
        step = newton(basis, gradient, self.memory)[0]
        self.value = self.value * np.exp(step * MAX_STEP / max(MAX_STEP, abs(step).max()))

    def phase_std(self, model: Model, curvature: Curvature) -> np.ndarray:
        """(antennas,) in radians, about the mean phase."""
        strengths, modes = curvature.free if self.free else curvature.tied
        variances = 1 / (self.memory * model.blocks * strengths / model.noise + 3 / np.pi**2)
        live = model.geometry.weights > 0
        centred = modes - modes[live].mean(axis=0)
        return np.where(live, np.sqrt(centred**2 @ variances), np.pi / np.sqrt(3))


def _diagonalised(information: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    strengths, modes = np.linalg.eigh(basis.T @ information @ basis)
    return np.maximum(strengths, 0), basis @ modes


def _phase_information(model: Model) -> np.ndarray:
    """(antennas, antennas): a Laplacian, whose links say how well antennas predict each other."""
    geometry = model.geometry
    span, block = geometry.span.ages[0] + 1, sum(geometry.span.shares)
    nodes, shares = _quadrature(int(2 * abs(geometry.doppler) * span) + 3)
    times = 0.5 - span * (1 - nodes) / 2
    motion = np.exp(2j * np.pi * geometry.doppler * np.outer(times, geometry.beams.cosines))
    steering = (np.sqrt(geometry.weights)[:, None] * geometry.steering).astype(np.complex64)
    modes = geometry.block_modes.modes.astype(np.complex64)
    seen = [
        steering * turn @ modes
        for turn in (np.sqrt(shares * block / 2)[:, None] * motion).astype(np.complex64)
    ]
    gains = (model.taps.power @ model.undamped_wiener).astype(np.float32)
    links = np.zeros((len(steering),) * 2)
    for index, instant in enumerate(seen):
        both = np.vstack([instant, instant * gains]).conj()
        # Two instants link alike in either order.
        for other in seen[: index + 1]:
            plain, weighted = (both @ other.T).reshape(2, *links.shape)
            links += (weighted * plain.conj()).real * (0.5 if other is instant else 1)
    links = links + links.T
    return 2 * model.format.subcarriers * (np.diag(links.sum(axis=1)) - links)
