"""A close look at one block of the stream: find its frames, and measure each channel on them."""

from dataclasses import dataclass, replace

import numpy as np

from ...model.link import Link
from ..steps import find_step
from ..sync import locate_frames
from .data_cells import Prefixes, frame_powers, image_in_data
from .estimate import TINY, Estimate
from .meter import Reading, read_block
from .pilot_fit import PilotFit, fit_pilots
from .pilot_model import pilot_model
from .skew import measure_skew

# Frames worth this many independent looks have averaged each antenna's fading away.
MOVING_LOOKS = 6.0
# The mean of n samples has this many times the variance that white noise of their power would give.
_MEAN_VARIANCE = 2.0
# A signal is clear at this many standard deviations above none.
_CLEAR_SIGMAS = 4.0
# With no clear signal, a channel is unplugged if its SNR is surely this far below the others'.
# At rest it may only be in a fade, so it must be further below.
_UNPLUGGED_MOVING = 0.15
_UNPLUGGED_AT_REST = 0.005
# Shares of the signal, and of its change within a symbol, that the fit may mistake for noise.
_SIGNAL_LEAK = 1e-3
_CHANGE_LEAK = 0.5
# With more drift than this, what the fit takes for noise is mostly the signal's own.
_MOST_DRIFT = 0.2
# Fewer dimensions than this in all measure no noise, if the window of delays is narrow too.
_LEAST_FREEDOM = 16
# Known cells this near to DC, in subcarrier spacings, can pass for it on an array that barely moves.
_LINE_REACH = 0.25
_FREQUENCY_CHANNELS = 8
_BLUR = 0.1  # of the noise
# Noise is the air's if the channels share this much of it: the fit's error, or below this SNR an interferer.
_SHARED_NOISE, _INTERFERED_SNR = 0.15, 10.0
# Known cells repeat, so their errors do not average out. Relative to the channel's power.
_LEAST_VARIANCE = 1e-6


@dataclass(frozen=True)
class Survey:
    """What one block's frames show. Arrays are (channels,), on the stream's own scale.

    Attributes:
        starts: (frames,) the samples at which they begin.
        moving: the channel changed enough for every antenna to see the same mean power.
        unplugged: bool: noise without signal.
        snr: linear, on the pilots.
        blurred: motion may have lowered that by more than half a decibel.
        signal, noise: natural logarithms of the powers.
        skew: in samples, about an arbitrary zero.
    """

    starts: np.ndarray
    moving: bool
    unplugged: np.ndarray
    snr: np.ndarray
    blurred: bool
    dc: Estimate
    image: Estimate
    signal: Estimate
    noise: Estimate
    skew: Estimate

    @property
    def frames(self) -> int:
        return len(self.starts)


