"""Plain counterparts of the kernels, for tests to compare with. wifi.h describes each."""

import numpy as np

from ..._native.wifi import AFTER, AHEAD, BEHIND, LONG_COUNT, LONG_FIRST, SHORT_COUNT
from ...model.grid import subcarrier_numbers
from .rates import SUBCARRIERS
from .search import PERIOD


def repetition(samples: np.ndarray) -> np.ndarray:
    """(count, 2) from (count * 16 + 64, antennas)."""
    blocks = samples.astype(complex).reshape(-1, PERIOD, samples.shape[1])
    blocks -= blocks.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(blocks, axis=1, keepdims=True)
    blocks /= np.where(sizes > 0, sizes, 1)
    long = SUBCARRIERS // PERIOD
    sums = [(blocks[long - lag : -lag].conj() * blocks[long:]).sum(axis=(1, 2)) for lag in (1, long)]
    return np.transpose(sums) / np.maximum((sizes[long:] > 0).sum(axis=2), 1)


def onsets(coefficients: np.ndarray, least_variance: float) -> tuple[np.ndarray, np.ndarray]:
    """The scores and the means, (count, 2) each."""
    short, long = coefficients.astype(complex).T
    short_means = np.convolve(short, np.ones(SHORT_COUNT) / SHORT_COUNT, "valid")
    long_means = np.convolve(long, np.ones(LONG_COUNT) / LONG_COUNT, "valid")[LONG_FIRST:]
    scores = np.zeros((len(coefficients) - BEHIND - AHEAD + 1, 2))
    for at, score in enumerate(scores, BEHIND):
        if np.abs(short_means[at - BEHIND : at + SHORT_COUNT + 1]).argmax() == BEHIND:
            after = short[at + AFTER : at + AHEAD]
            variance = max(after.var(ddof=1), least_variance) / SHORT_COUNT
            score[0] = (abs(short_means[at]) - abs(after.mean())) / np.sqrt(variance)
        if np.abs(long_means[at - BEHIND : at + LONG_COUNT + 1]).argmax() == BEHIND:
            score[1] = abs(long_means[at]) - abs(short[at + LONG_FIRST :][:LONG_COUNT].mean())
    return scores, np.transpose([each[BEHIND : BEHIND + len(scores)] for each in (short_means, long_means)])


def cut(samples: np.ndarray, firsts: np.ndarray, advances: np.ndarray, turns: float) -> np.ndarray:
    """(symbols, 64, antennas)."""
    places = firsts[:, None] + np.arange(SUBCARRIERS)
    spectra = np.fft.fft(samples[places] * np.exp(-2j * np.pi * turns * places)[..., None], axis=1)
    ramps = np.exp(2j * np.pi * np.outer(advances, subcarrier_numbers(SUBCARRIERS) / SUBCARRIERS))
    return np.fft.ifft(spectra * ramps[..., None], axis=1)
