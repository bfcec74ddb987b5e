"""How late each channel is, from its pilots.

A delay of the radio looks like one of the air, so skew shows only in what the antennas share.
In motion they share the echoes' covariance, and on a bench the whole response: each channel is
then moved to where it is likeliest under the others' covariance. At rest among many echoes they
share only the link's delay window, and a channel is moved only if it spills out of that.
"""

import numpy as np

from .estimate import TINY, Estimate
from .pilot_fit import PilotFit

# Skews are searched up to this far either side of the frames' timing.
SEARCH = 3.0
_STEP = 1 / 16
_ROUNDS, _SETTLED = 4, 0.01  # The rounds end once no delay moves by that many samples.
_GROUPS = 4
# Added to a covariance of unit trace, so that its weakest directions, which hold interference
# between carriers and not echoes, do not steer the result.
_LOADING = 1e-2
# Antennas whose covariances lastingly differ by more than this share of the mean do not share one.
_MAX_DIFFERENCE = 0.3
# Such a difference looks like skew of about this variance, in square samples per unit of it.
_DIFFERENCE_VARIANCE = 0.5
# In motion, this much apparent difference is chance.
_CHANCE_DIFFERENCE = 0.1
# Among fewer looks, a difference that does not last misleads as much as one that does.
_FEWEST_TO_HALVE = 12
# No measurement is trusted beyond this variance.
_LEAST_VARIANCE = 0.003**2
# A channel spills when this share of its power could be brought back into the window.
_SPILL = 5e-3
_SPILL_VARIANCE = 0.05**2
# Below this spread, in samples, the filter would cost more than the skew.
_NEGLIGIBLE = 0.08
_AGREEMENT_SIGMAS = 3.5
# Channels further apart than this, in samples, are better off with even a rough correction.
_WIDEST_AGREEMENT = 0.4


