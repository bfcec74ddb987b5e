"""The paper's analysis of No-COBP's estimates (section IV-A and appendices A to C)."""

from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from ..dsp.paper.pilot import delayed_copies
from ..model.link import Link
from .crb import TooLargeError, papers_spacing

# The paper's subarray gains: uniform between these, for a mean power of 1.
GAIN_RANGE = (0.8, 1.1875)
_MAX_NODES = 4000


class AnalyticalMse(NamedTuple):
    """Mean square errors, each (2,): of doppler and of offset, in squared subcarrier spacings.

    Attributes:
        floor: from interference between beams, at any SNR. A lower bound on the true floor.
        per_noise: what noise of unit power adds.
    """

    floor: np.ndarray
    per_noise: np.ndarray

    def total(self, noise_power: float) -> np.ndarray:
        """(2,): both terms."""
        return self.floor + noise_power * self.per_noise


def random_gains(subarrays: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """(draws, subarrays) complex: the paper's magnitudes with uniform phases, or ones if calibrated."""
    shape = (draws, subarrays)
    if subarrays == 1:
        return np.ones(shape, complex)
    return rng.uniform(*GAIN_RANGE, shape) * np.exp(2j * np.pi * rng.random(shape))


def analytical_mse(link: Link, doppler: float, gains: np.ndarray | None = None) -> AnalyticalMse:
    """No-COBP's errors, averaged over the rows of (draws, subarrays) complex `gains`, the paper's α."""
    gains = np.ones((1, link.subarrays)) if gains is None else np.atleast_2d(gains)
    angles = _Angles(link, link.antennas, doppler)
    phase = np.pi * doppler * (angles.beam - angles.path)
    pull = (1 / 3 - phase**2 / 30) * np.sin(phase)

    # αᵀ·A_b·α* is the array's power pattern, whose Fourier coefficients are the gains' autocorrelation.
    spectrum = np.fft.fft(np.repeat(gains, link.antennas // link.subarrays, axis=1), 2 * link.antennas)
    lags = np.fft.ifft(np.abs(spectrum) ** 2)[:, : link.antennas]
    lags[:, 1:] *= 2
    integrands = (angles.beam**2, np.ones_like(angles.beam), 2 * angles.beam * pull, 2 * pull)
    integrals = np.real(lags @ np.stack([angles.integrate(part) for part in integrands], axis=1))
    curvature, gradient = 2 * np.pi / 3 * integrals[:, :2], integrals[:, 2:]
    return AnalyticalMse(
        np.mean((gradient / curvature) ** 2, axis=0),
        np.mean(1 / (papers_spacing(link) * _effective_energy(link) * curvature), axis=0),
    )


def asymptotic_mse(link: Link, noise_power: float) -> np.ndarray:
    """(2,): Proposition 1, the errors of doppler and offset on a large calibrated array."""
    return 3 * noise_power / (np.pi**2 * link.antennas * _pilot_energy(link)) * np.array([1, 0.5])


def appendix_constants(link: Link) -> dict[str, tuple[float, float]]:
    """Appendix B's ζ and appendix C's ρ by name, each as (the paper's closed form, its integral)."""
    size = link.antennas // link.subarrays
    angles = _Angles(link, link.antennas, 0)
    squared, plain, crossed = (
        angles.integrate(part) for part in (angles.beam**2, np.ones_like(angles.beam), 2 * angles.beam)
    )

    def over_pattern(by_lag: np.ndarray, antennas: int, shift: int = 0) -> complex:
        lags = np.arange(1 - antennas, antennas)
        at = lags - shift
        return np.sum((antennas - abs(lags)) * np.where(at < 0, by_lag[abs(at)].conj(), by_lag[abs(at)]))

    unit = np.pi / papers_spacing(link)
    constants = {
        "zeta_21^0": (unit * size / 2, over_pattern(squared, size).real),
        "zeta_23^0": (unit * size, over_pattern(plain, size).real),
    }
    for k in range(link.subarrays):
        closed_form = 1 / (papers_spacing(link) ** 2 * k * (4 * k**2 - 1)) if k else 0.0
        constants[f"zeta_22^{k} / j"] = (closed_form, over_pattern(crossed, size, k * size).imag)
    constants["rho_1"] = (unit * link.antennas / 2, over_pattern(squared, link.antennas).real)
    constants["rho_2"] = (unit * link.antennas, over_pattern(plain, link.antennas).real)
    return constants


def _pilot_energy(link: Link) -> float:
    """The paper's N, which stands for the energy of a pilot of unit cells."""
    return float(np.sum(np.abs(link.grid[0].astype(complex)) ** 2))


def _effective_energy(link: Link) -> float:
    """What replaces N when appendix A's π²N/3 is evaluated for the link's own pilot."""
    pilot = delayed_copies(link)
    turned = 2 * np.pi * np.arange(link.subcarriers)[:, None] / link.subcarriers * pilot
    outside = turned - pilot @ np.linalg.lstsq(pilot, turned, rcond=None)[0]
    return float(3 / np.pi**2 * np.sum(np.abs(outside) ** 2) / link.taps)


class _Angles:
    """Quadrature over beam and path angles, both from 0 to π, with the weight sin(beam angle).

    Attributes:
        beam, path: the nodes' cosines, (nodes, 1) and (nodes,).
    """

    def __init__(self, link: Link, lags: int, doppler: float) -> None:
        nodes = int(1.2 * np.pi * (papers_spacing(link) * lags + abs(doppler))) + 24
        if nodes > _MAX_NODES:
            raise TooLargeError("the array is too long for the analytical MSE; check antennas and spacing")
        beam, weights = roots_legendre(nodes)
        self.beam = beam[:, None]
        self.path = np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes)
        wavenumbers = 2 * np.pi * papers_spacing(link) * np.arange(lags)
        self._beam_waves = weights[:, None] * np.exp(-1j * self.beam * wavenumbers)
        self._path_waves = np.pi / nodes * np.exp(1j * self.path[:, None] * wavenumbers)

    def integrate(self, integrand: np.ndarray) -> np.ndarray:
        """(lags,): the integral of `integrand` · exp(−j2π·spacing·lag·(beam − path))."""
        integrand = np.broadcast_to(integrand, (len(self.beam), len(self.path)))
        return np.sum(self._beam_waves * (integrand.astype(complex) @ self._path_waves), axis=0)
