"""Speed and phases of an array that moves too slowly for the known cells to show either: equation (14).

With wrong phases a slow array fits best at rest, and at rest any phases fit, so Newton's steps find neither.
"""

from collections.abc import Iterator

import numpy as np

from ..frames import Frames
from .tracker import Tracker

SIGMAS = 5.0  # by which the slopes' power must stand above the noise's


def creeping_starts(tracker: Tracker, frames: Frames) -> Iterator[Tracker]:
    """A tracker for each direction of travel, if the frames that `tracker` decides show any motion."""
    labels = np.arange(len(tracker.live)) if tracker.gains.free else tracker.setting.array.subarray
    members = (labels[:, None] == np.unique(labels[tracker.live])) & tracker.live[:, None]
    if members.shape[1] < 2 or frames.format.symbols < 2:
        return
    values, slopes, noise = _values_and_slopes(tracker, frames)
    power, change = (np.vdot(part, part).real for part in (values, slopes))
    if not change > noise * (1 + SIGMAS / np.sqrt(len(values) * tracker.live.sum())):
        return
    speed = np.sqrt(2 * (change - noise) / power) / (2 * np.pi)
    geometry = tracker.model.geometry
    steering, rates = geometry.antenna_steering, 2j * np.pi * speed * geometry.beams.cosines
    # Each product is matched to what the geometry expects, and weighed by its factors' powers.
    level = values.T @ values.conj() * (steering @ steering.conj().T).conj()
    moving = slopes.T @ values.conj() * (steering * rates @ steering.conj().T).conj() * power / change
    for sign in (1, -1):
        match = members.T @ (level + sign * (moving + moving.conj().T)) @ members
        phases = members @ np.angle(np.linalg.eigh(match - np.diag(match.diagonal()))[1][:, -1])
        trial = tracker.copy()
        trial.gains.value = tracker.gains.value * np.exp(1j * phases)
        trial.frequencies.value = np.array([sign * speed, tracker.frequencies.value[1]])
        trial.refresh()
        yield trial


def _values_and_slopes(tracker: Tracker, frames: Frames) -> tuple[np.ndarray, np.ndarray, float]:
    """The taps' values and slopes, (frames · taps, antennas) each, and the noise's power in all slopes.

    Each antenna is fitted on its own, over a frame's first block and first band, from the decisions.
    """
    format, taps, block = frames.format, tracker.model.taps, slice(tracker.model.geometry.block)
    cells = np.nan_to_num(tracker.track(frames, np.zeros(len(frames), bool)).cells)
    sent = format.fill(format.mapping.nearest(cells), frames.origin["index"])[:, block] * taps.phase
    count, lags = format.subcarriers, format.times[block] - format.times[block].mean()
    offsets = tracker.frequencies.value[1] - frames.origin["coarse_offset"]
    back = np.exp(-2j * np.pi * offsets[:, None, None] * np.add.outer(lags, np.arange(count) / count))
    samples = tracker.calibrated(frames)[:, block] * back[..., None]
    vectors, power = taps.vectors[0, :count], taps.band_power[0]
    strong, band = power > 0.1 * power.max(), slice(len(vectors))
    matched = vectors.T @ (sent.conj()[..., None] * np.fft.fft(samples, axis=2, norm="ortho"))[:, :, band]
    products = np.array([(vectors.T * abs(own[:, None, band]) ** 2) @ vectors for own in sent])
    stiffness = np.diag(tracker.model.noise / power)
    terms = np.stack([np.ones_like(lags), lags])
    normal = np.einsum("as,bs,fslm->falbm", terms, terms, products).reshape(len(frames), 2 * len(strong), -1)
    inverse = np.linalg.inv(normal + np.kron(np.eye(2), stiffness))
    fitted = inverse @ np.einsum("as,fslr->falr", terms, matched).reshape(*normal.shape[:2], -1)
    values, slopes = (part[:, strong].reshape(-1, part.shape[2]) for part in np.split(fitted, 2, axis=1))
    spread = np.einsum("fll->l", inverse)[len(strong) :][strong].sum()
    # What all antennas turn by together is the offset's error, or the oscillator's noise.
    values, slopes = (part.reshape(len(frames), -1) for part in (values, slopes))
    turns = (values.conj() * slopes).imag.sum(axis=1) / (abs(values) ** 2).sum(axis=1)
    slopes = slopes - 1j * turns[:, None] * values
    antennas = len(tracker.live)
    noise = spread * tracker.relative_noise[tracker.live].sum()
    return values.reshape(-1, antennas), slopes.reshape(-1, antennas), float(noise)