def measure_skew(fit: PilotFit, usable: np.ndarray, looks: float, moving: bool) -> Estimate:
    """Each channel's delay in samples, about an arbitrary zero.

    Args:
        usable: (channels,) bool: those with a clear signal.
        looks: how many independent frames the fit is worth.
    """
    result = Estimate.unknown(len(usable))
    if usable.sum() < 2:
        return result
    frames, _, _ = fit.echoes.shape
    energy = fit.signal[usable] * fit.model.length
    echoes = (fit.echoes[..., usable] / np.sqrt(energy).astype(np.float32)).transpose(2, 1, 0)
    echoes, noise = np.ascontiguousarray(echoes), fit.noise[usable] / energy
    frequencies = fit.model.frequencies
    reach = max(min(SEARCH, fit.model.reach) // _STEP, 1)
    tried = _STEP * np.arange(-reach, reach + 1)

    delays, variances = _align(echoes, noise, frequencies, tried)
    difference = _lasting_difference(echoes * _advance(frequencies, delays)[..., None], noise, moving)
    difference = max(difference - _CHANCE_DIFFERENCE * moving, 0)
    if difference < _MAX_DIFFERENCE:
        # At rest the frames still have independent noise, which is all that `variances` then holds.
        repeats = frames / looks if moving else 1
        variances = variances * repeats + _DIFFERENCE_VARIANCE * difference + _LEAST_VARIANCE
    else:
        # Motion within the symbol spills echoes too.
        delays, variances = _fit_into_window(echoes, noise + fit.stray[usable] / energy, fit, tried)
    result.value[usable], result.variance[usable] = delays, variances
    return result


def skew_to_correct(skew: Estimate) -> np.ndarray:
    """(channels,) delays that are certain and matter; zeros otherwise.

    They count from the timing that most channels share, or else from the earliest channel.
    """
    result = np.zeros(len(skew.value))
    delays, variances = skew.value[skew.known], skew.variance[skew.known]
    if len(delays) < 2 or np.ptp(delays) < _NEGLIGIBLE:
        return result
    middle = np.average(delays, weights=1 / variances)
    # Half the weight, because these errors are real and have longer tails than complex ones.
    if not Estimate(delays - middle, 2 * variances).significant():
        return result
    tolerance = np.minimum(_AGREEMENT_SIGMAS * np.sqrt(variances + np.median(variances)), _WIDEST_AGREEMENT)
    zero = abs(delays - np.median(delays)) < tolerance
    if 2 * zero.sum() <= len(delays):
        zero = delays - delays.min() < tolerance / 2
    delays = delays - delays[zero].mean()
    # Whole samples can be corrected exactly, even at the edges of the band.
    if (abs(delays - np.rint(delays)) < np.minimum(tolerance, _NEGLIGIBLE)).all():
        delays = np.rint(delays)
    result[skew.known] = np.where(zero & (2 * zero.sum() > len(zero)), 0, delays)
    return result + 0.0


def _advance(frequencies: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """(len(delays), echoes) factors that undo each of `delays`."""
    return np.exp(1j * np.outer(delays, frequencies)).astype(np.complex64)


def _covariances(echoes: np.ndarray) -> np.ndarray:
    """(channels, echoes, echoes) of (channels, echoes, frames)."""
    return echoes @ echoes.conj().transpose(0, 2, 1) / np.float32(echoes.shape[2])


def _costs(covariances: np.ndarray, penalty: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """(channels, trials): the mean of h' penalty h, with h advanced by each of `trials`."""
    products = (covariances.conj() * penalty.astype(np.complex64)) @ trials.T
    return (trials.T.conj() * products).real.sum(axis=1, dtype=float)


def _lowest(costs: np.ndarray, tried: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(channels,) delays of least cost, between those `tried`, and the cost's curvature there."""
    rows, best = np.arange(len(costs)), costs[:, 1:-1].argmin(axis=1) + 1
    before, at, after = (costs[rows, best + step] for step in (-1, 0, 1))
    bend = np.maximum(before - 2 * at + after, np.finfo(np.float32).tiny)
    return tried[best] + _STEP * np.clip((before - after) / (2 * bend), -1, 1), bend / _STEP**2


def _align(
    echoes: np.ndarray, noise: np.ndarray, frequencies: np.ndarray, tried: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(channels,) delays and their variances. Groups take turns, so no channel is its own model."""
    channels, size, frames = echoes.shape
    covariances, trials = _covariances(echoes), _advance(frequencies, tried)
    # Matching the channel nearest to the mean cannot be led astray by a mixture of timings.
    typical = np.einsum("rij,ij->r", covariances, covariances.mean(axis=0).conj()).real
    typical /= np.linalg.norm(covariances, axis=(1, 2))
    delays, _ = _lowest(_costs(covariances, -covariances[typical.argmax()], trials), tried)
    groups = [np.arange(group, channels, _GROUPS) for group in range(min(_GROUPS, channels))]
    penalties, bends = np.empty((len(groups), size, size), np.complex64), np.empty(channels)

    def aligned(some: np.ndarray) -> np.ndarray:
        turns = _advance(frequencies, delays[some])
        return (turns[:, :, None] * covariances[some] * turns.conj()[:, None]).sum(axis=0)

    sums = np.array([aligned(mine) for mine in groups])
    for _ in range(_ROUNDS):
        before = delays.copy()
        for group, mine in enumerate(groups):
            others = channels - len(mine)
            # Few looks leave directions unseen, which must be no less likely than noise makes them.
            floor = _LOADING + noise.mean() * min(2 * size / (others * frames), 1)
            shared = (sums.sum(axis=0) - sums[group]) / others
            penalties[group] = np.linalg.inv(shared + floor * np.eye(size))
            delays[mine], bends[mine] = _lowest(_costs(covariances[mine], penalties[group], trials), tried)
            sums[group] = aligned(mine)
        if np.ptp(delays - before) < _SETTLED:
            break
    variances = 1 / (frames * bends)
    for mine, penalty in zip(groups, penalties, strict=True) if frames > 2 else ():
        moved = echoes[mine] * _advance(frequencies, delays[mine])[..., None]
        pulls = 2 * (moved.conj() * (penalty @ moved)).imag.swapaxes(1, 2) @ frequencies
        scatter = (pulls**2).mean(axis=1) / (frames - 1)
        variances[mine] = np.maximum(scatter / bends[mine] ** 2, variances[mine])
    return delays, variances


def _lasting_difference(aligned: np.ndarray, noise: np.ndarray, moving: bool) -> float:
    """How far the channels' covariances stray from their mean, alike in both halves of the frames.

    Unless it is `moving`, the fading has not averaged out and misleads too. The halves then take turns,
    so that only their noise differs.
    """
    channels, size, frames = aligned.shape
    halves = (aligned[..., : (frames + 1) // 2], aligned[..., frames // 2 :])
    if frames < _FEWEST_TO_HALVE:
        halves = (aligned, aligned)
    elif not moving:
        halves = (aligned[..., ::2], aligned[..., 1::2])
    early, late = (_covariances(half) - noise[:, None, None] * np.eye(size) for half in halves)
    mean = (early + late).mean(axis=0) / 2
    strays = np.vdot(early - early.mean(axis=0), late - late.mean(axis=0)).real / (channels - 1)
    return float(strays / (np.vdot(mean, mean).real + TINY))


def _fit_into_window(
    echoes: np.ndarray, noise: np.ndarray, fit: PilotFit, tried: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(channels,) delays and variances; infinite ones, unless some channel spills."""
    _, size, frames = echoes.shape
    outside = np.eye(size) - fit.model.inside
    spills = _costs(_covariances(echoes), outside, _advance(fit.model.frequencies, tried))
    spills -= spills.min(axis=1, keepdims=True)
    chance = 6 * noise * np.sqrt(np.trace(outside).real / frames)
    allowed = spills <= (_SPILL + chance)[:, None]
    if allowed.all(axis=0).any():
        return np.zeros(len(noise)), np.full(len(noise), np.inf)
    middles = allowed @ tried / allowed.sum(axis=1)
    return middles, np.full(len(noise), _SPILL_VARIANCE)
