"""What a lone frame's tracked channel tells of motion.

Channels are (symbols, taps, antennas). Times are in lengths of a symbol without its prefix, so frequencies
are in subcarrier spacings.
"""

import numpy as np

from ....model.array import Array

# The spread is read at the lag at which a path at the expected spread has turned this far, in radians.
# Gaussian, flat and ring spectra of one spread then differ by under 5 %.
READING_TURN = 0.8
# Fewer echoes than this meet at some lag by chance, whoever moves.
FEWEST_ECHOES = 4
# The most that an antenna's channel may differ from the one that its neighbour met, as a share of the power.
LARGEST_MISFIT = 0.04
# And it must differ this many times as much at a lag that is off by a quarter.
SHARPNESS = 3.0
_MOST_TIMES = 96


def mean_frequency(channel: np.ndarray, times: np.ndarray) -> float:
    """The centre of the channel's Doppler spectrum."""
    steps = np.einsum("sla,sla->s", channel[:-1].conj(), channel[1:])
    return float(np.angle(steps) @ abs(steps) / (2 * np.pi * np.diff(times) @ abs(steps)))


def doppler_spread(
    channel: np.ndarray, times: np.ndarray, expected: float, noise: float, block: int
) -> float:
    """The root mean square width of that spectrum, from how the channel's correlation falls.

    `noise` is the power in a symbol's channel that is the estimate's error, which lasts a `block`.
    """
    turn = 2 * np.pi * expected * (times[-1] - times[-2])
    lag = max(1, min(round(READING_TURN / turn), 2 * len(channel) // 3))
    early, late = channel[:-lag], channel[lag:]
    power = np.sqrt(np.vdot(early, early).real * np.vdot(late, late).real)
    steady = max(power - noise * len(early) * min(1, lag / block) ** 2, power / 2)
    correlation = np.clip(abs(np.vdot(early, late)) / steady, 1e-3, 1)
    return float(np.sqrt(2 * np.log(1 / correlation)) / (2 * np.pi * np.mean(times[lag:] - times[:-lag])))


def own_doppler(channel: np.ndarray, pace: float, array: Array, spread: float) -> float:
    """The array's doppler, if the frame proves it, and otherwise NaN. Its symbols are `pace` apart.

    While all else is still, each antenna of a line along the track meets the channel that the one ahead has
    met, gap/doppler later and up to their gains. A moving sender or scatterer spoils that match.
    """
    order = np.argsort(array.positions[:, 0])
    gaps = np.diff(array.positions[order, 0])
    if not array.on_track or not len(gaps) or channel.shape[1] < FEWEST_ECHOES:
        return np.nan
    gap = np.sort(gaps)[(len(gaps) - 1) // 2]
    # A doppler of over four spreads leaves the echoes too close in angle. The match needs some overlap.
    if not 0 < gap < 3 * spread * pace * len(channel):
        return np.nan
    stride = max(1, int(gap / (spread * pace * _MOST_TIMES / 3)))
    channel = channel[::stride][:_MOST_TIMES]
    pairs = np.flatnonzero(np.isclose(gaps, gap, rtol=0.02))
    misfits = _misfits(channel[..., order[pairs]], channel[..., order[pairs + 1]])
    best, zero = int(misfits.argmin()), len(misfits) // 2
    aside = max(1, abs(best - zero) // 4)
    if best == zero or not aside <= best < len(misfits) - aside:
        return np.nan
    echoes = channel.swapaxes(0, 1).reshape(channel.shape[1], -1)
    shares = np.linalg.eigvalsh(echoes @ echoes.conj().T) / np.vdot(echoes, echoes).real
    rivals = min(misfits[best - aside], misfits[best + aside])
    if not misfits[best] < min(LARGEST_MISFIT, rivals / SHARPNESS, shares[-FEWEST_ECHOES]):
        return np.nan
    before, least, after = misfits[best - 1 : best + 2]
    lag = best - zero + (before - after) / (2 * (before + after - 2 * least))
    return float(gap / (lag * stride * pace))


def _misfits(behind: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """(2·reach + 1,) the share of the antennas `behind` that those `ahead` leave unexplained, by lag."""
    count = len(behind)
    lags = np.arange(-(3 * count // 4), 3 * count // 4 + 1)
    spectra = np.fft.fft([behind, ahead], 2 * count, axis=1)
    products = np.fft.ifft((spectra[0] * spectra[1].conj()).sum(axis=1), axis=0)[lags]
    sums = np.pad(
        np.cumsum((abs(np.array([behind, ahead])) ** 2).sum(axis=2), axis=1), [(0, 0), (1, 0), (0, 0)]
    )
    late, early = np.maximum(lags, 0), np.maximum(-lags, 0)
    powers = (sums[0, count - early] - sums[0, late]) * (sums[1, count - late] - sums[1, early])
    return 1 - (abs(products) ** 2).sum(axis=1) / powers.sum(axis=1)