def mean_variance(link: Link) -> float:
    """n times the variance of the mean of n samples of unit power, which a narrow band makes larger."""
    return _MEAN_VARIANCE / float(link.format.used.mean())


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
    origin = locate_frames(link, level)
    origin = origin[origin["sample"] + link.frame_samples <= len(level)]
    whole = origin[~spoilt[origin["sample"][:, None] + model.times.ravel()].any(axis=1)]
    frames, starts = len(whole), whole["sample"]
    if not frames or (model.moved and frames * len(model.times) * model.spare < _LEAST_FREEDOM):
        return None
    pilots = level[np.add.outer(starts, model.times)]
    if after := find_step(frame_powers(pilots)):
        return _survey_beside_step(link, block, starts[after], after < frames / 2, with_skew)
    # A complete model needs only their frequency, which a few channels give.
    step = max(link.antennas // _FREQUENCY_CHANNELS, 1) if model.is_complete else 1
    prefixes = Prefixes(link, level[:, ::step], starts)
    offsets = prefixes.refined(whole["coarse_offset"])
    offset = float(np.median(offsets))
    fit = fit_pilots(model, pilots, whole["index"], offsets)

    looks = _independent_looks(fit.echoes)
    moving = looks >= MOVING_LOOKS
    clear = alive & (fit.signal > _CLEAR_SIGMAS * fit.signal_std)
    unplugged = alive & ~clear & _far_below_the_rest(fit, clear, moving)
    image = fit.image
    if not model.is_complete:
        # Motion can hide a signal from such a fit, and leaves it a poor view of the image.
        unplugged |= alive & ~clear & moving & prefixes.far_below_the_rest(_UNPLUGGED_MOVING)
        unplugged &= ~prefixes.repeat()
        image = image.merged(image_in_data(link, level, starts, offset))
    dc = fit.dc.merged(_mean_between_pilots(link, level, origin["sample"], offset))
    shared = np.bool_(fit.shared_noise > _SHARED_NOISE)
    found = Survey(
        starts,
        moving,
        unplugged,
        np.maximum(fit.signal + fit.change, 0) / (fit.noise + TINY),
        bool(fit.unmodelled[alive].sum() > _BLUR * fit.noise[alive].sum()),
        Estimate(mean + rms * dc.value, power * (dc.variance + _LEAST_VARIANCE)).only(alive),
        Estimate(image.value, image.variance + _LEAST_VARIANCE).only(
            clear if model.is_complete else alive & ~unplugged
        ),
        _signal_levels(fit, power, looks).only(clear & moving),
        _noise_levels(fit, power, clear).only(alive & ~unplugged & (fit.drift < _MOST_DRIFT) & ~shared),
        measure_skew(fit, clear & with_skew, looks, moving),
    )
    if shared and np.median(found.snr[alive]) < _INTERFERED_SNR:
        return _under_interference(found, 1 + fit.shared_noise * (alive.sum() - 1))
    return found


def _survey_beside_step(
    link: Link, block: np.ndarray, step: int, later: bool, with_skew: bool
) -> Survey | None:
    """The survey of the samples before or after a `step` of gain. Its levels do not hold for the others."""
    part = block[step:] if later else block[:step]
    found, unknown = (
        survey(link, part, read_block(part), with_skew=with_skew),
        Estimate.unknown(link.antennas),
    )
    return found and replace(found, starts=found.starts + step * later, signal=unknown, noise=unknown)


def _under_interference(found: Survey, alike: float) -> Survey:
    """What still holds where the noise is the air's, so that `alike` channels err as one."""
    unknown = Estimate.unknown(len(found.snr))
    dc, image, signal = (
        Estimate(each.value, each.variance * alike) for each in (found.dc, found.image, found.signal)
    )
    return replace(found, dc=dc, image=image, signal=signal, noise=unknown, skew=unknown)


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


def _mean_between_pilots(link: Link, level: np.ndarray, starts: np.ndarray, offset: float) -> Estimate:
    """The mean without the symbols whose known cells near DC could pass for it, if there are others."""
    format = link.format
    near = (np.arange(-1, 2) - round(offset)) % link.subcarriers
    avoided = format.known[..., near].any(axis=(0, 2)) | ~format.data_mask.any(axis=1)
    avoided = np.repeat(avoided & ~avoided.all(), np.diff(format.starts))
    spread = np.flatnonzero(np.convolve(avoided, np.ones(link.taps))) if avoided.any() else np.empty(0, int)
    keep = np.ones(len(level), np.float32)
    keep[np.clip(starts[:, None] + spread, 0, len(level) - 1)] = 0
    count = float(keep.sum())
    if count < link.subcarriers:
        return Estimate.unknown(link.antennas)
    sums = (keep @ level.view(np.float32)).view(np.complex64).astype(complex)

    times = np.flatnonzero(~avoided)
    known = format.modulate(np.zeros((format.cycle, link.data_cells), np.complex64))[:, times]
    frequencies = (offset + _LINE_REACH * np.linspace(-1, 1, 9)) / link.subcarriers
    lines = abs(known @ np.exp(2j * np.pi * np.outer(times, frequencies)) / len(times)) ** 2 / format.power
    variance = mean_variance(link) * len(level) / count**2 + lines.mean(axis=0).max()
    return Estimate(sums / count, np.full(link.antennas, variance))


def _signal_levels(fit: PilotFit, power: np.ndarray, looks: float) -> Estimate:
    signal = np.maximum(fit.signal + fit.change, np.finfo(np.float32).tiny)
    per_frame = (abs(fit.echoes) ** 2).sum(axis=1) / fit.model.length
    scatter = per_frame.var(axis=0, dtype=float) / looks + fit.signal_std**2
    return Estimate(np.log(signal * power), scatter / signal**2)


def _noise_levels(fit: PilotFit, power: np.ndarray, clear: np.ndarray) -> Estimate:
    # Without this floor, the fit's own error would make an antenna in a fade look quiet.
    leaks = ((_SIGNAL_LEAK + fit.model.leak) * fit.signal + _CHANGE_LEAK * fit.stray) * power
    floor = leaks[clear].mean() if clear.any() else 0.0
    variance = np.full(len(power), 1 / (len(fit.echoes) * fit.model.spare))
    return Estimate(np.log(np.maximum(fit.noise * power, floor) + TINY), variance)
