"""The taps' delays and powers, and the paths that make up each tap."""

from typing import NamedTuple

import numpy as np

from ..model.link import Link
from .scenario import Scenario, generator


class Paths(NamedTuple):
    """Draws of the scattered paths: (draws, taps, paths) each.

    Attributes:
        gains: complex64.
        along: float64 cosine of the angle from the direction of travel.
        across: float32 sine of that angle.
    """

    gains: np.ndarray
    along: np.ndarray
    across: np.ndarray


def tap_delays(link: Link, scenario: Scenario) -> np.ndarray:
    """(taps,) delays in samples. A line of sight shares the first."""
    if scenario.delays:
        return np.array(scenario.delays)
    delays = np.arange(link.taps, dtype=float)
    if scenario.fractional_delays:
        # The first echo defines the frame's start, and the last must stay within the link's taps.
        delays[1:] -= generator(scenario, "delays").random(link.taps - 1)
    return delays


def line_of_sight_power(scenario: Scenario) -> float:
    """The share of the received power that is in the line of sight."""
    return 0.0 if scenario.rice_db is None else 1 / (1 + 10 ** (-scenario.rice_db / 10))


def tap_powers(scenario: Scenario, delays: np.ndarray) -> np.ndarray:
    """(taps,) scattered powers. With the line of sight's they sum to one."""
    slope = scenario.decay_db if scenario.profile == "exponential" else 0.0
    levels = np.array(scenario.powers_db) if scenario.powers_db else -slope * (delays - delays.min())
    powers = 10 ** (levels / 10)
    return powers / powers.sum() * (1 - line_of_sight_power(scenario))


class Scatterers:
    """Jakes' model: paths of Gaussian gain that arrive evenly from all around."""

    def __init__(self, scenario: Scenario, delays: np.ndarray) -> None:
        self._scenario = scenario
        self._powers = tap_powers(scenario, delays)[:, None]
        self._gain_rng = generator(scenario, "path gains")
        self._angle_rng = generator(scenario, "path angles")
        self._last = self._draw(1)
        if scenario.fading == "continuous":
            # One draw lasts for ever, so nothing else would average its power to the stated one.
            drawn = np.sum(np.abs(self._last.gains) ** 2, axis=-1, keepdims=True)
            self._last.gains[...] *= np.sqrt(self._powers / np.where(drawn > 0, drawn, 1))

    def renew(self, count: int) -> Paths:
        """The paths in force so far, followed by `count` new draws."""
        if not count:
            return self._last
        paths = Paths(*(np.concatenate(pair) for pair in zip(self._last, self._draw(count), strict=True)))
        self._last = Paths(*(part[-1:] for part in paths))
        return paths

    def _draw(self, count: int) -> Paths:
        shape = (count, len(self._powers), self._scenario.paths)
        gains = self._gain_rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        gains *= np.sqrt(self._powers / (2 * self._scenario.paths)).astype(np.float32)
        angles = self._angle_rng.random(shape, np.float32) * np.float32(2 * np.pi)
        return Paths(gains, np.cos(angles).astype(np.float64), np.sin(angles))
