"""What a moving array can see of the beams, from one symbol up to a block of them.

This is the costly part of the model. It depends on doppler and on the antennas' relative noise only.
Beam coefficients are scaled to have equal priors, and refer to the centre of a span's last symbol.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.array import Array
from ...model.frame_format import FrameFormat
from ..interference import Whitener
from .beams import RESTING_DOPPLER, beams_for
from .route import Span, span_of

MAX_BLOCK_SYMBOLS = 8
MAX_BLOCK_SWEEP = 6.0  # wavelengths; a longer block needs more beams and gains little
_TIMES, _TIME_WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """The eigenmodes of what a span of symbols measures: U and λ of equation (5).

    Attributes:
        modes: (beams, modes) unitary.
        folded_modes: the same, in the basis of `Geometry.fold`.
        strengths: (modes,) how strongly each is measured, all symbols together.
        newest: (modes,) the last symbol's part of that, were it all decided.
        coupling: (modes, modes) the power that motion within symbols carries from mode to mode.
    """

    modes: np.ndarray
    folded_modes: np.ndarray
    strengths: np.ndarray
    newest: np.ndarray
    coupling: np.ndarray


class Geometry:
    """An array at one speed, for frames whose symbols come as often as those of `format`.

    Args:
        weights: (antennas,) inverse noise powers of mean 1; 0 for an absent antenna.
        heading: radians by which the array is turned from its stated place.
        sharp: as for `beams_for`.
        whitener: what has been applied to the calibrated samples, if anything.

    Attributes:
        block: how many symbols share one channel estimate.
        span: the first such block.
        antenna_steering: (antennas, beams), with each beam's prior amplitude.
        steering: the same, whitened.
        folded: whether the kernel can fold mirrored antennas and beams.
        gram: (beams, beams) the weighted products of the beams, averaged over a symbol: G of equation (3).
    """

    def __init__(
        self,
        array: Array,
        format: FrameFormat,
        doppler: float,
        weights: np.ndarray,
        heading: float = 0.0,
        sharp: bool = False,
        whitener: Whitener | None = None,
    ) -> None:
        self.doppler, self.weights, self.heading, self.sharp = doppler, weights, heading, sharp
        step = abs(doppler) * np.diff(format.times).max()
        longest = int(np.clip(MAX_BLOCK_SWEEP / max(step, 1e-9), 4, MAX_BLOCK_SYMBOLS))
        self.block = -(-format.symbols // -(-format.symbols // longest))
        self.span = span_of(format, 0, self.block - 1)
        sweep = step * (self.block - 1) + abs(doppler)
        turned = array.turned(heading) if heading else array
        self.beams = beams_for(turned, sweep, abs(doppler) < RESTING_DOPPLER, sharp)
        self.antenna_steering = self.beams.steering * np.sqrt(self.beams.prior)
        self.steering = whitener(self.antenna_steering.T).T if whitener else self.antenna_steering
        self.nulls = whitener.rank if whitener else 0
        self.folded = self.beams.mirrored and not self.nulls
        self._gaps = self.beams.cosines[:, None] - self.beams.cosines
        self.smear = np.sinc(doppler * self._gaps)
        self._instant = (self.steering.conj().T * weights) @ self.steering
        self.gram = self._instant * self.smear
        self._ripples = self.ripples_at(_TIMES / 2)
        self._eigenmodes: dict[Span, Eigenmodes] = {}

    def gram_for(self, weights: np.ndarray) -> np.ndarray:
        """`gram` for other (antennas,) weights."""
        return (self.steering.conj().T * weights) @ self.steering * self.smear

    def ageing(self, time: float) -> np.ndarray:
        """(beams, beams) factors that refer a gram or a covariance to `time` symbols' bodies later."""
        turn = np.exp(2j * np.pi * self.doppler * time * self.beams.cosines)
        return np.outer(turn, turn.conj())

    def fold(self, matrices: np.ndarray) -> np.ndarray:
        """(..., beams, beams) grams in the basis that the kernel uses.

        Where it is `folded`, its vector q is (1 + j)/2 of beam q and (1 - j)/2 of that beam's
        mirror, which makes grams real. Otherwise it is that of the beams.
        """
        return matrices.real + matrices.imag[..., ::-1] if self.folded else matrices

    def unfold(self, vectors: np.ndarray) -> np.ndarray:
        """(beams, columns) on the beams, from the basis of `fold`."""
        return ((1 + 1j) * vectors + (1 - 1j) * vectors[::-1]) / 2 if self.folded else vectors

    def ripples_at(self, times: np.ndarray) -> np.ndarray:
        """(times, beams, beams) how the gram at each instant differs from `gram`: folded, and single."""
        ripples = [self.fold(self._instant * self.ageing(-time) - self.gram) for time in times]
        return np.array(ripples, np.float32 if self.folded else np.complex64)

    def eigenmodes(self, span: Span) -> Eigenmodes:
        if span not in self._eigenmodes:
            strengths, folded = np.linalg.eigh(self.fold(self.gram * self._sum_over(span)))
            aged = self._turned_back(folded, self._turns(span).T[..., None]).astype(self._ripples.dtype)
            powers = abs(aged.conj().swapaxes(1, 2) @ (self._ripples[:, None] @ aged)) ** 2
            shares = np.outer(_TIME_WEIGHTS / 2, span.shares).astype(np.float32).ravel()
            self._eigenmodes[span] = Eigenmodes(
                self.unfold(folded),
                folded,
                np.maximum(strengths, 1e-9 * strengths[-1]),
                (folded.conj() * (self.fold(self.gram) @ folded)).real.sum(axis=0),
                (shares @ powers.reshape(len(shares), -1)).reshape(folded.shape).astype(float),
            )
        return self._eigenmodes[span]

    @property
    def symbol_modes(self) -> Eigenmodes:
        return self.eigenmodes(Span((0.0,), (1.0,)))

    @property
    def block_modes(self) -> Eigenmodes:
        return self.eigenmodes(self.span)

    def block_sum(self, factors: np.ndarray | float = 1.0) -> np.ndarray:
        """(beams, beams) the sum of a block's `ageing`, each symbol's times its entry of `factors`."""
        return self._sum_over(self.span, factors)

    @cached_property
    def gain(self) -> float:
        """The mean gain of combining: the live antennas, less about one for each null."""
        return float(np.trace(self.gram).real)

    @cached_property
    def ici(self) -> float:
        """The inter-carrier interference that combining leaves, relative to the signal."""
        powers = (abs(self._ripples) ** 2).sum(axis=(1, 2))
        return float(_TIME_WEIGHTS @ powers / 2 / self.gain**2)

    @cached_property
    def lags(self) -> np.ndarray:
        """(block,) each symbol's time from the block's centre, oldest first."""
        return np.average(self.span.ages, weights=self.span.shares) - np.array(self.span.ages)

    @cached_property
    def lag_variance(self) -> float:
        return float(np.average(self.lags**2, weights=self.span.shares))

    @cached_property
    def drift_coupling(self) -> np.ndarray:
        """(2, modes, modes) the power that an error in doppler, and in offset, moves between modes."""
        modes, lagged = self.block_modes.folded_modes, self.gram * self.block_sum(self.lags)
        changes = (lagged * (1j * self.beams.cosines), lagged)
        return np.array([abs(modes.conj().T @ self.fold(change) @ modes) ** 2 for change in changes])

    @cached_property
    def strength_slopes(self) -> np.ndarray:
        """(modes,) how a block's strengths grow with doppler, through the motion between symbols."""
        modes = self.block_modes.folded_modes
        slope = 2j * np.pi * self._gaps * self.block_sum(np.array(self.span.ages)) * self.gram
        return (modes.conj() * (self.fold(slope) @ modes)).real.sum(axis=0)

    def _turns(self, span: Span) -> np.ndarray:
        """(beams, symbols) what each beam turns by from each symbol to the last."""
        return np.exp(2j * np.pi * self.doppler * np.outer(self.beams.cosines, span.ages))

    def _sum_over(self, span: Span, factors: np.ndarray | float = 1.0) -> np.ndarray:
        turns = self._turns(span)
        return (turns * (factors * np.array(span.shares))) @ turns.conj().T

    def _turned_back(self, vectors: np.ndarray, turns: np.ndarray) -> np.ndarray:
        """(beams, columns) `vectors` in the basis of `fold`, over each of the (..., beams, 1) `turns`."""
        if self.folded:
            return turns.real * vectors - turns.imag * vectors[::-1]
        return turns.conj() * vectors
