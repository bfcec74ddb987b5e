"""A close look at one block of the stream: find its frames, and measure each channel on them."""

from dataclasses import dataclass

import numpy as np

from ...model.link import Link
from ...support.errors import Notes
from ..sync import FrameSync
from .estimate import TINY, Estimate
from .meter import Reading
from .pilots import PilotFit, PilotModel, fit_pilots, pilot_model
from .skew import measure_skew

# Frames worth this many independent looks have averaged each antenna's fading away.
MOVING_LOOKS = 6.0
# The mean of n samples has this many times the variance that white noise of their power would give.
MEAN_VARIANCE = 2.0
# A signal is clear at this many standard deviations above none.
_CLEAR_SIGMAS = 4.0
# With no clear signal, a channel is unplugged if its SNR is surely this far below the others'.
# At rest it may only be in a fade, so it must be further below.
_UNPLUGGED_MOVING = 0.15
_UNPLUGGED_AT_REST = 0.005
# Shares of the signal, and of its change within a symbol, that the fit may mistake for noise.
_SIGNAL_LEAK = 1e-3
_CHANGE_LEAK = 0.5
# Known cells repeat, so their errors do not average out. Relative to the channel's power.
_LEAST_VARIANCE = 1e-6


@dataclass(frozen=True)
class Survey:
    """What one block's frames show. Arrays are (channels,), on the stream's own scale.

    Attributes:
        moving: the channel changed enough for every antenna to see the same mean power.
        unplugged: bool: noise without signal.
        snr: linear.
        signal, noise: natural logarithms of the powers.
        skew: in samples, about an arbitrary zero.
    """

    frames: int
    moving: bool
    unplugged: np.ndarray
    snr: np.ndarray
    dc: Estimate
    image: Estimate
    signal: Estimate
    noise: Estimate
    skew: Estimate


class _Unheard(Notes):
    """The receiver's own frame search says the same things again, about the whole stream."""

    def warn(self, topic: str, message: str) -> None:
        pass


def survey(link: Link, block: np.ndarray, reading: Reading, *, with_skew: bool = True) -> Survey | None:
    """Survey (samples, channels) complex64, whose `reading` is given. None if it holds no frame."""
    model = pilot_model(link)
    alive = ~reading.silent() & (reading.power > 0)
    if model is None or not alive.any():
        return None
    # At unit power, no channel drowns the others and no scale upsets single precision.
    power, mean = np.where(alive, reading.power, 1), np.where(alive, reading.mean, 0)
    rms = np.sqrt(power)
    with np.errstate(invalid="ignore", over="ignore"):
        level: np.ndarray = block - mean.astype(np.complex64)
        level.view(np.float32)[...] *= np.repeat(alive / rms, 2).astype(np.float32)
    spoilt = np.zeros(len(block), bool)
    if (reading.finite < len(block)).any() or not alive.all():
        finite = np.isfinite(level)
        level[~finite] = 0
        spoilt = ~finite[:, alive].all(axis=1)
    starts, offsets = _find_frames(link, level)
    fit = _fit(link, model, level, spoilt, starts, offsets)
    if fit is None:
        return None

    frames = len(fit.echoes)
    looks = _independent_looks(fit.echoes)
    moving = looks >= MOVING_LOOKS
    clear = alive & (fit.signal > _CLEAR_SIGMAS * fit.signal_std)
    unplugged = alive & ~clear & _far_below_the_rest(fit, clear, moving)
    dc = fit.dc.merged(_mean_between_pilots(link, level, starts))
    return Survey(
        frames,
        moving,
        unplugged,
        np.maximum(fit.signal + fit.change, 0) / (fit.noise + TINY),
        Estimate(mean + rms * dc.value, power * (dc.variance + _LEAST_VARIANCE)).only(alive),
        Estimate(fit.image.value, fit.image.variance + _LEAST_VARIANCE).only(clear),
        _signal_levels(fit, power, looks).only(clear & moving),
        _noise_levels(fit, power, clear).only(alive & ~unplugged),
        measure_skew(fit, clear & with_skew, looks, moving),
    )


def _find_frames(link: Link, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(frames,) first samples, and rough frequencies in subcarrier spacings."""
    sync = FrameSync(link, notes=_Unheard())
    origins = [batch.origin for batch in (*sync.process(samples), *sync.flush())]
    if not origins:
        return np.empty(0, np.int64), np.empty(0)
    origin = np.concatenate(origins)
    return origin["sample"], origin["coarse_offset"]


def _fit(
    link: Link,
    model: PilotModel,
    level: np.ndarray,
    spoilt: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
) -> PilotFit | None:
    places = starts[:, None] + link.cyclic_prefix - model.lead + np.arange(link.subcarriers)
    whole = (places[:, 0] >= 0) & (places[:, -1] < len(level))
    whole[whole] = ~spoilt[places[whole]].any(axis=1)
    return fit_pilots(model, level[places[whole]], offsets[whole]) if whole.any() else None


def _independent_looks(echoes: np.ndarray) -> float:
    """The effective rank of the frames' responses: 1 at rest, and up to their number in motion."""
    flat = echoes.reshape(len(echoes), -1)
    gram = (flat @ flat.conj().T).astype(complex)
    return float(np.trace(gram).real ** 2 / (np.vdot(gram, gram).real + TINY))


def _far_below_the_rest(fit: PilotFit, clear: np.ndarray, moving: bool) -> np.ndarray:
    if not clear.any():
        return clear
    noise = fit.noise + TINY
    share = _UNPLUGGED_MOVING if moving else _UNPLUGGED_AT_REST
    return (fit.signal + 2 * fit.signal_std) / noise < share * np.median((fit.signal / noise)[clear])


def _mean_between_pilots(link: Link, level: np.ndarray, starts: np.ndarray) -> Estimate:
    """The mean without the symbols whose known cells near DC could pass for it."""
    known = np.nan_to_num(link.grid) != 0
    avoided = known[:, [-1, 0, 1]].any(axis=1) | ~link.data_mask.any(axis=1)
    spread = np.convolve(np.repeat(avoided, link.symbol_samples), np.ones(link.taps)) > 0
    keep = np.ones(len(level), np.float32)
    keep[np.clip(starts[:, None] + np.flatnonzero(spread), 0, len(level) - 1)] = 0
    count = float(keep.sum())
    if count < link.subcarriers:
        return Estimate.unknown(link.antennas)
    sums = (keep @ level.view(np.float32)).view(np.complex64).astype(complex)
    return Estimate(sums / count, np.full(link.antennas, MEAN_VARIANCE * len(level) / count**2))


def _signal_levels(fit: PilotFit, power: np.ndarray, looks: float) -> Estimate:
    signal = np.maximum(fit.signal + fit.change, np.finfo(np.float32).tiny)
    per_frame = (abs(fit.echoes) ** 2).sum(axis=1) / len(fit.model.steady)
    scatter = per_frame.var(axis=0, dtype=float) / looks + fit.signal_std**2
    return Estimate(np.log(signal * power), scatter / signal**2)


def _noise_levels(fit: PilotFit, power: np.ndarray, clear: np.ndarray) -> Estimate:
    # Without this floor, the fit's own error would make an antenna in a fade look quiet.
    leaks = (_SIGNAL_LEAK * fit.signal + _CHANGE_LEAK * fit.change) * power
    floor = leaks[clear].mean() if clear.any() else 0.0
    variance = np.full(len(power), 1 / (len(fit.echoes) * fit.model.spare))
    return Estimate(np.log(np.maximum(fit.noise * power, floor) + TINY), variance)
