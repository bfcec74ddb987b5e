"""The part of the residual that is not noise: what spill and a carrier leak put beside their subcarriers."""

import numpy as np

from ..frames import Frames
from .tracker import Tracker

VALUES = 1 << 18  # of the beams' spectra that are read: a few frames are enough
SIGMAS = 3.0


def noise_share(tracker: Tracker, frames: Frames) -> float:
    """The level of the residual's floor across the subcarriers, over its mean. It is 1 for a white one."""
    format, model = frames.format, tracker.model
    if format.used.all():
        return 1.0
    frames = frames[: max(1, VALUES // (format.bits.size * model.geometry.steering.shape[1]))]
    power = (abs(_residual_spectra(tracker, frames)) ** 2 @ model.geometry.weights).mean(axis=(0, 1))
    kept = power[~tracker.spill.mask]
    share = np.median(kept) * len(kept) / power.sum()
    # The channel's estimate takes a little of the noise, and only from the subcarriers in use.
    chance = SIGMAS / np.sqrt(len(frames) * format.bits.size * model.live_antennas)
    return float(share) if 0 < share < model.mean_residual_share - chance else 1.0


def _residual_spectra(tracker: Tracker, frames: Frames) -> np.ndarray:
    """(frames, symbols, subcarriers, antennas) what channel and decisions leave, without the offset."""
    format, taps, geometry = frames.format, tracker.model.taps, tracker.model.geometry
    fit = tracker.track(frames, np.zeros(len(frames), bool), channels=True, plainly=True)
    sent = format.fill(format.mapping.nearest(np.nan_to_num(fit.cells)), frames.origin["index"]) * taps.phase
    beams = np.fft.ifft(taps.respond(fit.channels) * sent[..., None], axis=2, norm="ortho")
    times = (np.arange(format.subcarriers) - (format.subcarriers - 1) / 2) / format.subcarriers
    doppler, offset = tracker.frequencies.used_with(tracker.model)
    explained = (
        beams * np.exp(2j * np.pi * doppler * np.outer(times, geometry.beams.cosines)) @ geometry.steering.T
    )
    back = np.exp(2j * np.pi * np.outer(frames.origin["coarse_offset"] - offset, times))[:, None, :, None]
    return np.fft.fft(tracker.calibrated(frames) * back - explained, axis=2, norm="ortho")
