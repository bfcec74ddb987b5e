"""Each frame's doppler, offset and antenna weights, from that frame alone."""

from typing import Any

import numpy as np

from ...model.link import Link
from ...support import values
from ...support.errors import InputError
from . import known_cells
from .bank import Bank
from .chunks import Chunks
from .cobp import subarray_weights
from .costs import BeamCosts, Costs, PairCosts
from .kernels import NATIVE
from .pilot import PilotSpace
from .search import PRIOR_STD, FrequencyFit, FrequencySearch

METHODS = ("no-cobp", "optimal-cobp")
FREQUENCIES = ("doppler", "offset", "doppler_std", "offset_std")
# An antenna whose known gain is below this share of the largest is left out, not amplified.
WEAKEST_GAIN = 1e-3
# A pilot below this level counts as silence: its inverse would overflow single precision.
SILENCE = 1e-34
# How sharply the doubt about doppler fades once the beams spread wider than one path can.
DOUBT_ORDER = 8
# One path that the subarrays' seams spread over the beams gives a doppler below this.
NEAR_REST = 0.1
# Subarrays smaller than this form no beams by themselves, so the coarse doppler is near zero and
# no start. The weights are then sought from each of these dopplers, for some rounds.
SMALL_SUBARRAY = 4
BLIND_DOPPLERS = (0.4, -0.4)
BLIND_ROUNDS = 2
# On up to this many antennas, fitting every pair once costs less than fitting the beams in each round.
FEW_ANTENNAS = 12


def estimate_dtype(link: Link) -> np.dtype:
    """A frame's estimate. Frequencies are in subcarrier spacings, without the coarse offset.

    `weights` multiply the antennas. They hold the calibration, the subarrays' weights, and the
    scale that brings the pilot's beams to about unit power.
    """
    scalars = [(name, np.float32) for name in FREQUENCIES]
    return np.dtype([*scalars, ("weights", np.complex64, (link.antennas,))])


