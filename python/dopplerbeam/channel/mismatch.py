"""The array as it really is: where its antennas stand, and their unknown gains."""

import numpy as np

from ..model.array import Array
from ..model.link import Link
from .scenario import Scenario, generator

# The paper's range of a subarray's amplitude, which has a mean square of one.
AMPLITUDES = (0.8, 1.1875)


def antenna_order(link: Link, scenario: Scenario) -> np.ndarray:
    """(channels,) the antenna that each channel is cabled to."""
    if scenario.shuffle:
        return generator(scenario, "cabling").permutation(link.antennas)
    return np.arange(link.antennas)


def true_array(link: Link, scenario: Scenario) -> Array:
    """The antennas where they really stand, in the order of the channels."""
    array = link.array
    if scenario.true_spacing is not None:
        array = array.moved_to(Array.line(link.antennas, scenario.true_spacing).positions)
    return array.turned(np.radians(scenario.array_angle))[antenna_order(link, scenario)]


class Mismatch:
    """The gains alpha_r, which hold for a frame at a time. One subarray alone has none."""

    def __init__(self, link: Link, scenario: Scenario) -> None:
        self._scenario = scenario
        self._subarrays = scenario.true_subarrays or link.subarrays
        self._subarray_of = antenna_order(link, scenario) // (link.antennas // self._subarrays)
        self._rng = generator(scenario, "mismatch")
        self._last = self._rng.random((1, self._subarrays, 2))
        rates = generator(scenario, "drift").standard_normal(self._subarrays)
        self._drift = rates * np.radians(scenario.mismatch_drift) / link.sample_rate
        self._frames = 0

    def advance(self, starts: np.ndarray, size: float) -> np.ndarray:
        """(len(starts), channels) complex64 gains from each of `starts`, in samples.

        The first continues the current frame, and the others begin new ones.
        """
        frames = self._frames + np.arange(len(starts) - 1)
        self._frames += len(frames)
        renewed = np.isin(frames, self._scenario.mismatch_jumps) | self._scenario.mismatch_per_frame
        draws = np.concatenate([self._last, self._rng.random((renewed.sum(), self._subarrays, 2))])
        self._last = draws[-1:]
        if self._subarrays == 1:
            return np.ones((len(starts), len(self._subarray_of)), np.complex64)
        draws = draws[np.append(0, np.cumsum(renewed))]
        amplitudes = 1 + size * (np.interp(draws[..., 0], (0, 1), AMPLITUDES) - 1)
        phases = size * np.pi * (2 * draws[..., 1] - 1) + np.outer(starts, self._drift)
        return (amplitudes * np.exp(1j * phases)).astype(np.complex64)[:, self._subarray_of]
