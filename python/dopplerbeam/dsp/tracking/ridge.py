"""Searches among the hypotheses that a dominant path cannot tell apart.

One path shows only doppler·cos θ + offset, and an uncalibrated array does not even show θ. The
pilots' likelihood then follows its prior, and Newton's steps creep. The weaker echoes do tell, once
the data are decided, so these searches compare what whole frames leave unexplained.
"""

import numpy as np

from ..frames import Frames
from .fit import Total
from .tracker import Tracker

DOMINANT_SHARE = 0.5
SEARCH_FRAMES = 3
DOPPLERS = np.outer([0.05, *np.arange(0.1, 1.05, 0.1)], [1, -1]).ravel()
COSINES = np.linspace(-0.9, 0.9, 7)
SLIDES = (0.2, 0.1, 0.1, 0.05, 0.025)
WORTH_SLIDING = 0.01  # of the noise


def dominant_path(pilots: np.ndarray, noise: np.ndarray) -> np.ndarray | None:
    """(antennas,) phasors of the path that holds most of the power, if one does.

    Takes (frames, antennas, samples) pilots and the (antennas,) power of their noise.
    """
    rows = pilots.swapaxes(0, 1).reshape(len(noise), -1)
    powers, vectors = np.linalg.eigh(rows @ rows.conj().T / rows.shape[1] - np.diag(noise))
    return np.exp(1j * np.angle(vectors[:, -1])) if powers[-1] > DOMINANT_SHARE * powers.sum() else None


def along_ramp(tracker: Tracker, frames: Frames) -> Tracker:
    """`tracker` with the phase ramp along the array that fits best. Its gains must be free."""
    best, least = tracker, (1 - WORTH_SLIDING) * _noise(tracker, frames)
    for slide in SLIDES:
        for trial in (_slid(best, slide), _slid(best, -slide)):
            if (noise := _noise(trial, frames)) < least:
                best, least = trial, noise
                break
    return best


def along_ridge(tracker: Tracker, frames: Frames, path: np.ndarray) -> Tracker:
    """The best of all that give the dominant `path` the frequency that `tracker` gives it."""
    doppler, offset = tracker.frequencies.value
    cosine, free = tracker.frequencies.mean_cosine, tracker.gains.free
    frequency, start = doppler * cosine + offset, tracker.copy()
    if free:
        start.gains.value, cosine = abs(start.gains.value) * path, 0.0

    def best_at(doppler: float) -> Tracker:
        trial = start.copy()
        trial.frequencies.value = np.array([doppler, frequency - doppler * cosine])
        trial.frequencies.mean_cosine = cosine
        trial.refresh()
        return min((_slid(trial, slide) for slide in COSINES), key=noise) if free else trial

    def noise(trial: Tracker) -> float:
        return _noise(trial, frames)

    best = min(map(best_at, DOPPLERS), key=noise)
    return along_ramp(best, frames) if free else best


def _slid(tracker: Tracker, slide: float) -> Tracker:
    """A tracker that sees every path's cosine larger by `slide`, at an unchanged frequency."""
    link, trial = tracker.link, tracker.copy()
    frequencies, positions = trial.frequencies, link.spacing * np.arange(link.antennas)
    trial.gains.value = trial.gains.value * np.exp(-2j * np.pi * slide * positions)
    frequencies.value = frequencies.value - np.array([0, slide * frequencies.value[0]])
    frequencies.mean_cosine += slide
    trial.refresh()
    return trial


def _noise(tracker: Tracker, frames: Frames) -> float:
    """The noise power that a few of the frames show, allowing for how much of it the model absorbs."""
    spread = slice(None, None, -(-len(frames) // SEARCH_FRAMES))
    few = frames[spread]
    misfit = tracker.track(few, np.zeros(len(few), bool)).totals[:, Total.MISFIT].mean()
    return float(misfit / tracker.model.mean_residual_share) if misfit > 0 else np.inf