class Estimator:
    """The joint estimator of the paper's section III-B ("no-cobp") or IV-B ("optimal-cobp").

    `gains` (antennas,) are the array's known complex gains.
    """

    def __init__(
        self,
        link: Link,
        method: str = "optimal-cobp",
        *,
        bank: str = "fft",
        search: str = "scan",
        gains: np.ndarray | None = None,
        kernels: Any = NATIVE,
    ) -> None:
        self.link = link
        self.method = values.choice("method", method, METHODS)
        self.bank = Bank(link, bank, kernels=kernels)
        self._kernels = kernels
        self._pilot = PilotSpace(link)
        self._search = FrequencySearch(self.bank, self._pilot, search, kernels)
        self._inverse_gains = _inverse_gains(link, gains)
        self._known = known_cells.later_known(link)
        self._has_later_known = bool(self._known.any())
        self._frame_chunks = Chunks(self.bank, link.symbols)
        self._dtype = estimate_dtype(link)
        self._ring = np.exp(2j * np.pi * self.bank.turns) * self.bank.searched
        self._weighs = self.method == "optimal-cobp" and link.subarrays > 1
        self._blind = self._weighs and link.antennas // link.subarrays < SMALL_SUBARRAY
        kind = PairCosts if self._blind and link.antennas <= FEW_ANTENNAS else BeamCosts
        self._costs: Costs = kind(self.bank, self._pilot, kernels)

    def estimate(self, symbols: np.ndarray, frequencies: np.ndarray | None = None) -> np.ndarray:
        """(frames,) `estimate_dtype` records of (frames, symbols, subcarriers, antennas) samples.

        With (frames, 2) `frequencies`, doppler and offset are taken as told, for benchmarks.
        """
        levels = np.empty((len(symbols), self.link.antennas), np.float32)
        self._kernels.levels(symbols[:, 0], levels)
        weights = np.empty(levels.shape, np.complex64)
        self._kernels.unit_weights(levels, self._inverse_gains, SILENCE, weights)
        self._costs.load(symbols, levels, weights)
        estimates = np.zeros(len(symbols), self._dtype)
        if frequencies is not None:
            estimates["doppler"], estimates["offset"] = frequencies.T
            estimates["weights"] = self._weigh(weights, frequencies) if self._weighs else weights
            return estimates

        fit, energies = self._fit(weights)
        if self._weighs:
            weights, fit, energies = self._fit_with_weights(weights, fit.point)
        if self._has_later_known:
            fit = known_cells.refine(self.link, self.bank.cosines, fit, self._match(symbols, weights, fit))
        estimates["doppler"], estimates["offset"] = fit.point.T
        estimates["doppler_std"], estimates["offset_std"] = self._deviations(fit, energies).T
        estimates["weights"] = weights
        return estimates

    def _weigh(self, weights: np.ndarray, point: np.ndarray) -> np.ndarray:
        """The weights that leave the least of the pilot unexplained at (frames, 2) frequencies."""
        return subarray_weights(self._costs.form(self.bank.frequencies(*point.T)), weights, self._kernels)

    def _fit_with_weights(
        self, weights: np.ndarray, coarse: np.ndarray
    ) -> tuple[np.ndarray, FrequencyFit, np.ndarray]:
        """Weights at the `coarse` frequencies, and then `_fit` with those weights."""

        def alternate(
            point: np.ndarray, rounds: int, near: bool = False
        ) -> tuple[np.ndarray, FrequencyFit, np.ndarray]:
            for _ in range(rounds):
                found = self._weigh(weights, point)
                fit, energies = self._fit(found, point if near else None)
                point = fit.point
            return found, fit, energies

        if not self._blind:
            return alternate(coarse, 1, near=True)
        starts = [np.stack(np.broadcast_arrays(start, coarse[:, 1]), axis=1) for start in BLIND_DOPPLERS]
        fits = [alternate(start, BLIND_ROUNDS)[1] for start in starts]
        best = np.argmin([fit.noise for fit in fits], axis=0)
        return alternate(np.array([fit.point for fit in fits])[best, np.arange(len(best))], 1)

    def _fit(self, weights: np.ndarray, near: np.ndarray | None = None) -> tuple[FrequencyFit, np.ndarray]:
        """The best frequencies for these weights, and the (frames, branches) energies of the pilot.

        With (frames, 2) frequencies that are `near` them, no scan is needed.
        """
        costs, energies = self._costs.curves(weights)
        return self._search.minimise(costs, near), energies

    def _match(self, symbols: np.ndarray, weights: np.ndarray, fit: FrequencyFit) -> np.ndarray:
        """(frames, symbols, branches): how the later known cells correlate with the pilot's channel."""
        pilot, frequencies = self._pilot, self.bank.frequencies(*fit.point.T)
        matches = np.empty((len(symbols), self.link.symbols, self.bank.branches), np.complex64)
        for part, beams in self._frame_chunks.beams(symbols, weights):
            self.bank.compensate(beams, frequencies[part], beams)
            self._kernels.match_known(
                beams, pilot.cells, pilot.whitening, self.link.taps, self._known, matches[part]
            )
        return matches

    def _deviations(self, fit: FrequencyFit, energies: np.ndarray) -> np.ndarray:
        """(frames, 2) standard deviations of doppler and of offset.

        One path leaks into every beam at a single frequency, which looks like a confident doppler
        of zero. So the prior's uncertainty returns as far as leakage explains the spread over beams.
        """
        # One path alone gives a spread of at most this, from the ring's seam and those between subarrays.
        leakage, deviations = 2 / self.link.antennas, np.empty_like(fit.point)
        self._kernels.deviations(
            fit.point, fit.information, fit.noise, fit.costs, energies, self._ring, self._pilot.rank,
            PRIOR_STD, DOUBT_ORDER, NEAR_REST, leakage, leakage * self.link.subarrays, deviations,
        )  # fmt: skip
        return deviations


def level_scales(pilots: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(frames,) factors for weights from elsewhere, that bring the beams near the unit power of `estimate`.

    Takes (frames, samples, antennas) and (frames, antennas). The factors are powers of 256, so they round
    nothing, and are 1 for weights that are about right.
    """
    power = (abs(pilots.astype(np.complex128) * weights[:, None]) ** 2).mean(axis=1).sum(axis=1)
    return 256.0 ** -np.rint(np.log2(np.where(power > SILENCE**2, power, 1)) / 16)


def _inverse_gains(link: Link, gains: np.ndarray | None) -> np.ndarray:
    """(antennas,) complex64 inverses of `gains`, on a scale where the smallest is 1."""
    if gains is None:
        return np.ones(link.antennas, np.complex64)
    gains = np.asarray(gains, np.complex128)
    if gains.shape != (link.antennas,) or not np.isfinite(gains).all() or not gains.any():
        raise InputError(f"gains must be {link.antennas} finite numbers, one for each antenna, not all zero")
    gains = gains / np.abs(gains).max()
    usable = np.abs(gains) > WEAKEST_GAIN
    return (usable / np.where(usable, gains, 1)).astype(np.complex64)
