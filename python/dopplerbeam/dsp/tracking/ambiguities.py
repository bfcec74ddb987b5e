"""Searches along the directions in which Newton's steps creep, or cannot go at all.

Each compares the residual power of a few whole frames, and returns the tracker itself if nothing is better.
"""

from collections.abc import Callable

import numpy as np

from ...model.array import horizontal
from ..frames import Frames
from .fit import Total
from .tracker import Tracker

Search = Callable[[Tracker, Frames], Tracker]

SEARCH_FRAMES = 3
MOST_TRIALS = 20
WORTHWHILE = 0.01  # of the noise, 0.04 dB: a smaller gain starts no search
DOMINANT_SHARE = 0.5
DOPPLERS = np.outer([0.05, *np.arange(0.1, 1.05, 0.1)], [1, -1]).ravel()
AZIMUTHS = np.arccos(np.linspace(-0.9, 0.9, 7))
RAMP_STEPS = (0.2, 0.025)  # the first and the finest, in cos θ
HEADING_STEPS = (np.radians(5), np.radians(0.3))


def phase_ramp(tracker: Tracker, frames: Frames) -> Tracker:
    """Free gains can turn every wave's cosine, and the offset makes up for it. Only |cos θ| ≤ 1 objects."""
    return _descend(tracker, frames, _ramped, *RAMP_STEPS) if tracker.gains.free else tracker


def dominant_path(tracker: Tracker, frames: Frames) -> Tracker:
    """One path shows only doppler·cos θ + offset, and free gains hide even θ. Its weak echoes tell."""
    share, path = strongest_direction(tracker, frames)
    if not share > DOMINANT_SHARE:
        return tracker
    frequency = tracker.frequencies.value @ [tracker.frequencies.mean_cosine, 1]
    starts = [(tracker.frequencies.mean_cosine, tracker.gains.value)]
    if tracker.gains.free:
        array = tracker.setting.array
        directions = horizontal(AZIMUTHS if array.on_track else np.append(AZIMUTHS, -AZIMUTHS))
        gains = abs(tracker.gains.value) * path * array.steering(directions).conj().T
        starts = list(zip(directions[:, 0], gains, strict=True))
    best, least, trial = tracker, np.inf, tracker
    for doppler in DOPPLERS:
        for cosine, gains in starts:
            trial = trial.copy()  # of the one before, whose model may serve again
            trial.gains.value, trial.frequencies.mean_cosine = gains, cosine
            trial.frequencies.value = np.array([doppler, frequency - doppler * cosine])
            trial.refresh()
            if (noise := _noise(trial, frames)) < least:
                best, least = trial, noise
    return phase_ramp(best, frames)


def soft_edge(tracker: Tracker, frames: Frames) -> Tracker:
    """An array that is larger than stated sees waves past |cos θ| = 1."""
    if not tracker.sharp:
        return tracker
    trial = tracker.copy()
    trial.sharp = False
    trial.refresh()
    return trial


def heading(tracker: Tracker, frames: Frames) -> Tracker:
    """The array may be turned from the direction of travel."""
    return _descend(tracker, frames, _turned, *HEADING_STEPS)


# Departures from the link, and what may hide a better fit. The costly ones wait for a reason.
QUICK: tuple[Search, ...] = (soft_edge,)
COSTLY: tuple[Search, ...] = (dominant_path, heading)


def _descend(
    start: Tracker, frames: Frames, move: Callable[[Tracker, float], Tracker], step: float, finest: float
) -> Tracker:
    """A pattern search along `move`: on while that helps, and then in halved steps."""
    best, least, trials = start, (1 - WORTHWHILE) * _noise(start, frames), 0
    while abs(step) >= finest and trials < MOST_TRIALS:
        for step in (step, -step):  # noqa: B020 - the direction that helped is tried first next time
            trials += 1
            if (noise := _noise(trial := move(best, step), frames)) < least:
                best, least = trial, noise
                break
        else:
            step /= 2
    return best


def _ramped(tracker: Tracker, slide: float) -> Tracker:
    """A tracker that sees every path's cosine larger by `slide`, at an unchanged frequency."""
    trial = tracker.copy()
    frequencies = trial.frequencies
    trial.gains.value = trial.gains.value * tracker.setting.array.steering(np.array([[-slide]]))[:, 0]
    frequencies.value = frequencies.value - np.array([0, slide * frequencies.value[0]])
    frequencies.mean_cosine += slide
    trial.refresh()
    return trial


def _turned(tracker: Tracker, angle: float) -> Tracker:
    trial = tracker.copy()
    trial.heading += angle
    if tracker.setting.array.on_track:
        # A line measures its speed along itself, and cannot tell left from right.
        trial.heading = min(abs(trial.heading), np.radians(75))
        scale = np.cos(tracker.heading) / np.cos(trial.heading)
        trial.frequencies.value = trial.frequencies.value * [scale, 1]
    trial.refresh()
    return trial


def strongest_direction(tracker: Tracker, frames: Frames) -> tuple[float, np.ndarray]:
    """The share of the power that one vector of the array holds, and its (antennas,) phasors."""
    rows = tracker.interferers.whitener(frames.data[:, 0]).reshape(-1, len(tracker.live)).astype(complex)
    powers, vectors = np.linalg.eigh(rows.T @ rows.conj() / len(rows) - np.diag(tracker.noise * tracker.live))
    return float(powers[-1] / powers.sum()), np.exp(1j * np.angle(vectors[:, -1]))


def _noise(tracker: Tracker, frames: Frames) -> float:
    """The noise power that a few of the frames show, allowing for how much of it the model absorbs."""
    few = frames[:: -(-len(frames) // SEARCH_FRAMES)]
    residual = tracker.track(few, np.zeros(len(few), bool)).totals[:, Total.RESIDUAL].mean()
    return float(residual / tracker.model.mean_residual_share) if residual > 0 else np.inf
