"""What a moving array can see of the beams, from one symbol up to a block of them.

This is the costly part of the model. It depends on doppler and on the antennas' relative noise only.
Beam coefficients are scaled to have equal priors, and refer to the centre of the newest symbol.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.link import Link
from .beams import beams_for, symbol_period

_TIMES, _TIME_WEIGHTS = np.polynomial.legendre.leggauss(3)


def real_form(matrices: np.ndarray) -> np.ndarray:
    """(..., beams, beams) grams in a basis where they are real, because mirrored beams are conjugates.

    Its vector q is (1 + j)/2 of beam q and (1 - j)/2 of that beam's mirror.
    """
    return matrices.real + matrices.imag[..., ::-1]


@dataclass(frozen=True, eq=False)
class Window:
    """The eigenmodes of what some consecutive symbols measure.

    Attributes:
        real_modes: (beams, modes) orthogonal, in the basis of `real_form`.
        modes: the same, unitary, in that of the beams.
        strengths: (modes,) how strongly each is measured, all symbols together.
        newest: (modes,) the newest symbol's part of that.
        coupling: (modes, modes) the power that motion within symbols carries from mode to mode.
    """

    real_modes: np.ndarray
    modes: np.ndarray
    strengths: np.ndarray
    newest: np.ndarray
    coupling: np.ndarray


class Geometry:
    """An array at one speed.

    Args:
        weights: (antennas,) inverse noise powers of mean 1; 0 for an absent antenna.
        turn: radians from the direction of travel to the array.
        sharp: as for `beams_for`.

    Attributes:
        steering: (antennas, beams), with each beam's prior amplitude.
        gram: (beams, beams) the weighted products of the beams, averaged over a symbol.
        windows: for 1 symbol, 2 symbols, and so on up to a block.
    """

    def __init__(
        self, link: Link, doppler: float, weights: np.ndarray, turn: float = 0.0, sharp: bool = False
    ) -> None:
        self.doppler = doppler
        self.weights = weights
        self.turn, self.sharp = turn, sharp
        self.period = symbol_period(link)
        self.beams = beams_for(link, doppler, turn, sharp)
        self.steering = self.beams.steering * np.sqrt(self.beams.prior)
        self._gaps = self.beams.cosines[:, None] - self.beams.cosines
        self.smear = np.sinc(doppler * self._gaps)
        self.gram = self.gram_for(weights)
        instant = (self.steering.conj().T * weights) @ self.steering
        self._ripples = np.array([instant * self.ageing(-t / 2 / self.period) - self.gram for t in _TIMES])
        self.windows = [self._window(symbols) for symbols in range(1, self.beams.block + 1)]

    def gram_for(self, weights: np.ndarray) -> np.ndarray:
        """`gram` for other (antennas,) weights."""
        return (self.steering.conj().T * weights) @ self.steering * self.smear

    def ageing(self, symbols: float) -> np.ndarray:
        """(beams, beams) factors that refer a gram or a covariance to a time `symbols` later."""
        turn = np.exp(2j * np.pi * self.doppler * self.period * symbols * self.beams.cosines)
        return np.outer(turn, turn.conj())

    @cached_property
    def interference(self) -> float:
        """The inter-carrier interference that combining leaves, relative to the signal."""
        powers = (abs(self._ripples) ** 2).sum(axis=(1, 2))
        return float(_TIME_WEIGHTS @ powers / 2 / np.trace(self.gram).real ** 2)

    @cached_property
    def lags(self) -> np.ndarray:
        """(block,) each symbol's time from the block's centre, oldest first."""
        return self.period * (np.arange(self.beams.block) - (self.beams.block - 1) / 2)

    @cached_property
    def within_symbols(self) -> float:
        """The variance of time within a symbol, relative to that of the symbols in a block."""
        return float(1 / 12 / np.mean(self.lags**2))

    @cached_property
    def drift_coupling(self) -> np.ndarray:
        """(2, modes, modes) the power that an error in doppler, and in offset, moves between modes."""
        modes = self.windows[-1].modes
        drift = sum(lag * self.gram * self.ageing(age) for age, lag in enumerate(self.lags[::-1]))
        turned = modes.conj().T @ drift
        return abs(np.array([turned * self.beams.cosines @ modes, turned @ modes])) ** 2

    @cached_property
    def strength_slopes(self) -> np.ndarray:
        """(modes,) how a block's strengths grow with doppler, through the motion between symbols."""
        modes = self.windows[-1].modes
        ages = sum(age * self.ageing(age) for age in range(self.beams.block))
        slope = 2j * np.pi * self.period * self._gaps * ages * self.gram
        return (modes.conj() * (slope @ modes)).real.sum(axis=0)

    def _window(self, symbols: int) -> Window:
        ages = np.array([self.ageing(age) for age in range(symbols)])
        strengths, real = np.linalg.eigh(real_form(self.gram * ages.sum(axis=0)))
        strengths = np.maximum(strengths, 1e-9 * strengths[-1])
        ripples = real.T @ real_form(self._ripples * ages[:, None]) @ real
        coupling = np.tensordot(_TIME_WEIGHTS / 2, (ripples**2).sum(axis=0), 1)
        modes = ((1 + 1j) * real + (1 - 1j) * real[::-1]) / 2
        return Window(real, modes, strengths, (real * (real_form(self.gram) @ real)).sum(axis=0), coupling)
