"""What the known cells after the first symbol add: finer frequencies, and each symbol's phase."""

import numpy as np

from ...model.link import Link
from .search import FrequencyFit

STEPS_PER_HORIZON = 2


def later_known(link: Link) -> np.ndarray:
    """(symbols, subcarriers) complex64: the known cells after the pilot, and zero elsewhere."""
    known = link.format.known[0].copy()
    known[0] = 0
    return known


def refine(link: Link, cosines: np.ndarray, fit: FrequencyFit, matches: np.ndarray) -> FrequencyFit:
    """`fit`, moved to where the known cells agree best with the pilot's channel.

    `matches` (frames, symbols, branches) are their correlations once `fit.point` is removed. The
    horizon doubles from the first symbols on, so that phases never wrap on a long frame.
    """
    symbols = np.flatnonzero(matches.any(axis=(0, 2)))
    if not len(symbols):
        return fit
    radians = 2 * np.pi * symbols * link.symbol_samples / link.subcarriers
    slopes = np.stack(np.broadcast_arrays(radians[:, None] * cosines, radians[:, None]), axis=-1)
    likelihood = 2 * matches[:, symbols] / fit.noise[:, None, None]
    strengths, phases = np.abs(likelihood), np.angle(likelihood)
    shift = np.zeros((len(matches), 2, 1))
    for horizon in range((link.symbols - 1).bit_length()):
        count = np.searchsorted(symbols, 2 << horizon)
        slope = slopes[:count].reshape(-1, 2)
        strength, phase = (part[:, :count].reshape(len(matches), -1, 1) for part in (strengths, phases))
        information = fit.information + slope.T @ (strength * slope)
        covariance = np.linalg.inv(information)
        for _ in range(STEPS_PER_HORIZON):
            pull = slope.T @ (strength * np.sin((phase - slope @ shift).astype(np.float32)))
            shift += covariance @ (pull - fit.information @ shift)
    point = (fit.point + shift[..., 0]).astype(np.float32)
    return FrequencyFit(point, information.astype(np.float32), fit.noise, fit.costs)


def common_phases(known: np.ndarray, sums: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """(frames, symbols) complex64 phasors that undo each symbol's common phase.

    Takes `later_known`, the combiner's (frames, symbols, subcarriers) sums and their (frames,)
    noise power. A symbol with no known cell keeps the phase of the last one that has some.
    """
    symbols = np.flatnonzero(known.any(axis=1))
    matches = (sums[:, symbols] * known[symbols].conj()).sum(axis=2).astype(np.complex128)
    phases = np.unwrap(np.angle(matches), axis=1)
    errors = noise[:, None] / np.maximum(2 * np.abs(matches), noise[:, None] / np.pi**2)
    # A few tones measure a phase noisily, so it is followed only as far as it stands out from that.
    wander = np.maximum((phases**2 - errors).mean(axis=1, keepdims=True), 0)
    followed = np.pad(phases * wander / (wander + errors), ((0, 0), (1, 0)))
    latest = np.searchsorted(symbols, np.arange(len(known)), side="right")
    return np.ascontiguousarray(np.exp(-1j * followed[:, latest]), np.complex64)
