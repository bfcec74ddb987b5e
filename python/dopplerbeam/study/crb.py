"""The stochastic Cramér-Rao bound on doppler and offset, from one pilot symbol (section V).

The pilot's covariance is U·Uᴴ + noise·I, of side antennas × subcarriers. Each tap is a band-limited
function of position along the track, so U needs only taps × (about twice the aperture) columns.
Everything here is computed from U, and the covariance is never formed.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh

from ..dsp.paper.pilot import delayed_copies
from ..dsp.paper.scope import require_papers_link
from ..model.link import Link
from ..support.errors import InputError

# Modes weaker than this, beside the strongest, stay under the noise at any SNR that is accepted.
_NEGLIGIBLE_POWER = 1e-13
_SINGULAR = 1e-10
_MAX_COLUMNS = 3000
_MAX_ELEMENTS = 1 << 26
_BLOCK_ELEMENTS = 1 << 22
_DOPPLER, _TIME, _SUBARRAYS = 0, 1, 2


class TooLargeError(InputError):
    """The link's theory would take more than a few gigabytes."""


def papers_spacing(link: Link) -> float:
    """The antennas' spacing. Refuses a link that the theory does not describe."""
    return require_papers_link(link, "the paper's theory")


def cramer_rao_bound(
    link: Link, doppler: float, noise_powers: Sequence[float], gains: np.ndarray | None = None
) -> np.ndarray:
    """(noise powers, 2): the least variances of doppler and offset; infinite where one cannot be known.

    The taps have equal power and whole delays. The noise power is unknown, and so are the (subarrays,)
    complex `gains` if there are several. Neither the offset nor the gains' phases change the bound.
    """
    magnitudes = np.ones(link.subarrays) if gains is None else np.abs(gains)
    powers, factor, slope = _factors(link, doppler, np.repeat(magnitudes, link.antennas // link.subarrays))
    groups = link.subarrays if link.subarrays > 1 else 0
    fishers = _fisher(powers, factor, slope, groups, np.asarray(noise_powers, float))
    return np.array([_variances(fisher)[:2] for fisher in fishers])


def _modes(link: Link, doppler: float) -> tuple[np.ndarray, np.ndarray]:
    """Real (subcarriers, antennas, modes) whose outer product is J0(2πΔx), and their slopes in doppler."""
    time = np.arange(link.subcarriers) / link.subcarriers
    position = papers_spacing(link) * np.arange(link.antennas) + doppler * time[:, None]
    phase_span = 2 * np.pi * np.ptp(position)
    # Gauss-Chebyshev nodes give J0 to rounding error once they pass the turning point of its series.
    nodes = int(phase_span / 4 + 3 * np.cbrt(phase_span)) + 4
    _require_room(0, 2 * nodes * max(position.size, 2 * nodes))
    wavenumbers = 2 * np.pi * np.cos(np.pi * (np.arange(nodes) + 0.5) / (2 * nodes))
    waves = np.exp(1j * position[..., None] * wavenumbers) / np.sqrt(nodes)
    flat = waves.view(float).reshape(position.size, -1)
    powers, vectors = eigh(flat.T @ flat)
    vectors = vectors[:, powers > _NEGLIGIBLE_POWER * powers[-1]]
    modes = waves.view(float) @ vectors
    waves *= 1j * wavenumbers * time[:, None, None]
    return modes, waves.view(float) @ vectors


def _factors(link: Link, doppler: float, magnitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U's squared column norms, U with orthogonal columns, and U's derivative in doppler.

    Both matrices are (antennas, subcarriers, columns).
    """
    modes, slopes = (part * magnitudes[:, None] for part in _modes(link, doppler))
    samples, antennas, rank = modes.shape
    columns = link.taps * rank
    _require_room(columns, samples * antennas * columns)
    pilot = delayed_copies(link) / np.sqrt(link.taps)
    tap_products = (pilot.conj()[:, :, None] * pilot[:, None, :]).reshape(samples, -1)
    mode_products = (modes.transpose(0, 2, 1) @ modes).reshape(samples, -1)
    gram = (tap_products.T @ mode_products).reshape(link.taps, link.taps, rank, rank)
    powers, vectors = eigh(gram.transpose(0, 2, 1, 3).reshape(columns, columns), driver="evd")
    kept = powers > _NEGLIGIBLE_POWER * powers[-1]
    vectors = np.ascontiguousarray(vectors[:, kept]).reshape(link.taps, -1)
    factor, slope = np.empty((2, antennas, samples, kept.sum()), complex)
    for n in range(samples):
        mixing = (pilot[n] @ vectors).reshape(rank, -1).view(float)
        factor[:, n] = (modes[n] @ mixing).view(complex)
        slope[:, n] = (slopes[n] @ mixing).view(complex)
    return powers[kept], factor, slope


def _require_room(columns: int, elements: int) -> None:
    if columns > _MAX_COLUMNS or elements > _MAX_ELEMENTS:
        raise TooLargeError(
            "the Cramér-Rao bound of this link needs too much memory; "
            "it grows with antennas, spacing, subcarriers and taps"
        )


def _fisher(
    powers: np.ndarray, factor: np.ndarray, slope: np.ndarray, groups: int, noises: np.ndarray
) -> np.ndarray:
    """(noises, parameters, parameters): doppler, offset, log gains, all phases but one, noise power.

    Each parameter but the last changes U by a constant times one of a few matrices V: U's slope in
    doppler, U times time, or U's rows of one subarray. The traces are taken between those.
    """
    antennas, samples, columns = factor.shape
    inverse = 1 / (powers + noises[:, None])
    plain, crossed, with_noise = _projected_traces(factor, slope, groups, inverse, powers)
    direct = np.einsum("abj,sj->sab", _column_products(factor, slope, groups), inverse * powers)
    crossed = (direct - crossed) / noises[:, None, None]

    subarrays = list(range(_SUBARRAYS, _SUBARRAYS + groups))
    which = np.array([_DOPPLER, _TIME, *subarrays, *subarrays[1:]])
    scale = np.array([1, 2j * np.pi, *[1] * groups, *[1j] * (groups - 1)])
    pairs = (slice(None), which[:, None], which)
    fisher = np.empty((len(noises), len(which) + 1, len(which) + 1))
    fisher[:, :-1, :-1] = 2 * np.real(
        np.outer(scale, scale) * plain[pairs] + np.outer(scale.conj(), scale) * crossed[pairs]
    )
    fisher[:, -1, :-1] = fisher[:, :-1, -1] = 2 * np.real(scale * with_noise[:, which])
    fisher[:, -1, -1] = (antennas * samples - columns) / noises**2 + (inverse**2).sum(axis=1)
    return fisher


def _column_products(factor: np.ndarray, slope: np.ndarray, groups: int) -> np.ndarray:
    """(V, V, columns): the diagonals of Vaᴴ·Vb."""
    antennas, samples, columns = factor.shape
    time = np.arange(samples)[:, None] / samples
    products = np.zeros((_SUBARRAYS + groups, _SUBARRAYS + groups, columns), complex)
    for antenna in range(antennas):
        parts = np.stack([slope[antenna], time * factor[antenna], factor[antenna]])
        which = np.array([_DOPPLER, _TIME, _SUBARRAYS + antenna * groups // antennas][: 3 if groups else 2])
        parts = parts[: len(which)]
        products[which[:, None], which] += np.einsum("anj,bnj->abj", parts.conj(), parts)
    return products


def _projected_traces(
    factor: np.ndarray, slope: np.ndarray, groups: int, inverse: np.ndarray, powers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With X = Uᴴ·V, S = diag(inverse) and W = S·diag(powers), for each noise power:

    tr(S·Xa·S·Xb) and tr(Xaᴴ·S·Xb·W), each (noises, V, V), and tr(S²·Xa), (noises, V).
    """
    antennas, samples, columns = factor.shape
    flat = factor.reshape(-1, columns)
    time = np.tile(np.arange(samples) / samples, antennas)[:, None]
    along_slope = flat.conj().T @ slope.reshape(-1, columns)
    count = _SUBARRAYS + groups
    plain, crossed = np.zeros((2, len(inverse), count, count), complex)
    with_noise = np.zeros((len(inverse), count), complex)
    height = max(1, _BLOCK_ELEMENTS // max(count * columns, len(flat)))
    for first in range(0, columns, height):
        rows = np.arange(first, min(first + height, columns))
        left = flat[:, rows].conj()
        x = np.empty((count, len(rows), columns), complex)
        x[_DOPPLER], x[_TIME] = along_slope[rows], (time * left).T @ flat
        if groups:
            by_group = left.reshape(groups, -1, len(rows)).transpose(0, 2, 1)
            x[_SUBARRAYS:] = by_group @ flat.reshape(groups, -1, columns)
        with_noise += inverse[:, rows] ** 2 @ x[:, np.arange(len(rows)), rows].T
        x = x.reshape(count, -1)
        conjugate = x.conj()
        transposed = conjugate.copy()  # All but the doppler's are Hermitian.
        transposed[_DOPPLER] = along_slope[:, rows].T.ravel()
        for index, s in enumerate(inverse):
            plain[index] += (x * np.outer(s[rows], s).ravel()) @ transposed.T
            crossed[index] += conjugate @ (x * np.outer(s[rows], s * powers).ravel()).T
    return plain, crossed, with_noise


def _variances(fisher: np.ndarray) -> np.ndarray:
    """The diagonal of the inverse, with infinity for parameters that a singular direction involves."""
    information = np.diag(fisher)
    # Doppler is measured against the offset, whose unit it shares, so that no information stays none.
    scale = np.sqrt(np.r_[information[1], information[1:]])
    strengths, directions = eigh(fisher / np.outer(scale, scale))
    known = strengths > _SINGULAR
    variances = (directions[:, known] ** 2 / strengths[known]).sum(axis=1) / scale**2
    return np.where((directions[:, ~known] ** 2).sum(axis=1) > np.sqrt(_SINGULAR), np.inf, variances)
