"""What each tracked frame's totals say, in plain NumPy. The receiver runs the same in lib/verdicts.

Pairs are (doppler, offset). A symmetric 2 × 2 matrix is kept as the triple (dd, do, oo).
"""

from typing import NamedTuple

import numpy as np

from .fit import Total

# The columns of (frames, 8) evidence: the log-likelihood's curvature and gradient, the errors by each frame
# alone, and the log-likelihood lost to them, but for what is corrected within the frame.
CURVATURE, GRADIENT, STEP, LOSS = slice(0, 3), slice(3, 5), slice(5, 7), 7
# The channel's second, first and zeroth moment in the beams' cosine, among the totals.
MOMENTS = [Total.SECOND_MOMENT, Total.FIRST_MOMENT, Total.POWER]


class Weighing(NamedTuple):
    """From totals to evidence about the error of an estimate.

    Attributes:
        dd, do, oo, gradient: as `Model.drift_scales`.
        doppler_lead, offset_lead: how far the pair that the frames were tracked with is above the estimate.
        freedom: the part of doppler's gradient that only comes from fitting the noise.
        within_symbols: the share of an offset's loss that the symbols' common phases cannot take back.
        prior: the information about each frequency before any frame.
    """

    dd: float
    do: float
    oo: float
    gradient: float
    doppler_lead: float
    offset_lead: float
    freedom: float
    within_symbols: float
    prior: float


class Usual(NamedTuple):
    """A usual frame's powers, and the limits of `verdicts.py` on a departure from them."""

    signal: float
    residual: float
    scatter: float
    ici: float
    harmless: float
    lost_share: float
    faded_share: float
    sunken_share: float
    own_share: float


class Past(NamedTuple):
    """The estimate so far, with its information, as in `Frequencies`.

    Attributes:
        own_drift: a frame whose common phases show more than this has an offset of its own.
    """

    doppler: float
    offset: float
    dd: float
    do: float
    oo: float
    prior: float
    own_drift: float
    scatter: float
    doppler_doubt: float
    offset_doubt: float


class Levels(NamedTuple):
    """From totals to an SNR.

    Attributes:
        residual_share: of the unexplained power, what stays in the residual.
        noise_share: and what counts as noise.
        gain: from the weighted antennas' ratio to one antenna's.
    """

    residual_share: float
    noise_share: float
    gain: float
    least_ratio: float
    erased_variance: float


def solve(matrices: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """(..., 2) from (..., 3) symmetric `matrices` and (..., 2) right sides."""
    dd, do, oo = matrices.T
    first, second = pairs.T
    return (np.array([oo * first - do * second, dd * second - do * first]) / (dd * oo - do * do)).T


def deviations(information: np.ndarray, scatter: float, doubt: np.ndarray) -> np.ndarray:
    """(..., 2) standard deviations, from (..., 3) `information` and the (2,) `doubt` that stays."""
    dd, do, oo = information.T
    return np.sqrt(abs(np.array([oo, dd]) * scatter / (dd * oo - do * do)).T + doubt**2)


def weigh(weighing: Weighing, totals: np.ndarray) -> np.ndarray:
    """(frames, 8) evidence: a Newton step on equation (11)."""
    w, totals = weighing, totals.astype(float)
    precision = 1 / totals[:, Total.RESIDUAL, None]
    curvature = totals[:, MOMENTS] * [w.dd, w.do, w.oo] * precision
    slopes = totals[:, [Total.DOPPLER_GRADIENT, Total.OFFSET_GRADIENT]] * w.gradient * precision
    drift = totals[:, Total.PHASE_DRIFT, None] + w.offset_lead
    gradient = slopes + curvature[:, :2] * w.doppler_lead + curvature[:, 1:] * drift - [w.freedom, 0]
    whole = curvature + np.array([w.prior, 0, w.prior])
    steps, (dd, do, oo) = solve(whole, gradient), whole.T
    loss = steps[:, 0] ** 2 * (dd - do * do / oo) + w.within_symbols * (steps * gradient).sum(axis=1)
    return np.column_stack([curvature, gradient, steps, loss / 2])


def judge(
    usual: Usual, totals: np.ndarray, evidence: np.ndarray, residuals: np.ndarray, quiet: np.ndarray
) -> np.ndarray:
    """(frames, 4) bool, as in `Verdict`. `residuals` are (frames, antennas), and `quiet` their limits."""
    energy, residual = totals[:, [Total.ENERGY, Total.RESIDUAL]].astype(float).T
    signal, whole = energy - residual, usual.signal + usual.residual
    # A step in the receiver's gain keeps the residual's share; a fade keeps the residual.
    beyond_share = residual - energy * usual.residual / whole
    excess = np.minimum(beyond_share, residual - usual.residual)
    lost = usual.lost_share * signal
    faded = (signal <= usual.faded_share * usual.signal) & (beyond_share >= lost)
    slack = usual.ici * signal  # Strong ICI leaves some frames much worse than others.
    good = (
        (excess <= np.maximum(usual.scatter, lost) + 2 * slack)
        & ~faded
        & (energy > usual.sunken_share * whole)
        & (np.minimum(signal, residual) > 0)
    )
    excessive = excess > 3 * usual.scatter + usual.own_share * signal + slack
    revived = ((residuals > 0) & (residuals < quiet)).any(axis=1)
    return np.column_stack([~good, excessive, excessive | (evidence[:, LOSS] > usual.harmless), revived])


def describe(
    past: Past, levels: Levels, totals: np.ndarray, evidence: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each frame's estimates, by the past and that frame together. It also limits the cells' `variances`.

    Returns (6, frames) doppler, offset, their deviations, and SNR and EVM in dB; and, if there are any,
    (frames,) bool: the frames that gave no numbers.
    """
    totals = totals.astype(float)
    own = abs(totals[:, Total.PHASE_DRIFT, None]) > past.own_drift
    before = np.where(own, [past.dd - past.do**2 / past.oo, 0, past.prior], [past.dd, past.do, past.oo])
    information = before + evidence[:, CURVATURE]
    values = solve(information, evidence[:, GRADIENT]) + np.array([past.doppler, past.offset])
    spreads = deviations(information, past.scatter, np.array([past.doppler_doubt, past.offset_doubt]))
    energy, unexplained = totals[:, Total.ENERGY], totals[:, Total.RESIDUAL] / levels.residual_share
    noise = np.maximum(unexplained * levels.noise_share, levels.least_ratio * energy)
    ratios = [(energy - unexplained) / noise * levels.gain, totals[:, Total.ERROR]]
    columns = np.concatenate([values.T, spreads.T, 10 * np.log10(np.maximum(ratios, levels.least_ratio))])
    erased = ~np.isfinite(columns).all(axis=0)
    columns[4, unexplained <= 0] = np.nan  # Decisions that still change wildly spoil the bookkeeping.
    columns[:, erased] = np.nan
    np.minimum(variances, levels.erased_variance, out=variances)
    return columns, erased if erased.any() else None
