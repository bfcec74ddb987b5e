"""The taps' delays and powers, and the paths that make up each tap."""

from typing import NamedTuple

import numpy as np

from ..model.link import Link
from .scenario import Scenario, generator, usual_echoes


class Paths(NamedTuple):
    """Draws of the scattered paths: (draws, taps, paths) each.

    Attributes:
        gains: complex64.
        along: float64 cosine of the angle from the direction of travel.
        across: float32 sine of that angle.
        leaving: float64 cosine of the angle at which the path leaves the sender.
    """

    gains: np.ndarray
    along: np.ndarray
    across: np.ndarray
    leaving: np.ndarray


def tap_delays(link: Link, scenario: Scenario) -> np.ndarray:
    """(taps,) delays in samples. A line of sight shares the first."""
    if scenario.delays:
        return np.array(scenario.delays)
    if nanoseconds := scenario.delays_ns or usual_echoes(link, scenario)[0]:
        return np.array(nanoseconds) * 1e-9 * link.sample_rate
    delays = np.arange(link.taps, dtype=float)
    if scenario.fractional_delays:
        # The first echo defines the frame's start, and the last must stay within the link's taps.
        delays[1:] -= generator(scenario, "delays").random(link.taps - 1)
    return delays


def line_of_sight_power(scenario: Scenario) -> float:
    """The share of the received power that is in the line of sight."""
    return 0.0 if scenario.rice_db is None else 1 / (1 + 10 ** (-scenario.rice_db / 10))


def tap_powers(link: Link, scenario: Scenario, delays: np.ndarray) -> np.ndarray:
    """(taps,) scattered powers. With the line of sight's they sum to one."""
    slope = scenario.decay_db if scenario.profile == "exponential" else 0.0
    stated = scenario.powers_db or (
        () if scenario.profile == "exponential" else usual_echoes(link, scenario)[1]
    )
    levels = np.array(stated) if stated else -slope * (delays - delays.min())
    powers = 10 ** (levels / 10)
    return powers / powers.sum() * (1 - line_of_sight_power(scenario))


class Scatterers:
    """Jakes' model: paths of Gaussian gain that arrive evenly from all around.

    A tap with a Doppler of its own has paths from the front alone, or for a negative one from behind,
    which gives half of Jakes' spectrum. With 0 it is one steady path, from `los_angle`.

    Args:
        port: tells the draws of one transmit antenna from another's.
    """

    def __init__(self, link: Link, scenario: Scenario, delays: np.ndarray, port: str = "") -> None:
        self._scenario = scenario
        self._powers = tap_powers(link, scenario, delays)[:, None]
        self._gain_rng = generator(scenario, f"path gains{port}")
        self._angle_rng = generator(scenario, f"path angles{port}")
        self._leaving_rng = generator(scenario, f"path departures{port}")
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
        along, across = np.cos(angles).astype(np.float64), np.sin(angles)
        leaving = np.cos(self._leaving_rng.random(shape, np.float32) * np.float32(2 * np.pi)).astype(
            np.float64
        )
        for tap, hertz in enumerate(self._scenario.tap_dopplers_hz):
            along[:, tap] = np.copysign(along[:, tap], hertz)
            if not hertz:
                angle = np.radians(self._scenario.los_angle)
                along[:, tap], across[:, tap], leaving[:, tap] = np.cos(angle), np.sin(angle), 1
                gains[:, tap, 0] *= np.sqrt(self._powers[tap]) / abs(gains[:, tap, 0])
                gains[:, tap, 1:] = 0
        return Paths(gains, along, across, leaving)
